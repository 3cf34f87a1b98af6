"""Check one exported audit log with public keys alone, an entry at a time."""

from collections.abc import Iterable, Iterator
from datetime import datetime

from kmrelay_protocol import audit
from kmrelay_protocol.audit import Entry, Record
from kmrelay_protocol.errors import KmrelayError
from kmrelay_protocol.roster import Member, Roster


class BrokenLogError(KmrelayError):
    """Names the first entry that is not as its party wrote it."""

    def __init__(self, number: int, problem: str) -> None:
        super().__init__(f"entry {number} {problem}")
        self.number = number


def read_verified(lines: Iterable[bytes], roster: Roster) -> Iterator[Record]:
    """Yield the entries in order, the closing checkpoint too. The log is sound only if this runs to its end."""
    head, closed = audit.START, False
    member: Member | None = None
    key_age = 0
    lines = filter(None, (line.strip() for line in lines))
    for number, line in enumerate(lines, start=1):
        if closed:
            raise BrokenLogError(number, "was inserted after the closing checkpoint")
        try:
            record = audit.parse(line)
        except ValueError:
            raise BrokenLogError(number, "is not a readable entry: it was edited, inserted or cut short") from None
        entry = record.entry
        member = member or roster.member(entry.party)
        if member is None:
            raise BrokenLogError(
                number, "names a party that is not in the roster: it was edited, or the roster is wrong"
            )
        if entry.party != member.name:
            raise BrokenLogError(number, f"was inserted or edited: those before it name another party, {member.name}")
        key = member.key(entry.key)
        if key is None:
            raise BrokenLogError(
                number, f"is under no key of {member.name}: it was inserted or edited, or the roster is not this log's"
            )
        if not record.is_signed_by(key):
            raise BrokenLogError(number, "was edited or forged: its signature does not match")
        if entry.seq < number:
            raise BrokenLogError(number, f"was inserted: it repeats entry {entry.seq}")
        if entry.seq > number:
            raise BrokenLogError(number, f"{_fate(number, lines)}: entry {entry.seq} stands in its place")
        if entry.previous != head.hash:
            raise BrokenLogError(number, "does not follow from the entry before it: one of the two was replaced")
        if member.keys.index(key) < key_age:
            raise BrokenLogError(number, "is signed with a key that had been replaced by then")
        if flaw := _flaw(entry, roster):
            raise BrokenLogError(number, f"is signed by {member.name}, but {flaw}")
        head, closed, key_age = record.head, entry.event == "checkpoint", member.keys.index(key)
        yield record
    if not closed:
        raise BrokenLogError(head.seq + 1, "was removed: the log is cut off before its closing checkpoint")


def seconds(entry: Entry) -> float:
    """The entry's time since 1970. Raises ValueError unless it is written in UTC, as a party writes it."""
    if not entry.time.endswith("Z"):
        raise ValueError("not in UTC")
    return datetime.fromisoformat(entry.time).timestamp()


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
    key = sender.key(header.sender_key) if sender else None  # a key revoked since was good at the time
    if key is None:
        return "holds an envelope under a key that the roster lacks: use the newest roster"
    if not proof.is_signed_by(key):
        return f"holds an envelope that {header.sender} never signed"
    ends = (entry.party, entry.peer) if entry.event == "sent" else (entry.peer, entry.party)
    if exchanged and (*ends, entry.run, entry.study) != (header.sender, header.recipient, header.run, header.study):
        return "names other parties or another study than its envelope does"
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
