"""Run a party against RabbitMQ.

Celery's thread stores each message and only then acknowledges it. A second thread, the pump, does what is due
without a message and publishes from the outbox. Nothing else is kept in memory, so either may die at any point.
"""

import logging
import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from kmrelay.daemon import health
from kmrelay.mail.mailroom import Party
from kmrelay.store.database import STORAGE_ERRORS
from kmrelay.transport import task_body
from kmrelay.transport.consumer import Worker
from kmrelay.transport.link import Link, UndeliveredError
from kmrelay.transport.settings import Broker
from kmrelay.transport.topology import Topology
from kmrelay.version import __version__
from kmrelay_protocol.errors import BrokerError, RefusalError

_TICK_SECONDS = 0.5
_HEARTBEAT_SECONDS = 10
_RETRY_SECONDS = 2
_logger = logging.getLogger("kmrelay")


class Daemon:
    def __init__(self, party: Party, broker: Broker) -> None:
        self._party, self._mail = party, party.mail
        topology = Topology(self._mail.identity.roster)
        self._link = Link(broker, topology)
        self._worker = Worker(broker, topology.queue(self._mail.identity.name).name, self._take)
        self._wake, self._stopping = threading.Event(), threading.Event()
        self._troubles: dict[str, str | None] = dict.fromkeys(("receive", "tick", "publish", "heartbeat"))
        self._heartbeat: health.Heartbeat | None = None
        self._next_connect = 0.0

    def serve(self) -> None:
        """Until SIGTERM or SIGINT. Call it from the main thread."""
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: self._worker.stop())
        fields = {"version": __version__, "broker": str(self._link.address)}
        _logger.info("started", extra={"fields": fields | {"roster": self._mail.identity.roster.fingerprint}})
        pump = threading.Thread(target=self._pump, name="pump")
        pump.start()
        try:
            self._worker.run()
        finally:
            self._stopping.set()
            self._wake.set()
            pump.join()
        _logger.info("shut down")

    def _take(self, body: bytes) -> bool:
        with self._watching("receive"):
            self._store(body)
        self._wake.set()
        if self._troubles["receive"]:
            self._stopping.wait(_RETRY_SECONDS)
            return False
        return True

    def _store(self, body: bytes) -> None:
        envelope = task_body.unwrap(body)
        if envelope is None:
            self._mail.refusals.record(RefusalError("foreign", "a broker message that holds no envelope"), body)
            return
        try:
            self._party.receive(envelope)
        except STORAGE_ERRORS:
            raise
        except Exception:  # handed back, it would block the queue; its sender repeats it anyway
            _logger.exception("internal error")
            self._mail.refusals.record(RefusalError("internal", "an internal error; see the daemon's log"), envelope)

    def _pump(self) -> None:
        next_tick = 0.0
        while not self._stopping.is_set():
            self._wake.clear()
            if time.monotonic() >= next_tick:
                with self._watching("tick"):
                    self._party.tick()
                    self._mail.refusals.close_hours()
                with self._watching("heartbeat"):
                    self._beat()
                next_tick = time.monotonic() + _TICK_SECONDS
            self._publish()
            self._wake.wait(_TICK_SECONDS)
        self._publish()
        self._link.close()
        with suppress(OSError):
            health.clear(self._mail.database.path.parent)

    def _publish(self) -> None:
        if time.monotonic() < self._next_connect:
            return
        with self._watching("publish"):
            self._link.keep_open()  # first, so that no try is logged while the broker is away
            try:
                self._mail.outbox.flush(self._link.publish)
            except UndeliveredError as error:  # that envelope is postponed, and must not hold up the others
                _logger.warning("undelivered", extra={"fields": {"detail": str(error)}})
                self._wake.set()
        if self._troubles["publish"]:
            self._next_connect = time.monotonic() + _RETRY_SECONDS

    def _beat(self) -> None:
        problems = {trouble for job, trouble in self._troubles.items() if trouble and job != "heartbeat"}
        if not self._worker.is_consuming:
            problems.add("The daemon is not reading its queue. `kmrelay check` says why.")
        beat = health.Heartbeat(1, os.getpid(), time.time(), tuple(sorted(problems)), len(self._mail.outbox))
        last = self._heartbeat
        if last is None or beat.problems != last.problems or abs(beat.time - last.time) > _HEARTBEAT_SECONDS:
            health.write(self._mail.database.path.parent, beat)
            self._heartbeat = beat

    @contextmanager
    def _watching(self, job: str) -> Iterator[None]:
        """A job that fails is tried again. Its trouble is logged when it begins and ends, not at each try."""
        trouble, unexpected = None, None
        try:
            yield
        except BrokerError as error:
            trouble = str(error)
        except STORAGE_ERRORS as error:
            cause = error.strerror if isinstance(error, OSError) else error
            trouble = f"The state folder cannot be written: {cause}. Free some space, or repair the disk."
        except Exception as error:
            trouble, unexpected = "An internal error; see the daemon's log.", error
        if trouble != self._troubles[job]:
            level, event = (logging.ERROR, "trouble") if trouble else (logging.INFO, "recovered")
            _logger.log(level, event, exc_info=unexpected, extra={"fields": {"job": job, "detail": trouble}})
        self._troubles[job] = trouble
