"""A site's data are away, locked or half-written when a study asks for them."""

import signal
import sqlite3
from contextlib import closing

import pytest

from tests.support.live import until
from tests.support.parties import configure


def until_delayed(federation, run):
    until(lambda: federation.client.status(run).delays == {"north": "source unavailable"}, "the coordinator to hear")


@pytest.fixture
def locked(federation):
    """A connection that holds an exclusive lock on the table of north."""
    path = federation.home / "north" / "patients.db"
    with closing(sqlite3.connect(path, isolation_level=None)) as connection:
        federation.data["north"].to_sql("patients", connection, index=False)
        source = {"url": f"sqlite:///{path}", "query": "SELECT * FROM patients", "timeout_seconds": 2}
        configure(federation.home / "north", datasets={"default": source})
        connection.execute("BEGIN EXCLUSIVE")
        yield connection


def test_a_locked_table_delays_its_studies_and_nothing_else(federation, locked, cli):
    north = federation.home / "north"
    kept, withdrawn = federation.start().submit(), federation.submit(name="other")
    until_delayed(federation, kept)
    until_delayed(federation, withdrawn)
    federation.until_problem("north", "Source unavailable")
    assert "north: source unavailable" in cli("study", "status", kept, "--dir", federation.home / "hub").stdout
    cli("officer", "withdraw", withdrawn, "--who", "A", "--why", "B", "--dir", north)
    assert federation.kill("north", signal.SIGTERM) == 0
    federation.start("north")

    locked.execute("ROLLBACK")

    federation.assert_undisturbed(kept)
    assert "withdrew" in federation.client.status(withdrawn).reason
    sent = {entry.envelope.header.kind for entry in federation.entries("north", withdrawn) if entry.event == "sent"}
    assert not sent & {"accept", "relay"}
    federation.until_healthy()


def test_a_file_that_is_away_and_then_half_written_is_waited_for(federation, cli):
    file = federation.home / "north" / "patients.parquet"
    configure(file.parent, datasets={"default": {"path": file.name}})
    run = federation.start().submit()
    until_delayed(federation, run)
    before = cli("site", "runs", "--dir", file.parent).stdout
    whole = federation.data["north"].to_parquet()
    file.write_bytes(whole[: len(whole) // 2])
    until(lambda: cli("site", "runs", "--dir", file.parent).stdout != before, "another try")
    assert federation.client.status(run).state == "waiting"

    file.write_bytes(whole)

    federation.assert_undisturbed(run)


def test_a_source_that_stays_away_is_named_at_the_deadline(federation):
    (federation.home / "north" / "patients.csv").unlink()
    federation.start().until_healthy()
    run = federation.submit(deadline_hours=8 / 3600)
    until(lambda: federation.client.status(run).state == "failed", "the deadline")
    assert "source unavailable" in federation.client.status(run).reason
