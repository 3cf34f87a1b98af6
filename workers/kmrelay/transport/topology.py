"""A federation's exchange and queues on RabbitMQ, and who may touch which."""

import hashlib
import re
from dataclasses import dataclass
from typing import Any

from kmrelay_protocol.roster import Roster

_QUEUE_BYTES = 256 * 2**20
_DEAD_BYTES = 64 * 2**20
_DELIVERY_LIMIT = 20


def broker_name(party: str) -> str:
    """A party's user, routing key and queue suffix: its own name, if that is safe in all three."""
    if re.fullmatch(r"[a-z0-9][a-z0-9-]{0,63}", party) and party != "guest":
        return party
    stem = "-".join(re.findall("[a-z0-9]+", party.lower()))[:40]
    return f"{stem}_{hashlib.sha256(party.encode()).hexdigest()[:16]}"


@dataclass(frozen=True)
class Queue:
    name: str
    exchange: str
    routing_key: str
    arguments: dict[str, Any]


@dataclass(frozen=True)
class Topology:
    roster: Roster

    @property
    def exchange(self) -> str:
        return f"kmrelay.{self.roster.federation}"

    @property
    def dead_letters(self) -> str:
        """Names both an exchange and its queue. No party's name can give a colon."""
        return f"{self.exchange}:dead"

    @property
    def exchanges(self) -> dict[str, str]:
        return {self.exchange: "direct", self.dead_letters: "fanout"}

    def queue(self, party: str) -> Queue:
        """A full queue refuses new messages rather than filling the broker's disk. The sender's outbox tries again."""
        arguments = {
            "x-queue-type": "quorum",
            "x-max-length-bytes": _QUEUE_BYTES,
            "x-max-length": 100_000,
            "x-overflow": "reject-publish",
            "x-delivery-limit": _DELIVERY_LIMIT,
            "x-dead-letter-exchange": self.dead_letters,
        }
        return Queue(f"{self.exchange}.{broker_name(party)}", self.exchange, broker_name(party), arguments)

    @property
    def queues(self) -> list[Queue]:
        limits = {"x-queue-type": "quorum", "x-max-length-bytes": _DEAD_BYTES, "x-max-length": 10_000}
        dead = Queue(self.dead_letters, self.dead_letters, "", limits)
        return [dead, *(self.queue(party.name) for party in self.roster.parties)]

    def definitions(self, vhost: str) -> dict[str, Any]:
        """For RabbitMQ's `load_definitions`. Users have no password: each logs in with its client certificate."""
        parties = self.roster.parties
        durable = {"vhost": vhost, "durable": True, "auto_delete": False}
        return {
            "vhosts": [{"name": vhost}],
            "users": [{"name": broker_name(party.name), "password_hash": "", "tags": []} for party in parties],
            # An import never removes anything, so a party that has left must be given no rights in so many words.
            "permissions": [
                {
                    "user": broker_name(party.name),
                    "vhost": vhost,
                    "configure": "^$",
                    "write": _exactly(self.exchange) if party.current else "^$",
                    "read": _exactly(self.queue(party.name).name) if party.current else "^$",
                }
                for party in parties
            ],
            "exchanges": [
                {"name": name, "type": kind, "internal": False, "arguments": {}, **durable}
                for name, kind in self.exchanges.items()
            ],
            "queues": [{"name": queue.name, "arguments": queue.arguments, **durable} for queue in self.queues],
            "bindings": [
                {
                    "source": queue.exchange,
                    "vhost": vhost,
                    "destination": queue.name,
                    "destination_type": "queue",
                    "routing_key": queue.routing_key,
                    "arguments": {},
                }
                for queue in self.queues
            ],
        }


def _exactly(name: str) -> str:
    return f"^{re.escape(name)}$"
