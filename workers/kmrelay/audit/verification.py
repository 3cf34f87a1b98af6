"""Verify exported logs with public keys alone: each by itself, then against each other."""

from collections.abc import Iterable
from contextlib import closing, nullcontext
from functools import partial
from pathlib import Path

from kmrelay.audit import parallel
from kmrelay.audit.cross_check import CrossCheck
from kmrelay.audit.log_files import find_logs, read_lines
from kmrelay.audit.verdict import CheckedLog, Problem, Verdict
from kmrelay_protocol.audit_check import BrokenLogError, read_verified
from kmrelay_protocol.roster import Roster


def verify_logs(roster: Roster, paths: Iterable[str | Path]) -> Verdict:
    """`paths` are files, folders or patterns. Raises InputError where one names no log."""
    logs, problems, notes = [], [], []
    files = find_logs(paths)
    pool = parallel.start_pool() if sum(path.stat().st_size for path in files) > parallel.WORTHWHILE_BYTES else None
    screen = partial(parallel.screen, pool) if pool else None
    with closing(CrossCheck()) as cross_check, pool or nullcontext():
        for number, path in enumerate(files):
            party, entries, exported, keys = None, 0, None, set()
            try:
                for record in read_verified(read_lines(path), roster, screen):
                    cross_check.add(number, record)
                    party = record.entry.party
                    keys.add(record.entry.key)
                    entries += record.entry.event != "checkpoint"
                exported = record.entry.time
            except BrokenLogError as error:
                problems.append(Problem(str(path), error.number, str(error)))
            logs.append(CheckedLog(str(path), party, entries, exported))
            if party and any(roster.usable(party, key) is None for key in keys):
                notes.append(
                    f"Entries in {path} are signed with a key of {party} that has been revoked. Whoever took that key "
                    "could have written them, so rely on them only as far as other parties' logs agree."
                )
        conflicts, gaps = cross_check.compare({number: log for number, log in enumerate(logs) if log.exported})
        return Verdict(
            tuple(logs), (*problems, *conflicts), cross_check.matched(), *cross_check.unmatched(), (*notes, *gaps)
        )
