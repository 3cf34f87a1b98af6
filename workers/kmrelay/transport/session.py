"""One pika connection, driven from the caller's thread, on which no wait is without a limit.

pika's own blocking connection would wait for ever for a confirm, and for any answer while the broker has an alarm.
"""

import logging
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import pika
from pika.adapters.select_connection import IOLoop
from pika.adapters.utils import connection_workflow as workflow

from kmrelay.transport.route import CONNECT_SECONDS, Route
from kmrelay.transport.settings import Address

FAILURES = (pika.exceptions.AMQPError, workflow.AMQPConnectorException, OSError)
ANSWER_SECONDS = 15.0
_FAREWELL_SECONDS = 2
logging.getLogger("pika").propagate = False  # it logs each failure as several tracebacks; we raise one sentence


class AlarmError(Exception):
    """The broker has stopped reading from us. The session stays open, and hears when the alarm is over."""


def parameters(route: Route, address: Address) -> Any:
    hop = route.first_hop(address)
    return pika.ConnectionParameters(
        host=hop.host,
        port=hop.port,
        virtual_host=address.vhost,
        credentials=pika.PlainCredentials(address.user, address.password)
        if address.user
        else pika.credentials.ExternalCredentials(),
        ssl_options=pika.SSLOptions(route.contexts[address], address.host) if address.tls else None,
        heartbeat=60,
        socket_timeout=CONNECT_SECONDS / 2,
        stack_timeout=CONNECT_SECONDS,
    )


class Session:
    """Every method raises one of FAILURES, after which the session is fit only to be closed, or AlarmError."""

    def __init__(self, route: Route, address: Address) -> None:
        self._loop, self._failure, self._alarm = IOLoop(), list[BaseException](), False
        self._loop.activate_poller()
        outcome: list[Any] = []
        pika.SelectConnection.create_connection([parameters(route, address)], outcome.append, self._loop)
        while not outcome:  # pika limits the time of each stage
            self._turn(1)
        if isinstance(outcome[0], BaseException):
            self._loop.close()
            raise _cause(outcome[0])
        self._connection = outcome[0]
        self._connection.add_on_close_callback(self._on_close)
        self._connection.add_on_connection_blocked_callback(lambda *_: setattr(self, "_alarm", True))
        self._connection.add_on_connection_unblocked_callback(lambda *_: setattr(self, "_alarm", False))

    def channel(self) -> Any:
        channel = self.ask(lambda callback: self._connection.channel(on_open_callback=callback))
        channel.add_on_close_callback(self._on_close)
        return channel

    def ask(self, request: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        """Call a method of pika's that takes a `callback`, and return the broker's answer."""
        answers: list[Any] = []
        request(*arguments, **options, callback=answers.append)
        self.wait(lambda: answers)
        return answers[0]

    def wait(self, done: Callable[[], object], extra_seconds: float = 0) -> None:
        deadline = time.monotonic() + ANSWER_SECONDS + extra_seconds
        while not done():
            self._raise_trouble()
            left = deadline - time.monotonic()
            self._turn(max(left, 0))
            if left <= 0 and not done():
                raise TimeoutError

    def poll(self) -> None:
        """Send and answer heartbeats, and take in the broker's notices."""
        self._turn(0)
        self._raise_trouble()

    def close(self) -> None:
        with suppress(*FAILURES):
            self._connection.close()
        deadline = time.monotonic() + (0 if self._alarm else _FAREWELL_SECONDS)
        while not self._connection.is_closed and (left := deadline - time.monotonic()) > 0:
            self._turn(left)
        if not self._connection.is_closed:
            self._connection._terminate_stream(TimeoutError())  # pika has no public way to hang up
            self._turn(0)
        self._loop.close()

    def _on_close(self, _: Any, reason: BaseException) -> None:
        self._failure.append(reason)

    def _raise_trouble(self) -> None:
        if self._failure:
            raise self._failure[0]
        if self._alarm:
            raise AlarmError

    def _turn(self, seconds: float) -> None:
        timer = self._loop.call_later(seconds, lambda: None)
        self._loop.poll()
        self._loop.process_timeouts()
        self._loop.remove_timeout(timer)


def _cause(error: Any) -> BaseException:
    """Of a host's several addresses, the one that answered says most."""
    if isinstance(error, workflow.AMQPConnectionWorkflowFailed):
        error = min(error.exceptions, key=lambda each: isinstance(each, workflow.AMQPConnectorSocketConnectError))
    cause: BaseException = error.exception if isinstance(error, workflow.AMQPConnectorPhaseErrorBase) else error
    return cause
