"""A pika connection to the broker: publishes with confirms, and declares.

Celery's own publisher is not used: it puts the host name and process id in every message.
"""

import logging
import socket
import ssl
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import pika
from pika import exceptions
from pika.adapters.utils.connection_workflow import AMQPConnectorException

from kmrelay.transport import task_body
from kmrelay.transport.settings import Broker
from kmrelay.transport.topology import Topology, broker_name
from kmrelay_protocol.envelope import sha256
from kmrelay_protocol.errors import BrokerError

_FAILURES = (exceptions.AMQPError, AMQPConnectorException, OSError)
_LOAD_DEFINITIONS = "Have the broker's administrator load the output of `kmrelay broker definitions` for this roster."
logging.getLogger("pika").propagate = False  # it logs each failure as several tracebacks; we raise one sentence


class UndeliveredError(BrokerError):
    """The broker is there, but would not take a message for this recipient."""


class Link:
    """For one thread. Every method raises BrokerError when it fails."""

    def __init__(self, broker: Broker, topology: Topology) -> None:
        self.address, self._topology = broker.address(), topology
        address = self.address
        self._parameters = pika.ConnectionParameters(
            host=address.host,
            port=address.port,
            virtual_host=address.vhost,
            credentials=pika.PlainCredentials(address.user, address.password)
            if address.user
            else pika.credentials.ExternalCredentials(),
            ssl_options=pika.SSLOptions(broker.tls_context(), address.host) if address.tls else None,
            heartbeat=60,
            blocked_connection_timeout=30,
        )
        self._connection: Any = None
        self._channel: Any = None

    def keep_open(self) -> None:
        """Connect, or answer the heartbeats of the connection that there is."""
        with self._explaining():
            if self._connection is not None:
                self._connection.process_data_events(0)
                return
            with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
                self._connection = pika.BlockingConnection(self._parameters)
            self._channel = self._connection.channel()
            self._channel.confirm_delivery()

    def publish(self, recipient: str, envelope: bytes) -> None:
        """Never tries twice: the outbox does, and logs each try."""
        properties = pika.BasicProperties(
            content_type=task_body.CONTENT_TYPE,
            content_encoding="binary",
            headers={"task": task_body.TASK, "id": sha256(envelope)},
            delivery_mode=2,
        )
        with self._explaining():
            try:
                self._channel.basic_publish(
                    self._topology.exchange, broker_name(recipient), task_body.wrap(envelope), properties, True
                )
            except exceptions.UnroutableError:
                raise UndeliveredError(f"The broker has no queue for {recipient}. {_LOAD_DEFINITIONS}") from None
            except exceptions.NackError:
                raise UndeliveredError(f"The queue of {recipient} is full. Its daemon must be started.") from None

    def probe(self, party: str) -> tuple[int, int]:
        """A party's queue's messages and consumers. The right to write is not tried: nothing is sent unlogged."""
        queue = self._topology.queue(party).name
        with self._explaining():
            self._channel.exchange_declare(self._topology.exchange, passive=True)
            found = self._channel.queue_declare(queue, passive=True).method
            if not found.message_count and (delivery := self._channel.basic_get(queue)[0]):
                self._channel.basic_nack(delivery.delivery_tag, requeue=True)  # it came in that very instant
        return found.message_count, found.consumer_count

    def declare(self) -> None:
        with self._explaining():
            for name, kind in self._topology.exchanges.items():
                self._channel.exchange_declare(name, kind, durable=True)
            for queue in self._topology.queues:
                self._channel.queue_declare(queue.name, durable=True, arguments=queue.arguments)
                self._channel.queue_bind(queue.name, queue.exchange, queue.routing_key)

    def delete(self) -> None:
        with self._explaining():
            for queue in self._topology.queues:
                self._channel.queue_delete(queue.name)
            for name in self._topology.exchanges:
                self._channel.exchange_delete(name)

    def close(self) -> None:
        connection, self._connection = self._connection, None
        if connection is not None:
            with suppress(*_FAILURES):
                connection.close()

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except _FAILURES as error:
            connected = self._connection is not None
            self.close()
            raise BrokerError(f"The broker at {self.address} {self._explain(error, connected)}") from None

    def _explain(self, error: Exception, connected: bool) -> str:
        if isinstance(error, exceptions.ChannelClosedByBroker):
            return f"refused: {error.reply_text}. {_LOAD_DEFINITIONS}"
        if isinstance(error, exceptions.ConnectionBlockedTimeout):
            return "takes no messages: it is short of memory or disk. Tell its administrator."
        if connected:
            return "closed the connection. Check that it is running."
        if isinstance(error, ssl.SSLCertVerificationError):
            return f"is not trusted: {error.verify_message.rstrip('.')}. Check ca_file, and the host name in the URL."
        if isinstance(error, exceptions.ProbableAuthenticationError | exceptions.AuthenticationError):
            login = "the user and password in the URL" if self.address.user else "the common name in cert_file"
            return f"refused the login. Check {login} against the broker's users."
        if isinstance(error, exceptions.ProbableAccessDeniedError):
            return f"gives no access to the virtual host {self.address.vhost!r}. Check the end of the URL."
        if isinstance(error, ssl.SSLError | exceptions.IncompatibleProtocolError):
            return "broke off the handshake. Check amqp:// or amqps://, the port, and that it trusts cert_file."
        if isinstance(error, socket.gaierror):
            return "cannot be found. Check the host name in the URL."
        return "does not answer. Check the URL, the firewall, and that RabbitMQ is running."
