"""A Celery worker on one party's queue, with no right but to read it and no task but one."""

import logging
import os
import time
import uuid
from collections.abc import Callable
from typing import Any

from amqp.exceptions import AMQPError
from celery import Celery
from celery.exceptions import Reject
from celery.worker import state
from celery.worker.consumer import Consumer
from kombu import Queue

from kmrelay.transport import task_body
from kmrelay.transport.reading import connection_to
from kmrelay.transport.route import Route
from kmrelay.transport.settings import Address, Broker
from kmrelay_protocol.errors import BrokerError

Handle = Callable[[bytes], bool]
"""Takes a message's body. True means that it is safely stored; False hands it back to the broker."""

_RECONNECT_PAUSE_SECONDS = 1
_logger = logging.getLogger("celery.worker.consumer")


class _GuardedConsumer(Consumer):  # type: ignore[misc]
    """No events, gossip, remote control or delayed delivery: each needs broker rights, and each takes orders."""

    class Blueprint(Consumer.Blueprint):  # type: ignore[misc]
        default_steps = (
            "celery.worker.consumer.connection:Connection",
            "celery.worker.consumer.tasks:Tasks",
            "celery.worker.consumer.consumer:Evloop",
        )

    route: Route
    route_in_use: Route | None = None
    address: Address | None = None
    trouble: str | None = None
    consuming = False
    connections = 0

    def connection_for_read(self, heartbeat: float | None = None) -> Any:
        """Try the nodes in turn, without end, and without kombu's pauses, which grow to half a minute."""
        while True:
            route, failures = self.route, {}
            for address in route.turns(self.address):
                state.maybe_shutdown()
                connection = connection_to(route, address)
                try:
                    connection.ensure_connection(max_retries=0, reraise_as_library_errors=False)
                except (AMQPError, OSError) as error:
                    why = f"refused: {error}." if isinstance(error, AMQPError) else route.explain(error)
                    failures[address] = f"The broker at {address} {why}"
                    connection.collect()
                else:
                    self.route_in_use, self.address, self.trouble = route, address, None
                    return connection
            self.trouble = " ".join(failures[address] for address in route.addresses)
            _logger.error("%s", self.trouble)
            for _ in range(2):
                state.maybe_shutdown()
                time.sleep(_RECONNECT_PAUSE_SECONDS)

    def follow_route(self) -> None:
        """On the event loop's timer, from where a connection error makes Celery connect again."""
        if self.consuming and self.route is not self.route_in_use and not state.reserved_requests:
            self.address = None
            raise ConnectionAbortedError("the broker's settings or the certificates have changed")

    def create_task_handler(self) -> Callable[[Any], None]:
        dispatch = super().create_task_handler()

        def on_message(message: Any) -> None:
            """Whatever arrived becomes the one argument of our one task, so Celery interprets none of it."""
            message.body = task_body.wrap(bytes(message.body or b""))
            message.headers = {"task": task_body.TASK, "id": str(uuid.uuid4()), "argsrepr": "", "kwargsrepr": ""}
            message.content_type, message.content_encoding = task_body.CONTENT_TYPE, "binary"
            dispatch(message)

        return on_message

    def on_ready(self) -> None:
        self.consuming = True
        self.connections += 1
        super().on_ready()

    def on_close(self) -> None:
        self.consuming = False
        super().on_close()

    def on_connection_error_after_connected(self, error: Exception) -> None:
        self.consuming = False
        super().on_connection_error_after_connected(error)
        time.sleep(_RECONNECT_PAUSE_SECONDS)  # a missing queue would otherwise be retried in a tight loop


class Worker:
    def __init__(self, broker: Broker, queue: str, handle: Handle) -> None:
        for name in [name for name in os.environ if name.startswith("CELERY_")]:
            del os.environ[name]  # Celery lets another application's settings overrule ours
        app = Celery("kmrelay", fixups=[])
        app.set_default()  # the pool's thread looks its tasks up there
        app.conf.update(_settings(queue))

        def receive(body: bytes) -> None:
            if not handle(body):
                raise Reject(requeue=True)

        app.task(receive, name=task_body.TASK, shared=False)
        self._controller = app.WorkController(
            pool_cls="threads",  # `solo` misses heartbeats during a long step, and then repeats it for ever
            concurrency=1,
            consumer_cls=_GuardedConsumer,
            without_mingle=True,
            without_gossip=True,
            without_heartbeat=True,
        )
        self._consumer: _GuardedConsumer = self._controller.consumer
        self._consumer.route = Route(broker)
        # Without a timer, an idle loop would also see a `stop` only after 10 s.
        self._controller.timer.call_repeatedly(0.25, self._consumer.follow_route)

    @property
    def is_consuming(self) -> bool:
        return self._consumer.consuming

    @property
    def connections(self) -> int:
        """How often it has begun to consume."""
        return self._consumer.connections

    @property
    def trouble(self) -> str | None:
        """Why it cannot connect."""
        return self._consumer.trouble

    def reconfigure(self, broker: Broker) -> None:
        """As `Link.reconfigure`, from any thread. The message in hand is finished first."""
        self._consumer.route = self._consumer.route.renewed(broker)

    def run(self) -> None:
        """Reconnects without end. After `stop`, returns once the message in hand is stored."""
        self._controller.start()
        if self._controller.exitcode:
            raise BrokerError("The Celery worker failed; the log above says how. Nothing is lost: start it again.")

    def stop(self) -> None:
        """Safe in a signal handler, and from any thread."""
        state.should_stop = 0


def _settings(queue: str) -> dict[str, Any]:
    return {
        "broker_url": "amqp://unused.invalid",  # it tells Celery the kind of broker; the consumer connects by its route
        "broker_connection_retry_on_startup": True,
        "broker_channel_error_retry": True,
        "accept_content": [task_body.CONTENT_TYPE],
        "task_queues": [Queue(queue, no_declare=True, queue_arguments={"x-queue-type": "quorum"})],
        "task_default_queue": queue,
        "task_acks_late": True,
        "task_ignore_result": True,
        "worker_prefetch_multiplier": 1,
        "worker_enable_prefetch_count_reduction": False,
        "worker_cancel_long_running_tasks_on_connection_loss": False,
        "worker_enable_remote_control": False,
    }
