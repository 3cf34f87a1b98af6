"""A queue in memory, for a federation in one process. It carries the same sealed bytes as RabbitMQ would."""

from collections import deque
from collections.abc import Iterable

from kmrelay.mail.mailroom import Party


class InProcessQueue:
    def __init__(self, parties: Iterable[Party]) -> None:
        self.parties = {party.mail.identity.name: party for party in parties}
        self.waiting: deque[tuple[str, bytes]] = deque()

    def publish(self, recipient: str, envelope: bytes) -> None:
        self.waiting.append((recipient, envelope))

    def collect(self) -> None:
        for party in self.parties.values():
            party.tick()
            party.mail.outbox.flush(self.publish)

    def deliver_next(self) -> None:
        recipient, envelope = self.waiting.popleft()
        self.parties[recipient].receive(envelope)
        self.parties[recipient].mail.outbox.flush(self.publish)

    def drain(self) -> None:
        """Deliver until nobody has anything left to say."""
        self.collect()
        while self.waiting:
            self.deliver_next()
