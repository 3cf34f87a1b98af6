"""`kmrelay audit list`, `show` and `export`, on a folder whose store is open elsewhere, and on a file."""

import csv
import json
import stat

import pytest

from kmrelay.audit import exports
from kmrelay.audit.selection import Selection
from kmrelay.audit.sources import records_of, whole_log
from kmrelay.audit.verification import verify_logs
from kmrelay.home.folder import Folder
from kmrelay.mail import refusals
from kmrelay_protocol.errors import InputError, KmrelayError
from tests.support.parties import create_parties, open_parties
from tests.support.synthetic import site_data

HOSTILE = '=HYPERLINK("x")\x1b[2J\nsecond line'


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    home = tmp_path_factory.mktemp("home")
    create_parties(home, site_data(), approve_all=True)
    with open_parties(home) as parties:
        parties.submit(name=HOSTILE)
        parties.submit(name="Under masks", method="masked")
        parties.sites["north"].receive(b"junk")
        yield home


def chosen(home, **filters):
    matches = Selection(**filters).matcher()
    return [record.entry for record in records_of(None, home / "north") if matches(record.entry)]


def masked_send(home):
    return next(entry for entry in chosen(home) if entry.own_contribution_sha256)


def test_filters_by_study_name_digest_or_run(home):
    by_name = chosen(home, study="under MASKS")
    assert {entry.study_name for entry in by_name} == {"Under masks"}
    assert chosen(home, study=by_name[0].study[:10]) == chosen(home, run=by_name[0].run[:10]) == by_name


def test_filters_by_peer_and_event(home):
    assert {(entry.peer, entry.event) for entry in chosen(home, peer="East", event="sent")} == {("east", "sent")}
    assert [entry.code for entry in chosen(home, event="refused")] == ["malformed"]


def test_filters_by_time_with_whole_days_and_zones(home):
    every = chosen(home)
    assert chosen(home, since=every[0].time[:10], until=every[-1].time[:10]) == every
    assert chosen(home, since=every[0].time[:19], until=every[-1].time[:19]) == every
    assert chosen(home, since=every[-1].time) == [entry for entry in every if entry.time == every[-1].time]
    assert chosen(home, until=every[0].time[:19] + "+02:00") == chosen(home, since="2999-01-01") == []


@pytest.mark.parametrize(
    ("filters", "complaint"),
    [
        ({"since": "01/02/2027"}, "Write it as"),
        ({"event": "recieved"}, "Did you mean 'received'"),
        ({"since": "2027-02-01", "until": "2027-01-01"}, "Swap"),
    ],
)
def test_refuses_a_filter_that_it_cannot_read(filters, complaint):
    with pytest.raises(InputError, match=complaint):
        Selection(**filters).matcher()


def test_lists_a_line_per_entry_and_obeys_no_escape(home, cli):
    text = cli("audit", "list", "--dir", home / "north").stdout
    assert len(text.splitlines()) == 1 + len(chosen(home))
    assert "Sent statistics for pass 2 to east" in text
    assert "\x1b" not in text
    lines = cli("audit", "list", "--dir", home / "north", "--event", "decision", "--json").stdout.splitlines()
    assert [json.loads(line)["code"] for line in lines][1:] == ["rule added", "approved by rule", "approved by rule"]


def test_shows_the_own_contribution_beside_the_masked_bytes(home, cli):
    entry = masked_send(home)
    text = cli("audit", "show", entry.seq, "--dir", home / "north").stdout
    sent, _, own = text.partition("NEVER SENT IN THE CLEAR")
    assert json.loads(bytes(entry.content))["masked"][:40] in sent
    patients = site_data()["north"]["drug"].value_counts()
    assert f"{patients['old']}  {patients['new']:3}" in own


def test_refuses_an_entry_that_is_not_there(home, cli):
    assert "no entry 9999" in cli("audit", "show", 9999, "--dir", home / "north", status=2).stderr


