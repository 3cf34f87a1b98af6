"""Check one exported audit log with public keys alone, an entry at a time."""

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


def read_verified(lines: Iterable[bytes], roster: Roster, screen: Screen | None = None) -> Iterator[Record]:
    """Yield the entries in order, the closing checkpoint too. The log is sound only if this runs to its end."""
    head, closed, party, oldest_key = audit.START, False, None, 0
    filled = filter(None, (line.strip() for line in lines))
    screened = iter(screen(filled, roster) if screen else zip(filled, repeat(False)))
    for number, (line, authentic) in enumerate(screened, start=1):
        if closed:
            raise BrokenLogError(number, "was inserted after the closing checkpoint")
        try:
            record = audit.parse(line)
        except ValueError:
            raise BrokenLogError(number, "is not a readable entry: it was edited, inserted or cut short") from None
        entry = record.entry
        if party not in (None, entry.party):
            raise BrokenLogError(number, f"was inserted or edited: those before it name another party, {party}")
        if not authentic and (fault := _fault(record, roster)):
            raise BrokenLogError(number, fault)
        if entry.seq < number:
            raise BrokenLogError(number, f"was inserted: it repeats entry {entry.seq}")
        if entry.seq > number:
            fate = _fate(number, (line for line, _ in screened))
            raise BrokenLogError(number, f"{fate}: entry {entry.seq} stands in its place")
        if entry.previous != head.hash:
            raise BrokenLogError(number, "does not follow from the entry before it: one of the two was replaced")
        member = roster.member(entry.party)
        assert member
        key_number = [key.fingerprint for key in member.keys].index(entry.key)
        if key_number < oldest_key:
            raise BrokenLogError(number, "is signed with a key that had been replaced by then")
        head, closed, party, oldest_key = record.head, entry.event == "checkpoint", entry.party, key_number
        yield record
    if not closed:
        raise BrokenLogError(head.seq + 1, "was removed: the log is cut off before its closing checkpoint")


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
    if exchanged and not (entry.content and entry.sha256 and entry.size):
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
