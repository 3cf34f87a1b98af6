import json
import stat

import pytest

from kmrelay.audit import page as audit_page
from kmrelay.audit.selection import Selection
from kmrelay.audit.sources import records_of, whole_log
from kmrelay.officer import decisions
from tests.support.parties import create_parties, open_parties
from tests.support.synthetic import site_data

HOSTILE = '<img src=x onerror="document.title=1"></style><script>document.title=2</script>{{ 7*7 }}'
PEER = "<b onclick=x>&amp;" + "W" * 60


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    home = tmp_path_factory.mktemp("page")
    data = {name: frame.rename(columns={"age": HOSTILE}) for name, frame in site_data().items()}
    data[PEER] = data.pop("east")
    roster = create_parties(home, data, approve_all=True)
    study = {"sites": ["north", PEER, "west"], "propensity": {"numeric": [HOSTILE]}}
    with open_parties(home) as parties:
        parties.submit(name=HOSTILE + "\u202e" + "x" * 100, **study)
        parties.submit(name="As published", method="paper", **study)
        parties.submit(name="Under masks", method="masked", **study)
        north = parties.sites["north"]
        decisions.remove_rule(north, "all", decisions.Signed(HOSTILE, HOSTILE))
        decisions.decline(north, parties.submit(name="Unwanted", **study), decisions.Signed("Ann", "no ethics vote"))
        north.receive(b"junk")
        parties.queue.drain()
        parties.export_logs(home / "logs")
    return home, roster


@pytest.fixture
def visit(browser):
    page = browser.new_page()
    requests = []
    page.on("request", lambda request: requests.append(request.url))

    def go(path):
        requests.clear()
        page.goto(path.as_uri())
        assert requests == [path.as_uri()]
        return page

    yield go
    page.close()


@pytest.fixture
def written(site, visit, tmp_path):
    def write(**options):
        home, roster = site
        with whole_log(None, home / "north") as log:
            audit_page.write_audit_page(log, roster, tmp_path / "page.html", **options)
        return visit(tmp_path / "page.html")

    return write


def test_the_verdict_comes_first_and_hostile_names_stay_text(site, cli, visit, tmp_path):
    home, out = site[0], tmp_path / "page.html"
    cli("audit", "report", "--dir", home / "north", "--compare", home / "logs", "--out", out)
    page = visit(out)
    assert "The log is intact" in page.locator("section").first.inner_text()
    assert page.title() == "What left north"
    assert page.locator("img, script, [onclick]").count() == 0
    text = page.locator("main").text_content()
    assert HOSTILE + "\\u202e" in text
    assert f"Sent statistics for pass 1 to {PEER}" in text
    assert "does not know this field" not in text
    assert [value for value in page.locator(".message[open] .value").all_text_contents() if value[0] == "("] == []
    assert "Rule “all” approves any study from hub" in page.inner_text("#decisions")
    assert "no. 1" not in page.locator("#log-4").text_content()
    assert "Declined. Who (name typed on the command line, not checked): Ann. Why: no ethics vote" in page.inner_text(
        "#decisions"
    )
    assert "1 malformed" in page.inner_text("#refusals")
    assert page.locator("#studies td:nth-child(3)").all_inner_texts() == ["Declined", *["Finished"] * 3]


def test_shows_the_values_that_were_sent_and_how_many_patients_stood_alone(site, written):
    page, log = written(selection=Selection(study="<img")), site[0] / "logs" / "north.jsonl"
    entry = next(record.entry for record in records_of(log, site[0]) if b'"splines"' in record.entry_bytes)
    summary, message = json.loads(bytes(entry.content))["summary"], page.locator(f"#entry-{entry.seq}")
    row = message.locator(".field", has_text="summary.splines[0].events").locator("tr:nth-child(2) td")
    assert [float(cell) for cell in row.all_inner_texts()] == summary["splines"][0]["events"][0]
    cells = [n for arm in summary["splines"] for n in (*arm["events"][0], *arm["censored"][0], arm["at_horizon"][0])]
    assert f"The next site: {sum(round(n) == 1 for n in cells)}." in page.inner_text("#alone")
    assert page.locator(".study").count() == 1


