import json
import sys
from email import message_from_bytes, policy

import pytest
from aiosmtpd.controller import Controller

from deploy.private_broker import free_port
from tests.support.live import LiveFederation, until
from tests.support.parties import configure

RECORD = [sys.executable, "-c", "import sys; open('notices', 'a').write(sys.stdin.read())"]
NAME = "$(touch made); Bcc: other@example.org <b>ü</b>"


class Letters(list):
    async def handle_DATA(self, server, session, envelope):
        self.append((envelope.rcpt_tos, message_from_bytes(envelope.content, policy=policy.default)))
        return "250 OK"


@pytest.fixture
def federation(broker, tmp_path):
    with LiveFederation(tmp_path, broker, approve_all=False) as live:
        yield live


def notices(folder):
    text = (folder / "notices").read_text() if (folder / "notices").exists() else ""
    return [json.loads(line) for line in text.splitlines(keepends=True) if line.endswith("\n")]


def test_a_command_hears_of_each_wait_and_of_the_stop_once(federation, cli):
    north = federation.home / "north"
    configure(north, notify={"command": RECORD}, policy={"review_outgoing": True})
    run = federation.start().submit(name=NAME)
    until(lambda: notices(north) and not federation.client.status(run).unreached, "the first notice")
    for site in federation.data:
        cli("officer", "approve", run, "--who", "A", "--why", "B", "--dir", federation.home / site)
    until(lambda: len(notices(north)) == 2, "the second")
    federation.client.cancel(run)
    until(lambda: len(notices(north)) == 3, "the third")

    assert [notice["kind"] for notice in notices(north)] == ["study waits", "message waits", "study stopped"]
    assert {(notice["study"], notice["run"]) for notice in notices(north)} == {(NAME, run)}
    assert not (north / "made").exists()


def test_a_deadline_that_nears_is_announced(federation):
    configure(federation.home / "north", notify={"command": RECORD})
    federation.start("hub", "north").until_healthy()
    federation.submit(deadline_hours=12 / 3600)
    until(lambda: len(notices(federation.home / "north")) == 3, "three notices")
    kinds = [notice["kind"] for notice in notices(federation.home / "north")]
    assert kinds == ["study waits", "deadline nears", "study stopped"]


def test_mail_outlasts_a_relay_that_is_down_and_a_restart_and_holds_up_no_study(federation, cli):
    north, port, letters = federation.home / "north", free_port(), Letters()
    mail = {"mail_to": ["officer@example.org"], "mail_from": "km@example.org", "smtp_host": "127.0.0.1"}
    configure(north, notify=mail | {"smtp_port": port, "console_url": "https://console.example.org/"})
    run = federation.start().submit(name=NAME)
    until(lambda: "Notices are not getting out" in federation.warnings("north"), "a warning")
    until(lambda: not federation.client.status(run).unreached, "all sites")
    for site in federation.data:
        cli("officer", "approve", run, "--who", "A", "--why", "B", "--dir", federation.home / site)
    federation.client.wait(run, timeout=120)
    federation.kill("north")

    relay = Controller(letters, hostname="127.0.0.1", port=port)
    relay.start()
    try:
        federation.start("north")
        [(recipients, letter)] = until(lambda: letters, "the mail")
    finally:
        relay.stop()
    assert (recipients, letter["Bcc"]) == (["officer@example.org"], None)
    assert NAME in letter.get_content()
    assert f"https://console.example.org/studies/{run}" in letter.get_content()
