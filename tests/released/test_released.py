"""What a released version stored still opens, whole, and its unfinished work finishes."""

import json
import tarfile
import time
from pathlib import Path

import pytest

import kmrelay
from kmrelay.admin import keeper
from kmrelay.admin.papers import Request, Welcome, federation_fingerprint
from kmrelay.audit.verification import verify_logs
from kmrelay.coordinator.chains import ChainedRuns
from kmrelay.files.settings import read_settings, read_study
from kmrelay.home.folder import Folder
from kmrelay.officer import decisions
from kmrelay.officer.desk import open_site
from kmrelay.store.notices import stored_notices
from kmrelay_protocol.roster import Card, Roster
from tests.released.comparison import assert_same_answer, differences, only_fields_of
from tests.released.freeze import PASSPHRASE
from tests.support.parties import open_parties
from tests.workers.console.front import signed_in, start

ARCHIVES = sorted(Path(__file__).parent.glob("*.tar.xz"))


def test_there_is_an_archive():
    assert ARCHIVES


@pytest.mark.parametrize("archive", ARCHIVES, ids=lambda path: path.name)
def test_a_stored_federation_opens_and_goes_on(archive, tmp_path, monkeypatch):
    with tarfile.open(archive) as file:
        file.extractall(tmp_path, filter="data")
    frozen = json.loads((tmp_path / "frozen.json").read_text())
    monkeypatch.setattr(time, "time", lambda: frozen["time"] + 1)
    monkeypatch.setenv("KMRELAY_PASSPHRASE", PASSPHRASE)
    roster, client = read_settings(tmp_path / "roster.toml", Roster), kmrelay.Coordinator(tmp_path / "hub")
    saved = json.loads((tmp_path / "result" / "result.json").read_text())

    assert read_settings(tmp_path / "east" / "card.toml", Card).party == roster.member("east")
    assert verify_logs(roster, [tmp_path / "logs"]).sound
    assert read_study(tmp_path / "a.toml").digest == saved["digest"]
    assert list(differences(kmrelay.Result.load(tmp_path / "result" / "result.json").to_dict(), saved)) == []
    assert list(differences(client.result(frozen["done"]).to_dict(), saved)) == []

    with open_parties(tmp_path) as parties:
        parties.queue.waiting.extend((recipient, bytes.fromhex(data)) for recipient, data in frozen["queued"])
        east = parties.sites["east"]
        for _ in range(15):
            parties.queue.drain()
            ChainedRuns(parties.coordinator.mail).tick()
            for run in (run for run in east.runs.active() if run.held):
                decisions.release(east, run.id, decisions.Signed("officer", "reviewed"))
        verdict = verify_logs(roster, parties.export_logs(tmp_path / "later"))

    assert verdict.sound
    steps = client.chain_status("chain").steps
    assert [step.state for step in steps] == ["done", "done"]
    files = {site: tmp_path / site / "patients.csv" for site in saved["sites"]}
    for run in (*frozen["runs"], *(step.run for step in steps)):
        resumed = client.result(run).to_dict()
        if resumed["digest"] == saved["digest"]:
            assert_same_answer(resumed, saved)
        else:
            assert_same_answer(resumed, only_fields_of(saved, kmrelay.run(resumed["definition"], files).to_dict()))


@pytest.mark.parametrize("archive", ARCHIVES[1:], ids=lambda path: path.name)
def test_what_officers_and_the_keeper_stored_opens(archive, tmp_path):
    with tarfile.open(archive) as file:
        file.extractall(tmp_path, filter="data")
    assert verify_logs(read_settings(tmp_path / "roster.toml", Roster), [tmp_path / "no-content.jsonl"]).sound
    assert signed_in(start(tmp_path / "north")).get("/limits").status_code == 200
    with open_site(Folder(tmp_path / "north")) as north, open_site(Folder(tmp_path / "east")) as east:
        assert north.policy.max_passes == 20
        assert {notice.kind for notice in stored_notices(east.mail.database).active()} == {"message waits"}

    welcome = read_settings(keeper.welcome_file(tmp_path / "keeper", "south"), Welcome)
    assert keeper.show(tmp_path / "keeper").fingerprint == federation_fingerprint(welcome.roster, welcome.authority)
    assert read_settings(tmp_path / "keeper" / "south" / "south.request.toml", Request).is_signed