def test_an_export_verifies_and_holds_own_contributions_only_on_request(home, cli, tmp_path):
    full, shared = tmp_path / "full.jsonl", tmp_path / "shared.jsonl"
    assert (
        "Do not share" in cli("audit", "export", "--dir", home / "north", "--out", full, "--own-contributions").stdout
    )
    assert b"never_sent_in_clear" in full.read_bytes()
    assert stat.S_IMODE(full.stat().st_mode) == 0o600
    for source in (["--dir", home / "north"], [full]):
        cli("audit", "export", *source, "--out", shared)
        assert b"never_sent_in_clear" not in shared.read_bytes()
    cli("audit", "verify", "--roster", home / "roster.toml", full, shared)
    assert "not in this copy" in cli("audit", "show", masked_send(home).seq, shared).stdout
    assert not list((home / "north" / "state").glob("export-*"))


def test_a_spreadsheet_runs_no_formula_and_loses_no_content(home, cli, tmp_path):
    cli("audit", "export", "--dir", home / "north", "--out", tmp_path / "log.csv", "--event", "received")
    with (tmp_path / "log.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert rows[0]["study_name"] == "'" + HOSTILE
    assert max(len(cell) for row in rows for cell in row.values()) < 32_768
    for entry in chosen(home, event="received"):
        parts = (row["content"].removeprefix("'") for row in rows if row["entry"] == str(entry.seq))
        assert "".join(parts) == bytes(entry.content).decode()


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [(["--out", "config.toml"], "ends in .jsonl or .csv"), (["--out", "a.jsonl", "--peer", "east"], "cannot be verif")],
)
def test_refuses_an_export_that_would_mislead_or_destroy(home, cli, arguments, complaint):
    assert complaint in cli("audit", "export", *arguments, cwd=home / "north", status=2).stderr


def test_a_cut_off_log_is_not_exported_again(home, tmp_path):
    with pytest.raises(InputError, match="cut off"):
        exports.write_json_lines(records_of(None, home / "north"), tmp_path / "log.jsonl", False)
    assert not list(tmp_path.iterdir())


def test_a_file_that_is_no_log_gets_a_clear_error(home):
    with pytest.raises(InputError, match="entry 1 cannot be read"):
        list(records_of(home / "roster.toml", home))


def test_an_export_counts_the_refusals_of_the_hour_under_way(tmp_path, monkeypatch):
    roster = create_parties(tmp_path, site_data())
    monkeypatch.setattr(refusals, "ENTRIES_PER_HOUR", 2)
    with open_parties(tmp_path) as parties:
        for number in range(5):
            parties.sites["north"].receive(bytes(number))
    with whole_log(None, tmp_path / "north") as path:
        assert [record.entry.count for record in records_of(path, tmp_path)][-4:] == [None, None, 3, None]
        assert verify_logs(roster, [path]).sound


def test_a_damaged_store_is_named(tmp_path):
    create_parties(tmp_path, site_data(), approve_all=True)
    with open_parties(tmp_path) as parties:
        parties.sites["north"].mail.database.execute("UPDATE audit SET line = replace(line, 'entry', 'other')")
    with pytest.raises(KmrelayError, match="damaged or edited"):
        list(records_of(None, tmp_path / "north"))


def test_exports_without_content_verify_alone_and_together_and_hold_no_figure(home, tmp_path, cli):
    names = ("hub", "north", "east", "west")
    for name in names:
        cli("audit", "export", "--dir", home / name, "--no-content", "--out", tmp_path / f"{name}.jsonl")
    cli("audit", "export", "--dir", home / "north", "--out", tmp_path / "whole.jsonl")
    roster, bare = Folder(home / "hub").read_roster(), [tmp_path / f"{name}.jsonl" for name in names]
    assert b"patients" in (tmp_path / "whole.jsonl").read_bytes()
    assert not any(b"patients" in path.read_bytes() for path in bare)
    for paths in (bare[1:2], bare, [bare[0], tmp_path / "whole.jsonl", *bare[2:]]):
        verdict = verify_logs(roster, paths)
        assert verdict.sound, verdict
    assert not verdict.unmatched

    lines = bare[1].read_bytes().splitlines(keepends=True)
    bare[1].write_bytes(b"".join(lines[:4] + lines[5:]))
    assert not verify_logs(roster, bare).sound
