"""Read a party's own log a page at a time, newest first, however long it is. Nothing here verifies."""

import re
import time
from collections.abc import Iterator
from dataclasses import dataclass

from kmrelay.audit.contents import Contents, proposed_study, read_contents
from kmrelay.audit.entry_wording import describe_entry
from kmrelay.audit.overview import sends_statistics
from kmrelay.audit.selection import Selection
from kmrelay.store.audit_log import Sieve, last_number, read_records, sift
from kmrelay.store.database import Database
from kmrelay_protocol import audit
from kmrelay_protocol.audit import Entry, Record
from kmrelay_protocol.errors import InputError

_ENTRIES_AT_ONCE = 2000


@dataclass(frozen=True)
class Row:
    """`is_statistics` marks statistics leaving."""

    entry: Entry
    text: str
    is_statistics: bool


@dataclass(frozen=True)
class LogPage:
    """`older` is the `before` of the next page, or None at the log's start.

    A page that is `cut_short` ran out of time before it was full: entries below `older` have not been searched.
    """

    rows: list[Row]
    entries: int
    older: int | None
    cut_short: bool = False


@dataclass(frozen=True)
class Explained:
    entry: Entry
    text: str
    contents: Contents


def read_page(
    database: Database,
    selection: Selection = Selection(),  # noqa: B008
    before: int | None = None,
    size: int = 50,
    seconds: float = 0.6,
) -> LogPage:
    """The newest chosen entries numbered under `before`. Raises InputError for a filter that it cannot read."""
    matches, sieve, deadline = selection.matcher(), _sieve(selection), time.monotonic() + seconds
    entries = last_number(database)
    top = entries if before is None else min(before - 1, entries)
    rows: list[Row] = []
    while top > 0:
        found = sift(database, sieve, max(top - _ENTRIES_AT_ONCE + 1, 1), top, size + 1)
        for number, line in found:
            if matches(entry := _parsed(number, line).entry):
                if len(rows) == size:
                    return LogPage(rows, entries, number + 1)
                rows.append(Row(entry, describe_entry(entry), sends_statistics(entry)))
        top = found[-1][0] - 1 if len(found) > size else top - _ENTRIES_AT_ONCE
        if top > 0 and time.monotonic() > deadline:
            return LogPage(rows, entries, top + 1, cut_short=len(rows) < size)
    return LogPage(rows, entries, None)


def explain_entry(database: Database, number: int, with_own_contribution: bool = False) -> Explained:
    """The site's own contribution can be one patient's values, so it comes only on request."""
    found = sift(database, Sieve(), number, number, 1) if 0 < number <= last_number(database) else []
    if not found:
        raise InputError(f"The log has no entry {number}.")
    record = _parsed(*found[0])
    entry = record.entry
    earlier: Iterator[Record] = read_records(database, entry.run, last=number) if entry.run else iter(())
    study = next(filter(None, (proposed_study(each.entry) for each in earlier)), None)
    return Explained(entry, describe_entry(entry), read_contents(record, study, with_own_contribution))


def _parsed(number: int, line: bytes) -> Record:
    try:
        return audit.parse(line)
    except (ValueError, TypeError):
        raise InputError(
            f"Entry {number} cannot be read: the store was damaged or edited. Keep a copy of the folder as it is, and "
            "compare it with a backup."
        ) from None


def _sieve(selection: Selection) -> Sieve:
    """Lets through all that the selection chooses, and little else."""
    words = [_plainest(text) for text in (selection.text, selection.peer, selection.study)]
    run, event = ((text or "").strip().casefold() for text in (selection.run, selection.event))
    return Sieve(run, event, *selection.period, tuple(filter(None, words)))


def _plainest(text: str | None) -> str:
    """The longest part that JSON spells as it is, and whose case SQLite can fold."""
    return max(re.findall(r"[A-Za-z0-9 .,:;-]+", (text or "").strip()), key=len, default="")
