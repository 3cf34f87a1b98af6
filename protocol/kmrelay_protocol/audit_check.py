"""Check one exported audit log with public keys alone, an entry at a time."""

import re
from collections.abc import Callable, Iterable, Iterator
from datetime import datetime
from itertools import repeat

from kmrelay_protocol import audit
from kmrelay_protocol.audit import Entry, Record
from kmrelay_protocol.errors import KmrelayError
from kmrelay_protocol.roster import Roster

Screen = Callable[[Iterator[bytes], Roster], Iterable[tuple[bytes, bool]]]
"""Pairs each line with whether it has passed `is_authentic` already. That is the slow part, and can be shared out."""


class BrokenLogError(KmrelayError):
    """Names the first entry that is not as its party wrote it."""

    def __init__(self, number: int, problem: str) -> None:
        super().__init__(f"entry {number} {problem}")
        self.number = number


class Chain:
    """A log as far as it has been checked. Give `add` its lines in order."""

    def __init__(self, roster: Roster) -> None:
        self.head, self.closed = audit.START, False
        self.roster, self._oldest_key = roster, 0
        self._party: str | None = None
        self._first_withheld, self._has_details = 0, False

    def add(self, line: bytes, authentic: bool = False, rest: Iterable[bytes] = ()) -> Record:
        """Raises BrokenLogError. The `rest` of the lines serve only to say what became of a missing entry."""
        number = self.head.seq + 1
        if self.closed:
            raise BrokenLogError(number, "was inserted after the closing checkpoint")
        try:
            record = audit.parse(line)
        except ValueError:
            raise BrokenLogError(number, _why_unreadable(line)) from None
        entry = record.entry
        if self._party not in (None, entry.party):
            raise BrokenLogError(number, f"was inserted or edited: those before it name another party, {self._party}")
        if not authentic and (fault := _fault(record, self.roster)):
            raise BrokenLogError(number, fault)
        if entry.seq < number:
            raise BrokenLogError(number, f"was inserted: it repeats entry {entry.seq}")
        if entry.seq > number:
            raise BrokenLogError(number, f"{_fate(number, rest)}: entry {entry.seq} stands in its place")
        if entry.previous != self.head.hash:
            raise BrokenLogError(number, "does not follow from the entry before it: one of the two was replaced")
        self._follow_key(entry)
        self._follow_details(entry)
        self.head, self.closed, self._party = record.head, entry.event == "checkpoint", entry.party
        return record

    def _follow_key(self, entry: Entry) -> None:
        if entry.stands_for:  # signed at the export, so perhaps under a later key than the entries after it
            return
        member = self.roster.member(entry.party)
        assert member
        key_number = [key.fingerprint for key in member.keys].index(entry.key)
        if key_number < self._oldest_key:
            raise BrokenLogError(entry.seq, "is signed with a key that had been replaced by then")
        self._oldest_key = key_number

    def _follow_details(self, entry: Entry) -> None:
        """A copy has all its content or none. Otherwise anybody could blank the one entry that matters."""
        self._first_withheld = self._first_withheld or entry.seq * entry.is_withheld
        self._has_details |= entry.has_details
        if self._first_withheld and self._has_details:
            raise BrokenLogError(self._first_withheld, "was edited: it lacks its content, which others have")


def read_verified(lines: Iterable[bytes], roster: Roster, screen: Screen | None = None) -> Iterator[Record]:
    """Yield the entries in order, the closing checkpoint too. The log is sound only if this runs to its end."""
    chain, filled = Chain(roster), filter(None, (line.strip() for line in lines))
    screened = iter(screen(filled, roster) if screen else zip(filled, repeat(False)))
    rest = (line for line, _ in screened)
    for line, authentic in screened:
        yield chain.add(line, authentic, rest)
    if not chain.closed:
        raise BrokenLogError(chain.head.seq + 1, "was removed: the log is cut off before its closing checkpoint")


def is_authentic(line: bytes, roster: Roster) -> bool:
    """All that can be told of a line without its neighbours."""
    try:
        return _fault(audit.parse(line), roster) is None
    except ValueError:
        return False


def seconds(entry: Entry) -> float:
    """The entry's time since 1970. Raises ValueError unless it is written in UTC, as a party writes it."""
    if not entry.time.endswith("Z"):
        raise ValueError("not in UTC")
    return datetime.fromisoformat(entry.time).timestamp()


def _why_unreadable(line: bytes) -> str:
    stated = re.match(rb'{"entry":{"format":(\d{1,3}),', line)
    if stated and int(stated[1]) > audit.FORMAT:
        return f"is in format {int(stated[1])}, which this kmrelay cannot read: upgrade, or else it was edited"
    return "is not a readable entry: it was edited, inserted or cut short"


def _fault(record: Record, roster: Roster) -> str | None:
    member = roster.member(record.entry.party)
    if member is None:
        return "names a party that is not in the roster: it was edited, or the roster is not this log's"
    key = member.key(record.entry.key)  # here and below, a key revoked since was good at the time
    if key is None:
        return f"is under no key of {member.name}: it was inserted or edited, or the roster is not this log's"
    if not record.is_signed_by(key):
        return "was edited or forged: its signature does not match"
    flaw = _flaw(record.entry, roster)
    return flaw and f"is signed by {member.name}, but {flaw}"


def _flaw(entry: Entry, roster: Roster) -> str | None:
    """A party can sign anything into its own log, except another party's signature."""
    try:
        seconds(entry)
    except ValueError:
        return "has no valid time"
    proof, exchanged = entry.envelope, entry.event in ("sent", "received")
    if proof is None:
        return "lacks the envelope of its message" if exchanged else None
    header = proof.header
    sender = roster.member(header.sender)
    key = sender.key(header.sender_key) if sender else None
    if key is None:
        return "holds an envelope under a key that the roster lacks: use the newest roster"
    if not proof.is_signed_by(key):
        return f"holds an envelope that {header.sender} never signed"
    ends = (entry.party, entry.peer) if entry.event == "sent" else (entry.peer, entry.party)
    if exchanged and ends != (header.sender, header.recipient):
        return "names other parties than its envelope does"
    # An ack is tied to an envelope, not to a run: a peer's odd header must not make an honest log fail.
    if exchanged and header.kind != "ack" and (entry.run, entry.study) != (header.run, header.study):
        return "names another study than its envelope does"
    if exchanged and not ((entry.content or entry.is_withheld) and entry.sha256 and entry.size):
        return "lacks the content, hash or size of its message"
    return None


def _fate(number: int, rest: Iterable[bytes]) -> str:
    for line in rest:
        try:
            if audit.parse(line).entry.seq == number:
                return "was reordered"
        except ValueError:
            continue
    return "was removed"
