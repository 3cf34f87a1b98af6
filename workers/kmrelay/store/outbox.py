"""Envelopes that are logged but not yet known to have arrived.

A broker's confirm is not enough, since a broker can lose its queues. An envelope is repeated, always the same bytes
and ever more rarely, until its recipient acknowledges it. An ack itself leaves once the broker has it: if it is lost,
the repeat of what it answers brings it back.
"""

import time
from collections.abc import Callable

from kmrelay.store.audit_log import AuditLog
from kmrelay.store.database import Database
from kmrelay_protocol.envelope import sha256

Publish = Callable[[str, bytes], None]
"""Hand an envelope to a recipient's queue and return once that is confirmed; otherwise raise BrokerError."""

_MOST_DOUBLINGS = 8
_MOST_ATTEMPTS = 1000  # about six months at the default pace


def unacknowledged(database: Database, run: str) -> list[tuple[str, str]]:
    """The kind and recipient of each envelope of a run that may not have arrived."""
    return database.execute("SELECT kind, recipient FROM outbox WHERE run = ? AND kind != 'ack'", run)


class Outbox:
    def __init__(self, database: Database, log: AuditLog, resend_seconds: float) -> None:
        self._database, self._log, self._resend_seconds = database, log, resend_seconds

    def add(self, envelope: bytes, run: str, kind: str, recipient: str, sent_before: bool = False) -> None:
        self._database.execute(
            "INSERT OR IGNORE INTO outbox (sha256, run, kind, recipient, attempts, due, envelope) "
            "VALUES (?, ?, ?, ?, ?, 0, ?)",
            *(sha256(envelope), run, kind, recipient, int(sent_before), envelope),
        )

    def acknowledge(self, digest: str, recipient: str) -> bool:
        query = "DELETE FROM outbox WHERE sha256 = ? AND recipient = ? RETURNING id"
        return bool(self._database.execute(query, digest, recipient))

    def abandon(self, run: str, kind: str, reason: str) -> None:
        query = "SELECT sha256 FROM outbox WHERE run = ? AND kind = ?"
        for (digest,) in self._database.execute(query, run, kind):
            self._abandon(digest, reason)

    def __len__(self) -> int:
        return int(self._database.value("SELECT count(*) FROM outbox"))

    def flush(self, publish: Publish) -> None:
        """Publish what is due. Each repeat is logged before it leaves; the first copy was logged when it was sealed."""
        for (digest,) in self._database.execute("SELECT sha256 FROM outbox WHERE due <= ? ORDER BY id", time.time()):
            with self._database.transaction():
                query = "SELECT run, kind, recipient, attempts, envelope FROM outbox WHERE sha256 = ?"
                if not (rows := self._database.execute(query, digest)):
                    continue
                run, kind, recipient, attempts, envelope = rows[0]
                if attempts >= _MOST_ATTEMPTS:
                    self._abandon(digest, f"not acknowledged after {attempts} attempts")
                    continue
                if attempts:
                    self._log.append("resent", run=run, peer=recipient, size=len(envelope), sha256=digest)
                patience = self._resend_seconds * 2 ** min(attempts, _MOST_DOUBLINGS)
                # Should the publish fail or the process die, the next try comes soon.
                self._postpone(digest, attempts + 1, min(2.0**attempts, patience))
            publish(recipient, envelope)
            if kind == "ack":
                self.acknowledge(digest, recipient)
            else:
                self._postpone(digest, attempts + 1, patience)

    def _postpone(self, digest: str, attempts: int, seconds: float) -> None:
        query = "UPDATE outbox SET attempts = ?, due = ? WHERE sha256 = ?"
        self._database.execute(query, attempts, time.time() + seconds, digest)

    def _abandon(self, digest: str, reason: str) -> None:
        [(run, recipient)] = self._database.execute(
            "DELETE FROM outbox WHERE sha256 = ? RETURNING run, recipient", digest
        )
        self._log.append("abandoned", run=run, peer=recipient, sha256=digest, reason=reason)
