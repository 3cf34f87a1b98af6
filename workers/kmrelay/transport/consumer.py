"""A Celery worker on one party's queue, with no right but to read it and no task but one."""

import os
import ssl
import time
import uuid
from collections.abc import Callable
from typing import Any

from celery import Celery
from celery.exceptions import Reject
from celery.worker import state
from celery.worker.consumer import Consumer
from kombu import Queue

from kmrelay.transport import task_body
from kmrelay.transport.frames import bodies_only
from kmrelay.transport.settings import Broker
from kmrelay_protocol.errors import BrokerError

Handle = Callable[[bytes], bool]
"""Takes a message's body. True means that it is safely stored; False hands it back to the broker."""

_RECONNECT_PAUSE_SECONDS = 1


class _GuardedConsumer(Consumer):  # type: ignore[misc]
    """No events, gossip, remote control or delayed delivery: each needs broker rights, and each takes orders."""

    class Blueprint(Consumer.Blueprint):  # type: ignore[misc]
        default_steps = (
            "celery.worker.consumer.connection:Connection",
            "celery.worker.consumer.tasks:Tasks",
            "celery.worker.consumer.consumer:Evloop",
        )

    consuming = False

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
        app.conf.update(_settings(broker, queue))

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
        self._controller.timer.call_repeatedly(0.25, lambda: None)  # idle, the loop would see a `stop` only after 10 s

    @property
    def is_consuming(self) -> bool:
        return bool(self._controller.consumer.consuming)

    def run(self) -> None:
        """Reconnects without end. After `stop`, returns once the message in hand is stored."""
        self._controller.start()
        if self._controller.exitcode:
            raise BrokerError("The Celery worker failed; the log above says how. Nothing is lost: start it again.")

    def stop(self) -> None:
        """Safe in a signal handler, and from any thread."""
        state.should_stop = 0


def _settings(broker: Broker, queue: str) -> dict[str, Any]:
    address = broker.address()
    tls = {
        "ca_certs": broker.ca_file,
        "certfile": broker.cert_file,
        "keyfile": broker.key_file,
        "cert_reqs": ssl.CERT_REQUIRED,
        "server_hostname": address.host,  # without it, py-amqp accepts any host's certificate
    }
    return {
        "broker_url": f"amqp://{address}",
        "broker_use_ssl": tls if address.tls else False,
        "broker_login_method": "PLAIN" if address.user else "EXTERNAL",
        "broker_transport_options": {
            "userid": address.user,
            "password": address.password,
            "virtual_host": address.vhost,
            "frame_handler": bodies_only,
        },
        "broker_heartbeat": 60,
        "broker_connection_timeout": 10,
        "broker_connection_max_retries": None,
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
