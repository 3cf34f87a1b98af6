"""Check one exported audit log with public keys alone, an entry at a time."""

from collections.abc import Iterable, Iterator

from kmrelay_protocol import audit
from kmrelay_protocol.audit import Record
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
    lines = (line for line in lines if line.strip())
    for number, line in enumerate(lines, start=1):
        if closed:
            raise BrokenLogError(number, "was inserted after the closing checkpoint")
        try:
            record = audit.parse(line.removeprefix(b"\xef\xbb\xbf") if number == 1 else line)
        except ValueError:
            raise BrokenLogError(number, "is not a readable entry: it was edited, inserted or cut short") from None
        entry = record.entry
        member = member or roster.member(entry.party)
        if member is None:
            raise BrokenLogError(
                number, "names a party that is not in the roster: it was edited, or the roster is wrong"
            )
        key = member.key(entry.key)
        if entry.party != member.name or key is None:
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
        head, closed, key_age = record.head, entry.event == "checkpoint", member.keys.index(key)
        yield record
    if not closed:
        raise BrokenLogError(head.seq + 1, "was removed: the log is cut off before its closing checkpoint")


def _fate(number: int, rest: Iterable[bytes]) -> str:
    for line in rest:
        try:
            if audit.parse(line).entry.seq == number:
                return "was reordered"
        except ValueError:
            continue
    return "was removed"
