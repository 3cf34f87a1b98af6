"""Verify exported logs with public keys alone: each by itself, then against each other."""

from collections.abc import Iterable, Iterator, Sequence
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
            withheld, stand_ins = False, 0
            try:
                for record in read_verified(read_lines(path), roster, screen):
                    cross_check.add(number, record)
                    party = record.entry.party
                    keys.add(record.entry.key)
                    entries += record.entry.event != "checkpoint"
                    withheld |= record.entry.is_withheld
                    stand_ins += bool(record.entry.stands_for)
                exported = record.entry.time
            except BrokenLogError as error:
                problems.append(Problem(str(path), error.number, str(error)))
            logs.append(CheckedLog(str(path), party, entries, exported, not withheld, stand_ins))
            if party and any(roster.usable(party, key) is None for key in keys):
                notes.append(
                    f"Entries in {path} are signed with a key of {party} that has been revoked. Whoever took that key "
                    "could have written them, so rely on them only as far as other parties' logs agree."
                )
        notes += _about_content(logs)
        conflicts, gaps = cross_check.compare({number: log for number, log in enumerate(logs) if log.exported})
        return Verdict(
            tuple(logs), (*problems, *conflicts), cross_check.matched(), *cross_check.unmatched(), (*notes, *gaps)
        )


def _about_content(logs: Sequence[CheckedLog]) -> Iterator[str]:
    if bare := dict.fromkeys(str(log.party) for log in logs if not log.with_content):
        yield (
            f"Checked without content: {', '.join(bare)}. That can show which envelopes were exchanged, and that no "
            "content can be changed later unnoticed. It cannot show what a message held, or that sender and recipient "
            "logged the same content for it: for that, compare their exports with content."
        )
    for log in logs:
        if log.stand_ins:
            yield (
                f"In {log.file}, {log.stand_ins:,} entries are stand-ins for older ones, signed at the export. Their "
                "envelopes were checked, and their hashes are held against any other log given. Their times and "
                f"decisions are only the word of {log.party}, unless an export with content is checked beside this one."
            )