@pytest.mark.parametrize(("width", "media"), [(375, "screen"), (690, "print")])
def test_fits_a_phone_and_a_sheet_of_paper(written, width, media):
    page = written(with_own_contributions=True)
    page.set_viewport_size({"width": width, "height": 800})
    page.emulate_media(media=media)
    page.evaluate("document.querySelectorAll('details').forEach(details => details.open = true)")
    assert page.evaluate("document.documentElement.scrollWidth") <= width


@pytest.mark.parametrize("study", ["As published", "Under masks"])
def test_the_report_of_one_study_prints_on_three_pages_before_its_appendix(written, study):
    page = written(selection=Selection(study=study))
    whole = page.pdf(prefer_css_page_size=True, format="A4")
    page.evaluate("document.querySelectorAll('#appendix, #appendix ~ *').forEach(part => part.remove())")
    pages = page.pdf(prefer_css_page_size=True, format="A4").count(b"/Type /Page\n")
    assert 1 <= pages <= 3
    assert pages < whole.count(b"/Type /Page\n")


def test_own_contributions_appear_only_on_request_and_with_a_warning(written, tmp_path):
    page = written(selection=Selection(study="masks"))
    assert page.locator(".own, #not-for-sharing").count() == 0
    assert "is not on this page" in page.inner_text(".log")
    page = written(selection=Selection(study="masks"), with_own_contributions=True)
    assert "NEVER SENT IN THE CLEAR" in page.locator(".message:has-text('Masked sums') .own").first.inner_text()
    assert "not for sharing" in page.inner_text("#not-for-sharing")
    assert stat.S_IMODE((tmp_path / "page.html").stat().st_mode) == 0o600


def test_a_long_log_is_abridged_and_says_so(written, monkeypatch):
    monkeypatch.setattr(audit_page, "_MOST_RUNS_IN_FULL", 2)
    monkeypatch.setattr(audit_page, "_MOST_STEPS", 1)
    page = written()
    assert "Of 4 runs, the latest 2" in page.inner_text("#abridged")
    assert "The most in one study" in page.inner_text("#alone")
    assert "further entries" in page.inner_text("#log-2")
    assert page.locator("#log-2 .message[open]").count() >= 3


def test_a_period_without_entries_says_so(written):
    assert "No entries. This page covers only: until 2001-01-01" in written(
        selection=Selection(until="2001-01-01")
    ).inner_text("#summary")


def test_a_tampered_log_gets_a_failing_page_without_the_forged_entry(site, cli, visit, tmp_path):
    log, out = tmp_path / "north.jsonl", tmp_path / "page.html"
    log.write_bytes((site[0] / "logs" / "north.jsonl").read_bytes().replace(b"no ethics vote", b"FORGED"))
    cli("audit", "report", log, "--roster", site[0] / "roster.toml", "--out", out, status=1)
    page = visit(out)
    assert "verification failed" in page.inner_text("#verdict")
    assert "was edited" in page.inner_text("#verdict")
    assert "FORGED" not in page.content()


def test_a_coordinators_log_and_an_empty_file_have_pages_too(site, visit, tmp_path):
    home, roster = site
    (tmp_path / "empty.jsonl").touch()
    for log, words in [
        (home / "logs" / "hub.jsonl", "Sent the result to north"),
        (tmp_path / "empty.jsonl", "cut off"),
    ]:
        audit_page.write_audit_page(log, roster, tmp_path / "page.html")
        assert words in visit(tmp_path / "page.html").inner_text("main")


def test_the_demo_writes_the_page_that_it_announces(cli, visit, tmp_path):
    page = tmp_path / "audit-report.html"
    assert str(page) in cli("demo", "--out", tmp_path).stdout
    assert "agrees with the logs of coordinator, lakeside and valley" in visit(page).inner_text("#verdict")
