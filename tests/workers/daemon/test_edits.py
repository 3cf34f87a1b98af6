"""What an administrator changes while the daemons run."""

import json
import os
import shutil
import signal

import pytest

from kmrelay.admin import enrolment, rosters
from kmrelay.home.folder import Folder
from tests.support.live import LiveFederation, until
from tests.support.parties import configure


def test_limits_and_datasets_follow_the_file_and_a_broken_edit_keeps_the_old_limits(federation, cli):
    north = federation.home / "north"
    federation.start().until_healthy()
    for name in federation.data:
        configure(federation.home / name, datasets={"later": {"path": "patients.csv"}})
    configure(north, policy={"review_outgoing": True})
    until(lambda: any(entry.code == "limits changed" for entry in federation.entries("north")), "the log's entry")
    good = (north / "config.toml").read_text()
    (north / "config.toml").write_text(good.replace("review_outgoing = true", "review_outgoing = no"))

    federation.until_problem("north", "is not in force")
    shown = json.loads(cli("officer", "rules", "--json", "--dir", north).stdout)
    assert shown["policy"]["review_outgoing"]
    assert "not valid TOML" in shown["refused_edit"]
    assert "is not in force" in cli("check", "--dir", north, status=1).stdout
    run = federation.submit(dataset="later")
    until(lambda: "review" in cli("officer", "list", "--dir", north).stdout, "the statistics to be held")
    assert federation.client.status(run).holder == "north"

    (north / "config.toml").write_text(good.replace("review_outgoing = true", "review_outgoing = false"))
    federation.until_healthy()
    cli("officer", "release", run, "--who", "A", "--why", "B", "--dir", north)
    federation.client.wait(run, timeout=120)


@pytest.mark.parametrize("acquainted", [True, False])
def test_a_coordinators_new_key_that_a_site_has_not_pinned_is_named_until_it_is(broker, tmp_path, acquainted):
    with LiveFederation(tmp_path, broker, resend_seconds=3600) as federation:
        federation.start(*federation.data)
        if acquainted:
            federation.assert_undisturbed(federation.start("hub").submit())
            federation.kill("hub")
        enrolment.replace_key(Folder(tmp_path / "hub"), revoke_old=False)
        roster = rosters.build(tmp_path / "roster.toml", None, [tmp_path / "hub" / "card.toml"])
        sooner = "import kmrelay.coordinator.chains as chains; chains._ASK_AGAIN_SECONDS = 3"
        federation.start("hub", prelude=sooner).until_healthy()
        for name in ("hub", "north", "east"):
            rosters.pin(Folder(tmp_path / name), tmp_path / "roster.toml", roster.fingerprint)
        run = federation.submit()
        federation.until_problem("hub", "From west there is no answer under this coordinator's new key")
        assert list(federation.client.status(run).delays) == ["west"]
        assert "new roster" in federation.warnings("west")

        rosters.pin(Folder(tmp_path / "west"), tmp_path / "roster.toml", roster.fingerprint)

        federation.client.wait(run, timeout=120)
        federation.until_healthy()


@pytest.mark.skipif(os.geteuid() != 0, reason="Only root can work in another user's folder.")
def test_commands_run_as_root_leave_the_folder_to_its_owner(federation, cli):
    north = federation.home / "north"
    shutil.rmtree(north / "state")
    for path in (north, *north.iterdir()):
        os.chown(path, 12345, 12345)
    cli(
        "roster", "pin", federation.home / "roster.toml", "--fingerprint", federation.roster.fingerprint, "--dir", north
    )
    cli("officer", "allow", "--coordinator", "hub", "--who", "A", "--why", "B", "--dir", north)
    run = federation.start("hub", "north").submit()
    until(lambda: "north" not in federation.client.status(run).unapproved, "a pinned cohort")
    assert {path.stat().st_uid for path in north.rglob("*") if path.suffix != ".part"} == {12345}
    federation.kill("north", signal.SIGTERM)
    cli("keys", "replace", "--dir", north)
    (federation.home / "password").write_text("a long enough password")
    cli("console", "add-officer", "A", "--password-file", federation.home / "password", "--dir", north)
    assert {path.stat().st_uid for path in north.rglob("*")} == {12345}
