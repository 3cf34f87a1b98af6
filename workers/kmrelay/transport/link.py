"""A party's pika connection to the broker: publishes with confirms, watches for alarms, and declares.

Celery's own publisher is not used: it puts the host name and process id in every message.
"""

import ssl
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from typing import Any

import pika
from pika import exceptions

from kmrelay.transport import task_body
from kmrelay.transport.route import Route
from kmrelay.transport.session import FAILURES, AlarmError, Session
from kmrelay.transport.settings import Broker
from kmrelay.transport.topology import Topology, broker_name
from kmrelay_protocol.envelope import sha256
from kmrelay_protocol.errors import BrokerError

_LOAD_DEFINITIONS = "Have the broker's administrator load the output of `kmrelay broker definitions` for this roster."
_SOUNDING_SECONDS = 5
_SLOWEST_BYTES_PER_SECOND = 50_000
_ACCESS_REFUSED = 403


class UndeliveredError(BrokerError):
    """The broker is there, but would not take a message for this recipient."""


class Link:
    """For one thread. Every method raises BrokerError when it fails. `address` is the node in use, or to try next."""

    def __init__(self, broker: Broker, topology: Topology) -> None:
        self._route, self._topology = Route(broker), topology
        self.address = self._route.addresses[0]
        self._session: Session | None = None
        self._channel: Any = None
        self._sounder: Any = None
        self._sounded: float | None = None
        self._published = 0
        self._confirms: dict[int, Any] = {}
        self._returned: set[bytes] = set()

    @property
    def certificate_expires(self) -> datetime | None:
        return self._route.certificate_expires

    def reconfigure(self, broker: Broker) -> None:
        """Hang up if the settings or certificates have changed. Unusable ones raise InputError, and change nothing."""
        if (route := self._route.renewed(broker)) is not self._route:
            self.close()
            self._route, self.address = route, route.addresses[0]

    def keep_open(self) -> None:
        """Connect to the first node that will, or answer the heartbeats of the connection that there is."""
        if self._session is None:
            self._connect()
        with self._explaining() as session:
            session.poll()

    def watch(self) -> bool:
        """`keep_open`, and fail while the broker takes no messages. True once, whenever it has begun to take them."""
        self.keep_open()
        last = self._sounded
        if last is None or time.monotonic() - last > _SOUNDING_SECONDS:
            self._sound()
        return last is None

    def publish(self, recipient: str, envelope: bytes) -> None:
        """Never tries twice: the outbox does, and logs each try."""
        body = task_body.wrap(envelope)
        properties = pika.BasicProperties(
            content_type=task_body.CONTENT_TYPE,
            content_encoding="binary",
            headers={"task": task_body.TASK, "id": sha256(envelope)},
            delivery_mode=2,
        )
        self._confirms.clear()
        self._returned.clear()
        with self._explaining() as session:
            self._channel.basic_publish(self._topology.exchange, broker_name(recipient), body, properties, True)
            self._published += 1
            session.wait(lambda: self._published in self._confirms, len(body) / _SLOWEST_BYTES_PER_SECOND)
        if body in self._returned:
            raise UndeliveredError(f"The broker has no queue for {recipient}. {_LOAD_DEFINITIONS}")
        if isinstance(self._confirms[self._published], pika.spec.Basic.Nack):
            raise UndeliveredError(
                f"The queue of {recipient} is full, or its nodes are down. Its daemon, or they, must be started."
            )

    def probe(self, party: str) -> tuple[int, int] | None:
        """Try a party's rights. Returns its queue's messages and consumers, or None if the broker will not say."""
        queue, deliveries = self._topology.queue(party).name, list[Any]()
        self._sound()
        with self._explaining() as session:
            try:
                found = session.ask(self._channel.queue_declare, queue, passive=True).method
            except exceptions.ChannelClosedByBroker as error:
                if error.reply_code != _ACCESS_REFUSED:
                    raise
                self.close()
                return None  # RabbitMQ 4.2.6 and 4.3.0 tell only those who may configure the queue
            if not found.message_count:
                self._channel.add_callback(lambda _: deliveries.append(None), [pika.spec.Basic.GetEmpty])
                self._channel.basic_get(queue, lambda _, delivery, *__: deliveries.append(delivery))
                session.wait(lambda: deliveries)
                self.close()  # hands back a message that came in that very instant
        return found.message_count, found.consumer_count

    def declare(self) -> None:
        with self._explaining() as session:
            for name, kind in self._topology.exchanges.items():
                session.ask(self._channel.exchange_declare, name, kind, durable=True)
            for queue in self._topology.queues:
                session.ask(self._channel.queue_declare, queue.name, durable=True, arguments=queue.arguments)
                session.ask(self._channel.queue_bind, queue.name, queue.exchange, queue.routing_key)

    def delete(self) -> None:
        with self._explaining() as session:
            for queue in self._topology.queues:
                session.ask(self._channel.queue_delete, queue.name)
            for name in self._topology.exchanges:
                session.ask(self._channel.exchange_delete, name)

    def close(self) -> None:
        session, self._session, self._sounder, self._sounded = self._session, None, None, None
        if session is not None:
            session.close()

    def _connect(self) -> None:
        failures = {}
        for address in self._route.turns(self.address):
            self.address = address
            try:
                self._session = Session(self._route, address)
                break
            except FAILURES as error:
                failures[address] = f"The broker at {address} {self._why_not_connected(error)}"
        else:
            raise BrokerError(" ".join(failures[address] for address in self._route.addresses))
        with self._explaining() as session:
            self._channel, self._published = session.channel(), 0
            self._channel.add_on_return_callback(lambda _, __, ___, body: self._returned.add(body))
            session.ask(self._channel.confirm_delivery, self._on_confirm)

    def _on_confirm(self, frame: Any) -> None:
        self._confirms[frame.method.delivery_tag] = frame.method

    def _sound(self) -> None:
        """RabbitMQ tells only a publisher of an alarm. So begin to publish no bytes to nobody, and roll that back."""
        with self._explaining() as session:
            if self._sounder is None:
                self._sounder = session.channel()
                session.ask(self._sounder.tx_select)
            self._sounder.basic_publish(self._topology.exchange, "", b"")
            session.ask(self._sounder.tx_rollback)
        self._sounded = time.monotonic()

    @contextmanager
    def _explaining(self) -> Iterator[Session]:
        place = f"The broker at {self.address}"
        if self._session is None:
            raise BrokerError(f"{place} closed the connection. Check that it is running.")
        try:
            yield self._session
        except AlarmError:
            self._sounded = None
            raise BrokerError(
                f"{place} takes no messages: it is short of memory or disk. Tell its administrator."
            ) from None
        except FAILURES as error:
            self.close()
            if isinstance(error, exceptions.ChannelClosedByBroker):
                raise BrokerError(f"{place} refused: {error.reply_text}. {_LOAD_DEFINITIONS}") from None
            self.address = self._route.turns(self.address)[1 % len(self._route.addresses)]
            fault = "stopped answering" if isinstance(error, TimeoutError) else "closed the connection"
            raise BrokerError(f"{place} {fault}. Check that it is running.") from None

    def _why_not_connected(self, error: BaseException) -> str:
        if isinstance(error, exceptions.ProbableAuthenticationError | exceptions.AuthenticationError):
            login = "the user and password in the URL" if self.address.user else "the common name in cert_file"
            return f"refused the login. Check {login} against the broker's users."
        if isinstance(error, exceptions.ProbableAccessDeniedError):
            return f"gives no access to the virtual host {self.address.vhost!r}. Check the end of the URL."
        return self._route.explain(ssl.SSLError() if isinstance(error, exceptions.IncompatibleProtocolError) else error)
