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
from kmrelay_protocol.errors import BrokerError

Publish = Callable[[str, bytes], None]
"""Hand an envelope to a recipient's queue and return once that is confirmed; otherwise raise BrokerError."""

_MOST_DOUBLINGS = 8
_MOST_ATTEMPTS, _LONGEST_SECONDS = 1000, 180 * 86400  # an envelope is given up when both have passed
_LONGEST_PAUSE_SECONDS = 30  # after a publish that failed


def unacknowledged(database: Database, run: str) -> list[tuple[str, str]]:
    """The kind and recipient of each envelope of a run that may not have arrived."""
    return database.execute("SELECT kind, recipient FROM outbox WHERE run = ? AND kind != 'ack'", run)


class Outbox:
    def __init__(self, database: Database, log: AuditLog, resend_seconds: float) -> None:
        self._database, self._log, self.resend_seconds = database, log, resend_seconds
        self._paused: dict[str, float] = {}

    def add(self, envelope: bytes, run: str, kind: str, recipient: str, sent_before: bool = False) -> None:
        self._database.execute(
            "INSERT OR IGNORE INTO outbox (sha256, run, kind, recipient, attempts, due, envelope, queued) "
            "VALUES (?, ?, ?, ?, ?, 0, ?, ?)",
            *(sha256(envelope), run, kind, recipient, int(sent_before), envelope, time.time()),
        )

    def acknowledge(self, digest: str, recipient: str) -> float | None:
        """Returns when the envelope was queued, or 0 if that is not known; and None if it awaits no ack."""
        query = "SELECT coalesce(queued, 0) FROM outbox WHERE sha256 = ? AND recipient = ?"
        queued: float | None = self._database.value(query, digest, recipient)
        if queued is not None:
            self._database.execute("DELETE FROM outbox WHERE sha256 = ?", digest)
        return queued

    def hasten(self, recipient: str | None = None, seconds: float = 0) -> None:
        """A fault has ended, so what it may have lost is repeated within `seconds`, however rare the repeats were."""
        query = "UPDATE outbox SET due = ?1 WHERE due > ?1 AND recipient = coalesce(?2, recipient)"
        self._database.execute(query, time.time() + seconds, recipient)

    def abandon(self, run: str, kind: str, reason: str) -> None:
        query = "SELECT sha256 FROM outbox WHERE run = ? AND kind = ?"
        for (digest,) in self._database.execute(query, run, kind):
            self._abandon(digest, reason)

    def __len__(self) -> int:
        return int(self._database.value("SELECT count(*) FROM outbox"))

    def flush(self, publish: Publish, stop: Callable[[], bool] = lambda: False) -> None:
        """Publish what is due, oldest first. After a failure, the recipient's other envelopes wait for the next try."""
        query = "SELECT id, sha256, recipient FROM outbox INDEXED BY outbox_due WHERE due <= ?"
        for _, digest, recipient in sorted(self._database.execute(query, time.time())):
            if stop():
                return
            if time.monotonic() >= self._paused.get(recipient, 0):
                self._send(digest, publish)

    def _send(self, digest: str, publish: Publish) -> None:
        """Each repeat is logged before it leaves. The first copy was logged when it was sealed."""
        with self._database.transaction():
            query = "SELECT run, kind, recipient, attempts, envelope, queued FROM outbox WHERE sha256 = ?"
            if not (rows := self._database.execute(query, digest)):
                return
            run, kind, recipient, attempts, envelope, queued = rows[0]
            if attempts >= _MOST_ATTEMPTS and time.time() - (queued or 0) > _LONGEST_SECONDS:
                self._abandon(digest, f"not acknowledged after {attempts} attempts")
                return
            if attempts:
                self._log.append("resent", run=run, peer=recipient, size=len(envelope), sha256=digest)
            patience = self.resend_seconds * 2 ** min(attempts, _MOST_DOUBLINGS)
            pause = min(2.0 ** min(attempts, _MOST_DOUBLINGS), patience, _LONGEST_PAUSE_SECONDS)
            self._postpone(digest, attempts + 1, pause)  # should the publish fail, or the process die
        try:
            publish(recipient, envelope)
        except BrokerError:
            self._paused[recipient] = time.monotonic() + pause
            raise
        if kind == "ack":
            self.acknowledge(digest, recipient)
        else:
            self._postpone(digest, attempts + 1, patience)

    def _postpone(self, digest: str, attempts: int, seconds: float) -> None:
        query = "UPDATE outbox SET attempts = ?, due = ? WHERE sha256 = ?"
        self._database.execute(query, attempts, time.time() + seconds, digest)

    def _abandon(self, digest: str, reason: str) -> None:
        [(run, recipient)] = self._database.execute("SELECT run, recipient FROM outbox WHERE sha256 = ?", digest)
        self._database.execute("DELETE FROM outbox WHERE sha256 = ?", digest)
        self._log.append("abandoned", run=run, peer=recipient, sha256=digest, reason=reason)
