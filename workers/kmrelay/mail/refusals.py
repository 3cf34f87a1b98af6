"""Log every refusal, without letting a flood fill the disk.

Each hour has room for a fixed number of full entries. Past that, refusals are counted by reason, and the counts enter
the log when the hour ends. Strangers, repeats and members' new envelopes have separate budgets, so junk cannot hide
a member's misbehaviour.
"""

import logging
import time

import msgspec

from kmrelay.store.audit_log import AuditLog, timestamp
from kmrelay.store.database import Database
from kmrelay.store.documents import Collection
from kmrelay_protocol.envelope import Proof, sha256
from kmrelay_protocol.errors import RefusalError
from kmrelay_protocol.rules import Run

ENTRIES_PER_HOUR = 500
_logger = logging.getLogger("kmrelay")


class _Hour(msgspec.Struct):
    budget: str
    began: float
    logged: int = 0
    counted: dict[str, int] = {}


class Refusals:
    def __init__(self, database: Database, log: AuditLog) -> None:
        self._database, self._log = database, log
        self._hours = Collection(database, "refusals", _Hour)
        self.last_unknown_key: tuple[float, str] | None = None

    def record(self, refusal: RefusalError, data: bytes, proof: Proof | None = None, run: Run | None = None) -> bool:
        """Returns whether the refusal got an entry of its own."""
        budget = "strangers" if proof is None else "repeats" if refusal.code == "replay" else "members"
        if refusal.code == "unknown-key":
            self.last_unknown_key = time.time(), str(refusal)
        with self._database.transaction():
            self.close_hours()
            hour = next((hour for hour in self._hours.active() if hour.budget == budget), _Hour(budget, time.time()))
            in_full = hour.logged < ENTRIES_PER_HOUR
            if in_full:
                hour.logged += 1
                peer = proof.header.sender if proof else None
                message = {"size": len(data), "sha256": sha256(data), "envelope": proof}
                self._log.append("refused", run, peer=peer, code=refusal.code, reason=str(refusal), **message)
                _logger.warning("refused", extra={"fields": {"code": refusal.code, "reason": str(refusal)}})
            else:
                hour.counted[refusal.code] = hour.counted.get(refusal.code, 0) + 1
            self._hours.put(budget, hour, active=True)
        return in_full

    def close_hours(self, now: bool = False) -> None:
        """With `now`, write out the counts of the hours still under way as well."""
        with self._database.transaction():
            for hour in self._hours.active():
                over = not 0 <= time.time() - hour.began < 3600
                if hour.counted and (over or now):
                    reason = f"further messages refused since {timestamp(hour.began)}, too many to list singly"
                    self._log.append(
                        "suppressed", count=sum(hour.counted.values()), reason=reason, content=hour.counted
                    )
                if over or now:
                    self._hours.put(hour.budget, _Hour(hour.budget, hour.began, hour.logged), active=not over)
