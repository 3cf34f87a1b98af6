"""A party's audit log in its store. Entries are only ever added."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, BinaryIO

import msgspec

from kmrelay.store.database import Database
from kmrelay_protocol import audit, codec
from kmrelay_protocol.audit import Entry, Event, Record
from kmrelay_protocol.messages import Head
from kmrelay_protocol.roster import Identity
from kmrelay_protocol.rules import Run

_BEFORE_CONTENT = """CAST(substr(line, 1, coalesce(
    nullif(instr(line, CAST('"content":' AS BLOB)), 0), length(line))) AS TEXT)"""


def timestamp(seconds: float | None = None) -> str:
    moment = datetime.fromtimestamp(time.time() if seconds is None else seconds, UTC)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


def read_records(database: Database, run: str | None = None, first: int = 1, last: int = 2**62) -> Iterator[Record]:
    """Needs no key, and holds only a few entries at a time."""
    scope, values = ("AND run = ?", [run]) if run else ("", [])
    query = f"SELECT seq, line FROM audit WHERE seq BETWEEN ? AND ? {scope} ORDER BY seq LIMIT 16"
    while rows := database.execute(query, first, last, *values):
        yield from (audit.parse(line) for _, line in rows)
        first = rows[-1][0] + 1


def read_limits(database: Database, last: int) -> list[Record]:
    """The entries that record a site's limits, oldest first."""
    query = (
        f"SELECT line FROM audit WHERE run IS NULL AND seq <= ? AND {_text_after('code', 6)} = 'limits' ORDER BY seq"
    )
    return [audit.parse(line) for (line,) in database.execute(query, last)]


def last_number(database: Database) -> int:
    return int(database.value("SELECT max(seq) FROM audit") or 0)


def read_rows(database: Database, first: int, last: int) -> Iterator[tuple[int, str | None, bytes]]:
    """Number, run and line, just as they are stored."""
    query = "SELECT seq, run, CAST(line AS BLOB) FROM audit WHERE seq BETWEEN ? AND ? ORDER BY seq LIMIT 16"
    while rows := database.execute(query, first, last):
        yield from rows
        first = rows[-1][0] + 1


@dataclass(frozen=True)
class Sieve:
    """A rough filter that SQLite can apply without parsing a line.

    `run` is the start of an id. Each of the `words`, which hold no % or _, must stand before the content, in any case.
    """

    run: str = ""
    event: str = ""
    since: str = ""
    until: str = ""
    words: tuple[str, ...] = ()


def sift(database: Database, sieve: Sieve, first: int, last: int, most: int) -> list[tuple[int, bytes]]:
    """Number and line of the newest entries that pass, from `first` to `last`."""
    conditions: list[tuple[str, object]] = [
        ("instr(run, ?) = 1", sieve.run),
        (f"instr({_text_after('event', 11)}, ?) = 1", sieve.event),
        (f"{_text_after('time', 24)} >= ?", sieve.since),
        (f"{_text_after('time', len(sieve.until))} <= ?", sieve.until),
        *((f"{_BEFORE_CONTENT} LIKE ?", f"%{word}%") for word in sieve.words),
    ]
    used = [(condition, value) for condition, value in conditions if value]
    where = "".join(f" AND {condition}" for condition, _ in used)
    query = f"SELECT seq, CAST(line AS BLOB) FROM audit WHERE seq BETWEEN ? AND ?{where} ORDER BY seq DESC LIMIT ?"
    return database.execute(query, first, last, *(value for _, value in used), most)


def _text_after(key: str, length: int) -> str:
    start = f'"{key}":"'
    return f"CAST(substr(line, instr(line, CAST('{start}' AS BLOB)) + {len(start)}, {length}) AS TEXT)"


class AuditLog:
    def __init__(self, database: Database, identity: Identity) -> None:
        self._database, self._party, self._key = database, identity.name, identity.log_key

    def adopt(self, identity: Identity) -> None:
        """Sign with the key that a newly pinned roster asks for."""
        self._key = identity.log_key

    @property
    def head(self) -> Head:
        rows = self._database.execute("SELECT seq, hash FROM audit ORDER BY seq DESC LIMIT 1")
        return Head(*rows[0]) if rows else audit.START

    def append(
        self, event: Event, about: Run | None = None, *, content: object = None, own: object = None, **fields: Any
    ) -> None:
        """`fields` are those of `Entry`. `own` is a contribution that stays out of exports."""
        if about:
            fields |= {"run": about.id, "study": about.study.digest, "study_name": about.study.name}
        if content is not None:
            fields["content"] = msgspec.Raw(codec.to_json(content))
        with self._database.in_transaction():
            record = self._sign(self.head, event, own, **fields)
            self._database.execute(
                "INSERT INTO audit VALUES (?, ?, ?, ?)",
                *(record.entry.seq, record.head.hash, record.entry.run, record.line(with_own_contribution=True)),
            )

    def exported(self) -> Iterator[Record]:
        """The whole log, then a signed checkpoint, without which a cut-off copy would pass for whole."""
        head, checkpoint = self._checkpoint()
        yield from read_records(self._database, last=head.seq)
        yield checkpoint

    def exported_without_content(self) -> Iterator[Record]:
        """The same with no content or free text. An entry of format 1 gives way to a stand-in, signed now."""
        return filter(None, (audit.without_details(record, self._key) for record in self.exported()))

    def export(self, file: BinaryIO, with_own_contributions: bool = False) -> None:
        if not with_own_contributions:
            file.writelines(record.line() + b"\n" for record in self.exported())
            return
        head, checkpoint = self._checkpoint()
        file.writelines(line + b"\n" for _, _, line in read_rows(self._database, 1, head.seq))
        file.write(checkpoint.line() + b"\n")

    def _checkpoint(self) -> tuple[Head, Record]:
        with self._database.transaction():  # dated later, it would seem to disown what was sent meanwhile
            head = self.head
            return head, self._sign(head, "checkpoint")

    def _sign(self, head: Head, event: Event, own: object = None, **fields: Any) -> Record:
        entry = Entry(
            format=audit.FORMAT,
            party=self._party,
            seq=head.seq + 1,
            previous=head.hash,
            key=self._key.fingerprint,
            time=timestamp(),
            event=event,
            **fields,
        )
        return audit.sign(entry, self._key, own)
