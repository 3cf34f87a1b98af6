"""Hold logs against each other, in a temporary database so that memory stays flat.

Every envelope carries its sender's signature over the number and hash of its latest log entry. Whoever logs the
envelope holds that *head*, and the sender can no longer change anything up to it unnoticed.
"""

import hashlib
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import msgspec

from kmrelay.audit.verdict import CheckedLog, Problem, UnmatchedSend
from kmrelay_protocol.audit import Entry, Record
from kmrelay_protocol.audit_check import seconds

_MOST_LISTED = 1000
_CLOCK_DRIFT = 1e-4  # 9 seconds a day, more than a clock left to itself
_UNKNOWN_CLOCK_GAP = 600.0
_TABLES = """
    CREATE TABLE entries (log, seq, hash, time, facts, PRIMARY KEY (log, seq)) WITHOUT ROWID;
    CREATE TABLE abandoned (log, sha256, PRIMARY KEY (log, sha256)) WITHOUT ROWID;
    CREATE TABLE messages (
        log, seq, time, event, sender, recipient, kind, signature, sha256, size, body, head_seq, head_hash);
"""


class CrossCheck:
    """Logs go by number. Add every record, then `compare` the logs that proved whole."""

    def __init__(self) -> None:
        self._database = sqlite3.connect("")  # on disk, and gone when closed
        self._database.executescript(_TABLES)
        self._logs: Mapping[int, CheckedLog] = {}
        self._longest: dict[str | None, int] = {}

    def close(self) -> None:
        self._database.close()

    def add(self, log: int, record: Record) -> None:
        entry, execute, time = record.entry, self._database.execute, seconds(record.entry)
        execute("INSERT INTO entries VALUES (?, ?, ?, ?, ?)", (log, entry.seq, record.head.hash, time, _facts(entry)))
        if entry.event == "abandoned":
            execute("INSERT OR IGNORE INTO abandoned VALUES (?, ?)", (log, str(entry.sha256)))
        elif proof := entry.envelope:
            header, head = proof.header, proof.header.audit_head
            message = (header.sender, header.recipient, header.kind, proof.signature, entry.sha256, str(entry.size))
            row = (log, entry.seq, time, entry.event, *message, _body(record), head.seq, head.hash)
            execute(f"INSERT INTO messages VALUES ({', '.join('?' * len(row))})", row)

    def compare(self, logs: Mapping[int, CheckedLog]) -> tuple[list[Problem], list[str]]:
        """The problems, and notes on what could not be checked. Of one party's exports, the longest speaks for it."""
        self._logs = logs
        ranked = sorted(logs, key=lambda log: (logs[log].entries, logs[log].with_content))
        self._longest = {logs[log].party: log for log in ranked}
        self._database.execute("CREATE TABLE whole (log PRIMARY KEY, party UNIQUE, entries)")
        rows = ((log, party, logs[log].entries) for party, log in self._longest.items())
        self._database.executemany("INSERT INTO whole VALUES (?, ?, ?)", rows)
        self._database.execute("CREATE INDEX by_signature ON messages (signature, log, event)")
        self._database.execute("CREATE INDEX by_sender ON messages (sender, head_seq)")
        problems, notes = [], []
        furthest = "SELECT max(head_seq) + 1 FROM messages WHERE sender = ?"
        for party, log in self._longest.items():
            if problem := self._rewritten(log) or self._unlogged_send(log) or self._shortened(log):
                problems.append(problem)
            elif (reached := self._one(furthest, party)[0] or 0) > logs[log].entries:
                notes.append(
                    f"The log of {party} stops at entry {logs[log].entries}, and other logs show that it went on to "
                    f"at least entry {reached}. An earlier export looks like this, and so does one cut short and "
                    f"backdated: ask {party} for a new one."
                )
        problems += [*self._other_exports(), *self._disagreements()]
        return problems, notes + list(self._absent_peers())

    def matched(self) -> int:
        return int(self._one(f"SELECT count(*) {_SENDS} AND {_fate('received')}")[0])

    def unmatched(self) -> tuple[int, tuple[UnmatchedSend, ...]]:
        rest = f"{_SENDS} AND NOT {_fate('received')}"
        query = f"""
            SELECT s.sender, s.seq, s.recipient, s.kind, s.sha256, CASE
                WHEN {_fate("refused")} THEN 'refused'
                WHEN EXISTS (SELECT 1 FROM abandoned WHERE log = s.log AND sha256 = s.sha256) THEN 'abandoned'
                WHEN s.time >= (SELECT time FROM entries WHERE log = theirs.log AND seq = theirs.entries + 1)
                    THEN 'sent after the recipient''s export'
                ELSE 'not received yet' END
            {rest} ORDER BY s.log, s.seq LIMIT {_MOST_LISTED}"""
        listed = tuple(UnmatchedSend(*row) for row in self._database.execute(query))
        return self._one(f"SELECT count(*) {rest}")[0], listed

    def _rewritten(self, log: int) -> Problem | None:
        own = self._logs[log]
        heads = (
            "FROM messages m JOIN whole holder USING (log) JOIN entries e ON e.log = ? AND e.seq = m.head_seq "
            "WHERE m.sender = ? AND m.head_seq <= ? AND e.hash"
        )
        query = f"SELECT m.head_seq, holder.party, m.seq {heads} != m.head_hash ORDER BY m.head_seq, m.log = e.log"
        if not (row := self._one(query, log, own.party, own.entries)):
            return None
        last, holder, held_at = row
        query = f"SELECT max(m.head_seq) {heads} = m.head_hash AND m.log != e.log"
        first = (self._one(query, log, own.party, last)[0] or 0) + 1
        return Problem(
            own.file,
            last,
            f"{own.party} rewrote its history {f'between entries {first} and' if first < last else 'at entry'} {last}, "
            f"or went back to a backup: entry {held_at} of {holder} holds its signature on another entry {last}",
        )

    def _unlogged_send(self, log: int) -> Problem | None:
        """A send is logged straight after the head that it carries, so this needs no clock."""
        own = self._logs[log]
        query = """
            SELECT m.head_seq + 1, m.kind, holder.party, m.seq FROM messages m JOIN whole holder USING (log)
            WHERE m.sender = ? AND m.head_seq < ? AND NOT EXISTS (
                SELECT 1 FROM messages s WHERE s.signature = m.signature AND s.log = ? AND s.event = 'sent')
            ORDER BY m.head_seq"""
        if not (row := self._one(query, own.party, own.entries, log)):
            return None
        number, kind, holder, held_at = row
        text = f"entry {number} should record a message ({kind}) that {own.party} signed, and does not"
        return Problem(own.file, number, f"{text}: entry {held_at} of {holder} holds it")

    def _shortened(self, log: int) -> Problem | None:
        """A head past the log's end is honest only if it was signed after the export."""
        own = self._logs[log]
        exported = self._exported(log)
        query = """
            SELECT m.log, min(m.time), m.seq, m.head_seq + 1 FROM messages m JOIN whole USING (log)
            WHERE m.sender = ? AND m.head_seq >= ? GROUP BY m.log"""
        for holder, time, held_at, reached in self._database.execute(query, (own.party, own.entries)).fetchall():
            if time + self._clock_lead(log, holder, exported) < exported:
                return Problem(
                    own.file,
                    own.entries + 1,
                    f"entry {own.entries + 1} and all after it were removed, and the rest signed again: entry "
                    f"{held_at} of {self._logs[holder].party} shows that {own.party} had reached entry {reached} "
                    "before this export (unless a clock was set back, which a new export would show)",
                )
        return None

    def _clock_lead(self, log: int, other: int, when: float) -> float:
        """The most by which `log`'s clock can be ahead of `other`'s: no message arrives before it was sent."""
        query = """
            SELECT min(r.time - s.time + ? * abs(? - r.time)) FROM (
                SELECT * FROM messages WHERE log = ? AND sender = ? AND event = 'received' ORDER BY seq DESC LIMIT 10
            ) r JOIN messages s ON s.signature = r.signature AND s.log = ?"""
        lead = self._one(query, _CLOCK_DRIFT, when, log, self._logs[other].party, other)[0]
        return _UNKNOWN_CLOCK_GAP if lead is None else max(float(lead), 0) + 0.002  # times are cut to milliseconds

    def _other_exports(self) -> Iterator[Problem]:
        for log, own in self._logs.items():
            longest = self._longest[own.party]
            other, end = self._logs[longest], own.entries + 1
            query = (
                "SELECT min(a.seq) FROM entries a JOIN entries b ON b.log = ? AND b.seq = a.seq "
                "WHERE a.log = ? AND a.seq < ? AND (a.hash != b.hash OR a.facts != b.facts)"
            )
            if log != longest and (fork := self._one(query, longest, log, end)[0]):
                text = f"{own.party} signed two histories: entry {fork} is not the same in {other.file}"
                yield Problem(own.file, fork, text)
            elif own.entries < other.entries and self._exported(log) > self._exported(longest):
                text = f"entry {end} and all after it were removed: the earlier export {other.file} has them"
                yield Problem(own.file, end, text)

    def _disagreements(self) -> Iterator[Problem]:
        query = """
            SELECT s.log, min(s.seq), r.seq, s.recipient FROM messages s JOIN whole USING (log)
            JOIN whole theirs ON theirs.party = s.recipient
            JOIN messages r ON r.signature = s.signature AND r.log = theirs.log AND r.event = 'received'
            WHERE s.event = 'sent' AND (r.sha256 != s.sha256 OR r.size != s.size OR r.body != s.body)
            GROUP BY s.log, r.log"""
        for log, number, theirs, recipient in self._database.execute(query):
            text = f"entry {number} and entry {theirs} of {recipient} give different contents for one message"
            yield Problem(self._logs[log].file, number, f"{text}: one of the two parties logged something untrue")

    def _absent_peers(self) -> Iterator[str]:
        query = """
            SELECT DISTINCT CASE event WHEN 'sent' THEN recipient ELSE sender END AS peer
            FROM messages JOIN whole USING (log) WHERE peer NOT IN (SELECT party FROM whole) ORDER BY peer"""
        if absent := [peer for (peer,) in self._database.execute(query)]:
            yield (
                f"Not compared with the logs of {', '.join(absent)}. "
                "Only its partners' logs can show that a party has not rewritten its own."
            )

    def _exported(self, log: int) -> float:
        return float(self._one("SELECT time FROM entries WHERE log = ? ORDER BY seq DESC", log)[0])

    def _one(self, query: str, *values: object) -> Any:
        return self._database.execute(f"{query} LIMIT 1", values).fetchone()


_SENDS = "FROM messages s JOIN whole USING (log) JOIN whole theirs ON theirs.party = s.recipient WHERE s.event = 'sent'"


def _fate(event: str) -> str:
    return f"EXISTS (SELECT 1 FROM messages WHERE signature = s.signature AND log = theirs.log AND event = '{event}')"


def _facts(entry: Entry) -> bytes:
    """Equal for an entry and a stand-in that is true to it."""
    about = (entry.time, entry.event, entry.run, entry.study, entry.peer, entry.size, entry.sha256, entry.code)
    more = (entry.how, entry.count, entry.own_contribution_sha256, entry.envelope and entry.envelope.signature)
    return hashlib.sha256(ascii((about, more)).encode()).digest()[:16]


def _body(record: Record) -> bytes | None:
    """Equal for equal content, even where two releases would spell the JSON differently. None differs from nothing."""
    if record.entry.is_withheld:
        return None
    content = bytes(record.entry.content)
    with suppress(ValueError, RecursionError):
        content = msgspec.json.encode(msgspec.json.decode(content), order="sorted")
    return hashlib.sha256(content).digest()
