"""Values planted in patient rows, good and malformed, are in no message, exported log or officer's page."""

import struct

import pytest

from kmrelay.audit import exports
from kmrelay.audit.page import write_audit_page
from kmrelay.audit.sources import records_of, whole_log
from tests.support.parties import create_parties, open_parties
from tests.support.synthetic import site_data

AGE, DAYS = 71.8281828459, 31.4159265358
MARKERS = [b"MARKER", b"71.82818", b"31.41592", struct.pack(">d", AGE), struct.pack(">d", DAYS)]
MALFORMED = {
    "age": "12,1,old,MARKER-age,F,x",
    "time": "MARKER-time,1,old,50,F,x",
    "negative time": f"-{DAYS},1,old,50,F,x",
    "event": "12,MARKER-event,old,50,F,x",
    "arm": "12,1,MARKER-arm,50,F,x",
    "level": "12,1,old,50,MARKER-level,x",
    "missing": f"{DAYS},1,old,,F,MARKER-name",
    "too many cells": "12,1,old,50,F,MARKER-a,MARKER-b,MARKER-c",
    "open quote": '12,1,old,"MARKER-quote,F,x',
}


def run_and_collect(home, extra_row=None, **changes):
    """Everything that left a party or can be handed on. The logs hold each message's decoded content."""
    data = site_data((40, 30, 30))
    for name, frame in data.items():
        data[name] = frame = frame.astype({"days": float}).assign(patient=[f"MARKER-{row}" for row in frame.index])
        frame.loc[3, ["age", "days"]] = AGE, DAYS
    roster = create_parties(home, data, approve_all=True)
    if extra_row:
        with (home / "north" / "patients.csv").open("a", encoding="utf-8") as file:
            file.write(extra_row + "\n")
    with open_parties(home) as parties:
        wire, publish = [], parties.queue.publish
        parties.queue.publish = lambda recipient, envelope: (wire.append(envelope), publish(recipient, envelope))
        run = parties.sites["north"].runs.get(parties.submit(**changes))
        logs = parties.export_logs(home / "out")
    with whole_log(None, home / "north") as path:
        exports.write_spreadsheet(records_of(path, home), home / "out" / "north.csv")
        write_audit_page(path, roster, home / "out" / "north.html")
    assert wire
    assert len(logs) == 4
    return run, b"".join([*wire, *(path.read_bytes() for path in (home / "out").iterdir())])


@pytest.mark.parametrize("method", ["spline", "paper", "masked"])
def test_no_value_of_a_good_row_leaves(tmp_path, method):
    run, everything = run_and_collect(tmp_path, method=method)
    assert run.phase == "done"
    assert [marker for marker in MARKERS if marker in everything] == []


@pytest.mark.parametrize("fault", MALFORMED)
def test_no_value_of_a_malformed_row_leaves(tmp_path, fault):
    run, everything = run_and_collect(tmp_path, MALFORMED[fault])
    if fault == "open quote":  # a file that is still being written can end like this
        assert (run.phase, bool(run.source_problem)) == ("waiting", True)
    else:
        assert (run.phase, run.bad_data) == ("failed", True)
    assert [marker for marker in MARKERS if marker in everything] == []


def test_no_value_of_a_dropped_row_leaves(tmp_path):
    run, everything = run_and_collect(tmp_path, MALFORMED["missing"], missing="drop")
    assert (run.phase, run.patients) == ("done", 40)
    assert [marker for marker in MARKERS if marker in everything] == []
