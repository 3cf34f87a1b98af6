"""The verdict on a party's own log, kept current a little at a time, so that no page waits for a long check.

It is kept in memory alone: whoever could edit the log could edit a stored verdict too.
"""

import threading
import time
from dataclasses import dataclass

from kmrelay.store.audit_log import last_number, read_rows, timestamp
from kmrelay.store.database import Database
from kmrelay_protocol import audit
from kmrelay_protocol.audit_check import BrokenLogError, Chain
from kmrelay_protocol.roster import Roster

_SWEEP_EVERY_SECONDS = 3600.0


@dataclass(frozen=True)
class Standing:
    """Entries 1 to `checked`, of `entries`, were found sound: none before the time `since`, the last at `at`."""

    party: str
    roster: Roster
    entries: int
    checked: int
    since: str
    at: str
    problem: str | None = None

    @property
    def is_complete(self) -> bool:
        return self.problem is None and self.checked >= self.entries

    @property
    def headline(self) -> str:
        if self.problem:
            return "The verification failed"
        return "The log was intact when checked" if self.is_complete else "The log is still being checked"

    @property
    def text(self) -> str:
        if self.problem:
            return f"In the log of {self.party}, {self.problem}. Keep the folder as it is, and tell your administrator."
        if not self.entries:
            return "The log has no entries."
        since, at = (moment[:19].replace("T", " ") for moment in (self.since, self.at))
        when = f"at {at}" if since == at else f"between {since} and {at}"
        done = (
            f"Entries 1 to {self.checked:,} of {self.entries:,} were checked {when} UTC: each bears the signature of "
        )
        done += f"{self.party} and follows from the one before. "
        rest = "" if self.is_complete else f"The {'rest' if self.checked else 'entries'} have not been checked yet. "
        return (
            f"{done if self.checked else ''}{rest}A log that was cut short, or rewritten with the party's own key, "
            "shows only against its partners' logs or an earlier export."
        )


class _Sweep:
    def __init__(self, roster: Roster) -> None:
        self.chain, self.began, self.since = Chain(roster), time.monotonic(), timestamp()
        self.at = self.since


class LogWatch:
    """Threads may share it. New entries are checked first; each hour, all are checked again with the time left."""

    def __init__(self, party: str) -> None:
        self._party, self._lock = party, threading.Lock()
        self._roster: Roster | None = None
        self._current: _Sweep | None = None
        self._again: _Sweep | None = None
        self._problem: tuple[int, str] | None = None

    def advance(self, database: Database, roster: Roster, seconds: float = 0.1) -> Standing:
        """Check for about `seconds`, and say how the log stands. A problem, once found, stays."""
        with self._lock:
            deadline = time.monotonic() + seconds
            self._current = current = self._current or _Sweep(roster)
            if roster != (self._roster or roster):  # it may hold keys that new entries need
                current.chain.roster = roster
                self._again = _Sweep(roster)
            self._roster, entries = roster, last_number(database)
            try:
                if self._problem is None:
                    self._check(database, roster, entries, deadline)
            except BrokenLogError as error:
                self._problem = error.number, str(error)
            sweep, (number, problem) = self._current, self._problem or (entries + 1, None)
            checked = min(sweep.chain.head.seq, number - 1)
            return Standing(self._party, roster, entries, checked, sweep.since, sweep.at, problem)

    def check_again(self) -> None:
        """Forget how far the check has come, so that the next verdict rests on no earlier reading."""
        with self._lock:
            self._current = self._again = self._problem = None

    def _check(self, database: Database, roster: Roster, entries: int, deadline: float) -> None:
        current = self._current
        assert current
        head = current.chain.head
        if head.seq and not any(_hash(line) == head.hash for _, _, line in read_rows(database, head.seq, head.seq)):
            raise BrokenLogError(min(head.seq, entries + 1), "was removed or replaced after it had been checked")
        if not self._go_on(current, database, entries, deadline):
            return
        if self._again is None and time.monotonic() - current.began > _SWEEP_EVERY_SECONDS:
            self._again = _Sweep(roster)
        if self._again and self._go_on(self._again, database, entries, deadline):
            self._current, self._again = self._again, None

    def _go_on(self, sweep: _Sweep, database: Database, last: int, deadline: float) -> bool:
        """Whether it has reached `last`."""
        for number, run, line in read_rows(database, sweep.chain.head.seq + 1, last):
            entry = sweep.chain.add(line).entry
            if (entry.party, entry.seq, entry.run) != (self._party, number, run) or entry.is_withheld:
                raise BrokenLogError(entry.seq, "was edited: it is not stored as its party stores an entry")
            sweep.at = timestamp()
            if time.monotonic() > deadline:
                break
        return sweep.chain.head.seq >= last


def _hash(line: bytes) -> str | None:
    try:
        return audit.parse(line).head.hash
    except ValueError:
        return None
