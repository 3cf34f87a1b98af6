"""The real pages in Chromium, in front of a running daemon."""

import os
import re
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from kmrelay.audit.verification import verify_logs
from tests.support.live import LiveFederation, until
from tests.support.parties import allow_all
from tests.workers.console.front import PASSWORD, add_account, running

HOSTILE = '<img src=x onerror="document.title=1"> {{7*7}} \u202e' + "W" * 60
OFFICER = "Ada <b>Lovelace</b>"


@contextmanager
def visiting(browser, url, width):
    """Fails on any script, any breach of the content policy, and any request to another address."""
    with closing(browser.new_context(viewport={"width": width, "height": 800})) as context:
        page, faults = context.new_page(), []
        page.on("request", lambda request: request.url.startswith(url) or faults.append(request.url))
        page.on("console", lambda message: "Content Security" in message.text and faults.append(message.text))
        page.goto(url)
        yield page
        assert faults == []


def check(page, name):
    """Set KMRELAY_TEST_PICTURES to a folder, to look at every page."""
    width = page.viewport_size["width"]
    assert page.evaluate("document.documentElement.scrollWidth") <= width, name
    assert page.locator("img, script").count() == 0
    assert page.evaluate(
        "[...document.querySelectorAll('input:not([type=hidden]), select')].every(e => e.labels.length)"
    )
    if folder := os.environ.get("KMRELAY_TEST_PICTURES"):
        page.screenshot(path=Path(folder) / f"{width}-{name}.png", full_page=True)


def tab_to(page, text):
    name = "e => (e.labels?.[0] ?? e).innerText"
    for _ in range(80):
        page.keyboard.press("Tab")
        if page.locator(":focus").count() and text in page.locator(":focus").evaluate(name):
            return
    pytest.fail(f"The keyboard does not reach {text!r}.")


def press(page, text):
    tab_to(page, text)
    with page.expect_navigation():
        page.keyboard.press("Enter")


def fill(page, label, text):
    tab_to(page, label)
    page.keyboard.type(text)


def sign_in(page, name, password):
    page.wait_for_selector("#name:focus")
    page.keyboard.type(name)
    fill(page, "Password", password)
    press(page, "Sign in")


def decide(page, action):
    fill(page, "Reason", "<i>ethics</i> vote")
    press(page, action)


def reload_until(page, text):
    until(lambda: page.reload() and text in page.inner_text("body"), repr(text))


@pytest.fixture
def live(broker, tmp_path):
    with LiveFederation(tmp_path, broker, approve_all=False) as federation:
        allow_all(tmp_path / "east")
        allow_all(tmp_path / "west")
        add_account(tmp_path / "north", OFFICER)
        with running("serve", "--dir", tmp_path / "north") as (federation.url, _):
            yield federation.start()


@pytest.mark.parametrize("width", [1100, 360])
def test_the_whole_job_by_keyboard_alone(browser, live, width, tmp_path):
    run = live.submit(name=HOSTILE, method="masked", min_cell=5)
    with visiting(browser, live.url, width) as page:
        check(page, "sign-in")
        sign_in(page, OFFICER, PASSWORD)
        press(page, "Limits")
        fill(page, "Review", "Always")
        decide(page, "Change the limits")
        check(page, "limits")

        press(page, "Inbox")
        reload_until(page, "{{7*7}}")
        check(page, "inbox")
        press(page, "{{7*7}}")
        check(page, "study")
        study = page.url
        press(page, "Show the numbers")
        check(page, "numbers")
        page.goto(study)
        decide(page, "Approve")

        page.goto(study)
        reload_until(page, "Release pass 1")
        check(page, "held")
        stale = page.context.new_page()
        stale.goto(study)
        page.bring_to_front()
        decide(page, "Release pass 1")
        page.goto(study)
        reload_until(page, "Release pass 2")
        stale.bring_to_front()
        decide(stale, "Release pass 1")
        assert "nothing was done" in stale.inner_text("[role=alert]")
        assert live.client.status(run).passes == 1
        page.bring_to_front()
        decide(page, "Release all passes")
        live.client.wait(run, timeout=120)

        press(page, "Standing rules")
        fill(page, "Least threshold", "5")
        decide(page, "Add the rule")
        assert "fewer than 5 patients" in page.inner_text(".rule")
        check(page, "rules")

        live.until_quiet()
        press(page, "Log")
        until(lambda: page.reload() and page.locator("#verdict.good").count(), "the verdict")
        check(page, "log")
        with page.expect_download() as download:
            tab_to(page, "Export without content")
            page.keyboard.press("Enter")
        assert verify_logs(live.roster, [Path(download.value.path())]).sound
        sent = next(entry for entry in live.entries("north") if entry.event == "sent" and entry.envelope.header.hop)
        page.goto(f"{live.url}log/{sent.seq}")
        check(page, "entry")
        page.goto(f"{live.url}log/report?run={run}")
        check(page, "report")

    decided = [entry for entry in live.entries("north") if entry.who == OFFICER]
    assert [entry.code for entry in decided if entry.run] == ["approved", "released", "released with all later passes"]
    assert {entry.how for entry in decided} == {"password"}


def test_declining_withdrawing_and_a_daemon_that_is_down(browser, live):
    declined, withdrawn = live.submit(name="first"), live.submit(name="second")
    until(lambda: all(live.client.status(run).unapproved == ("north",) for run in (declined, withdrawn)))
    until(lambda: not live.client.status(withdrawn).unreached)
    live.kill("north")
    with visiting(browser, live.url, 1100) as page:
        sign_in(page, OFFICER, PASSWORD)
        assert "daemon" in page.inner_text("body")
        check(page, "daemon-down")
        for run, action in ((declined, "Decline"), (withdrawn, "Approve"), (withdrawn, "Withdraw")):
            page.goto(f"{live.url}studies/{run}")
            decide(page, action)
    live.start("north")
    until(lambda: all(live.client.status(run).state == "failed" for run in (declined, withdrawn)))
    assert ("declined" in live.client.status(declined).reason, "withdrew" in live.client.status(withdrawn).reason) == (
        True,
        True,
    )


def test_the_demonstration_finishes_once_its_study_is_approved(browser):
    with running("demo") as (url, process), visiting(browser, url, 1100) as page:
        name, password = (process.stdout.readline().split()[1] for _ in range(2))
        sign_in(page, name, password)
        page.click("#waiting a")
        check(page, "demo")
        decide(page, "Approve")
        assert any(re.search("The study has finished", line) for line in process.stdout)
