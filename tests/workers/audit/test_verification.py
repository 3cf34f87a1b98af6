import json
import shutil
import time
from concurrent.futures import BrokenExecutor

import msgspec
import pytest
from msgspec.structs import replace

from kmrelay.audit import parallel
from kmrelay.audit.verification import verify_logs
from kmrelay.home.folder import Folder
from kmrelay.officer import decisions
from kmrelay.store import audit_log
from kmrelay.store.audit_log import timestamp
from kmrelay_protocol.parsing import parse_study
from tests.support.forgery import entries_of, signed_lines
from tests.support.parties import create_parties, open_parties
from tests.support.synthetic import site_data, study_settings


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    home = tmp_path_factory.mktemp("finished")
    roster = create_parties(home, site_data(), approve_all=True)
    with open_parties(home) as parties:
        parties.submit()
        parties.export_logs(home / "logs")
    return home, roster


class Logs:
    """A copy of a finished study's logs, and north's key."""

    def __init__(self, home, roster, folder):
        self.folder, self.roster, self.roster_file = (
            shutil.copytree(home / "logs", folder),
            roster,
            home / "roster.toml",
        )
        self.north, self._key = folder / "north.jsonl", Folder(home / "north").secrets[0]
        self.entries = entries_of(self.north)
        self.relay = next(entry for entry in self.entries if entry.event == "sent" and entry.peer == "east")

    def rewrite(self, entries, exported=None, file="north.jsonl"):
        (self.folder / file).write_bytes(b"".join(signed_lines(entries, self._key, exported)))

    def verify(self):
        return verify_logs(self.roster, [self.folder])

    def only_problem(self):
        [problem] = self.verify().problems
        return problem


@pytest.fixture
def logs(finished, tmp_path):
    return Logs(*finished, tmp_path / "logs")


@pytest.fixture
def live(tmp_path):
    roster = create_parties(tmp_path, site_data(), approve_all=True)
    with open_parties(tmp_path) as parties:
        yield parties, lambda: verify_logs(roster, parties.export_logs(tmp_path / "logs"))


def test_matches_every_send_with_its_receipt(logs):
    verdict = logs.verify()
    sends = sum(entry.event == "sent" for path in logs.folder.iterdir() for entry in entries_of(path))
    assert (verdict.problems, verdict.notes, verdict.unmatched, verdict.matched) == ((), (), (), sends)


def test_says_whose_logs_it_lacked(logs):
    verdict = verify_logs(logs.roster, [logs.north])
    assert verdict.sound
    assert "logs of east, hub" in verdict.notes[0]


def test_catches_a_party_that_rewrote_and_signed_its_history(logs):
    number = logs.relay.seq
    logs.rewrite([replace(entry, time=timestamp(0)) if entry.seq == number else entry for entry in logs.entries])
    problem = logs.only_problem()
    assert (problem.file, problem.entry) == (str(logs.north), number)
    assert f"north rewrote its history at entry {number}" in problem.text


def test_catches_a_party_that_took_out_a_send_and_all_that_would_betray_it(logs):
    logs.rewrite([*logs.entries[: logs.relay.seq - 1], logs.entries[0]])
    assert verify_logs(logs.roster, [logs.north]).sound
    assert logs.only_problem().entry == logs.relay.seq


def test_catches_a_receipt_whose_send_was_never_logged(logs):
    logs.rewrite([*logs.entries[:-1], logs.entries[0]])  # no later envelope carries a head for the last entry
    assert f"entry {len(logs.entries)} should record a message (ack)" in logs.only_problem().text


def test_catches_a_party_that_cut_its_history_short_and_signed_it(logs):
    logs.rewrite(logs.entries[: logs.relay.seq - 1], timestamp(time.time() + 5))
    assert f"entry {logs.relay.seq} and all after it were removed" in logs.only_problem().text


def test_an_earlier_export_is_sound_but_said_to_be_behind(logs):
    logs.rewrite(logs.entries[: logs.relay.seq - 1], logs.entries[logs.relay.seq - 2].time)
    verdict = logs.verify()
    assert verdict.sound
    assert f"went on to at least entry {len(logs.entries)}" in verdict.notes[0]
    assert "sent after the recipient's export" in {send.fate for send in verdict.unmatched}


def test_a_fast_clock_does_not_make_an_earlier_export_a_forgery(live, tmp_path, monkeypatch):
    parties, _ = live
    north = parties.sites["north"].mail
    sign = north.log._sign

    def an_hour_fast(*arguments, **fields):
        with monkeypatch.context() as patch:
            patch.setattr(audit_log, "timestamp", lambda: timestamp(time.time() + 3600))
            return sign(*arguments, **fields)

    monkeypatch.setattr(north.log, "_sign", an_hour_fast)
    parties.submit()
    early = parties.export_logs(tmp_path / "early")
    parties.submit()
    late = parties.export_logs(tmp_path / "late")
    mixed = [old if old.stem == "north" else new for old, new in zip(early, late, strict=True)]
    assert verify_logs(north.identity.roster, mixed).problems == ()
    assert verify_logs(north.identity.roster, early + late).problems == ()


def test_catches_two_histories_of_one_party(logs):
    logs.rewrite([logs.entries[0], logs.entries[0]], file="other.jsonl")
    assert "signed two histories: entry 2" in logs.only_problem().text


def test_catches_a_later_export_that_is_shorter(logs):
    logs.rewrite(logs.entries[:3], timestamp(time.time() + 5), file="other.jsonl")
    assert "entry 4 and all after it were removed" in logs.only_problem().text


@pytest.mark.parametrize("change", [{"content": msgspec.Raw(b'{"kind":"ack"}')}, {"sha256": "0" * 64}, {"size": 1}])
def test_catches_logs_that_disagree_about_a_message(logs, change):
    logs.rewrite([*logs.entries[:-1], replace(logs.entries[-1], **change)])
    assert "different contents" in logs.only_problem().text


def test_the_same_content_spelt_otherwise_agrees(logs):
    content = dict(reversed(json.loads(bytes(logs.entries[-1].content)).items()))
    logs.rewrite([*logs.entries[:-1], replace(logs.entries[-1], content=msgspec.Raw(json.dumps(content).encode()))])
    assert logs.verify().problems == ()


def test_logs_are_sound_at_every_moment_of_a_run(live):
    parties, verify = live
    parties.coordinator.submit(parse_study(study_settings(propensity=None)))
    parties.queue.collect()
    while parties.queue.waiting:
        verdict = verify()
        assert verdict.problems == ()
        assert [send.fate for send in verdict.unmatched] == ["not received yet"] * len(parties.queue.waiting)
        parties.queue.deliver_next()


@pytest.mark.parametrize(("arrives", "fate"), [(False, "abandoned"), (True, "refused")])
def test_a_withdrawn_message_is_reported_and_is_no_forgery(live, arrives, fate):
    parties, verify = live
    run, queue = parties.coordinator.submit(parse_study(study_settings())), parties.queue
    queue.collect()
    while not parties.sites["north"].runs.get(run) or not parties.sites["north"].runs.get(run).passes:
        queue.deliver_next()
    relay = next(item for item in queue.waiting if item[0] == "east")
    queue.waiting.remove(relay)
    decisions.withdraw(parties.sites["north"], run, decisions.Signed("Ann", "a change of mind"))
    queue.drain()
    if arrives:
        queue.publish(*relay)
        queue.drain()
    verdict = verify()
    assert verdict.sound
    assert [send.fate for send in verdict.unmatched if send.kind == "relay"] == [fate]


def test_notes_a_log_under_a_revoked_key(logs):
    parties = [replace(party, revoked=(party.keys[0].fingerprint,)) for party in logs.roster.parties]
    verdict = verify_logs(replace(logs.roster, parties=tuple(parties)), [logs.north])
    assert verdict.sound
    assert "revoked" in verdict.notes[0]


def test_sharing_out_the_signatures_changes_no_verdict(logs, monkeypatch):
    logs.north.write_bytes(logs.north.read_bytes().replace(b'"task":"curves"', b'"task":"count"'))
    alone = logs.verify()
    monkeypatch.setattr(parallel, "WORTHWHILE_BYTES", 0)
    monkeypatch.setattr(parallel, "_BATCH_BYTES", 3000)
    monkeypatch.setattr(parallel, "_PROCESSES", 2)
    assert logs.verify() == alone
    assert "was edited" in alone.problems[0].text


def test_a_pool_that_dies_vouches_for_nothing_and_loses_no_line(logs, monkeypatch):
    class DeadPool:
        def submit(self, *_):
            raise BrokenExecutor

    monkeypatch.setattr(parallel, "_BATCH_BYTES", 3000)
    lines = logs.north.read_bytes().splitlines()
    assert list(parallel.screen(DeadPool(), iter(lines), logs.roster)) == [(line, False) for line in lines]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_reads_a_log_saved_on_windows(logs, encoding):
    logs.north.write_text(logs.north.read_text(encoding="utf-8"), encoding=encoding, newline="\r\n")
    assert logs.verify().sound


def test_the_command_takes_a_pattern_that_no_shell_expanded(logs, cli):
    done = cli("audit", "verify", "--roster", logs.roster_file, logs.folder / "*.jsonl", logs.north, "--json")
    answer = json.loads(done.stdout)
    assert answer["sound"]
    assert [log["party"] for log in answer["logs"]] == ["east", "hub", "north", "west"]


def test_the_command_exits_1_and_names_file_and_entry(logs, cli):
    lines = logs.north.read_bytes().splitlines(keepends=True)
    logs.north.write_bytes(b"".join(lines[:4] + lines[5:]))
    done = cli("audit", "verify", "--roster", logs.roster_file, logs.folder, status=1)
    assert "north.jsonl: entry 5 was removed" in done.stdout


@pytest.mark.parametrize(("name", "complaint"), [("absent.jsonl", "There is no log"), ("", "holds no *.jsonl")])
def test_the_command_exits_2_without_a_log(logs, cli, tmp_path, name, complaint):
    assert complaint in cli("audit", "verify", "--roster", logs.roster_file, tmp_path / name, status=2).stderr
