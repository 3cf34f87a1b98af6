"""Run a party against RabbitMQ.

Celery's thread stores each message and only then acknowledges it. A second thread, the pump, does what is due
without a message and publishes from the outbox. Nothing else is kept in memory, so the process may die at any point,
and it ends if any of its threads does.
"""

import logging
import signal
import threading
import time
from collections.abc import Callable
from typing import TYPE_CHECKING

from kmrelay.daemon.jobs import Jobs
from kmrelay.daemon.watchdog import Watchdog
from kmrelay.mail.mailroom import Party
from kmrelay.site.site import Site
from kmrelay.store.database import STORAGE_ERRORS
from kmrelay.transport import task_body
from kmrelay.transport.consumer import Worker
from kmrelay.transport.link import Link, UndeliveredError
from kmrelay.transport.settings import Broker
from kmrelay.transport.topology import Topology
from kmrelay.version import __version__
from kmrelay_protocol.errors import KmrelayError, RefusalError

if TYPE_CHECKING:
    from kmrelay.daemon.upkeep import FolderUpkeep

_TICK_SECONDS, _READING_SECONDS = 0.5, 0.02
_RETRY_SECONDS = 2
_FLUSH_SECONDS = 2  # a long outbox must not keep the pump from its other work
_FAREWELL_SECONDS = 20

_logger = logging.getLogger("kmrelay")


class Daemon:
    def __init__(self, party: Party, broker: Broker, upkeep: "FolderUpkeep | None" = None) -> None:
        self._party, self._mail, self._upkeep = party, party.mail, upkeep
        topology = Topology(self._mail.identity.roster)
        self._link = Link(broker, topology)
        self._worker = Worker(broker, topology.queue(self._mail.identity.name).name, self._take)
        self._wake, self._stopping, self._jobs = threading.Event(), threading.Event(), Jobs()
        self._next_connect, self._dead = 0.0, list[str]()
        self._announced: tuple[int, object] | None = None
        self._has_reconnected = False
        if isinstance(party, Site):
            party.readings.in_background = True

    def serve(self) -> None:
        """Until SIGTERM or SIGINT. Call it from the main thread."""
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: self._stop())
        fields = {"version": __version__, "broker": str(self._link.address)}
        _logger.info("started", extra={"fields": fields | {"roster": self._mail.identity.roster.fingerprint}})
        watchdog = Watchdog(self._party, self._jobs, self._worker, self._link, self._upkeep)
        threads = [self._start("pump", self._pump), self._start("watchdog", watchdog.watch)]
        if self._upkeep:
            self._start("notifier", self._upkeep.send_notices)
        try:
            self._worker.run()
        finally:
            self._stop()
            self._wake.set()
            for thread in threads:
                thread.join(_FAREWELL_SECONDS)
        if self._dead:
            raise KmrelayError(f"The daemon's {self._dead[0]} died; the log says how. Nothing is lost: start it again.")
        _logger.info("shut down")

    def _stop(self) -> None:
        self._stopping.set()
        self._mail.database.stop_waiting()
        self._worker.stop()

    def _start(self, name: str, work: Callable[[threading.Event], None]) -> threading.Thread:
        def guarded() -> None:
            try:
                work(self._stopping)
            except BaseException:
                _logger.critical("thread died", exc_info=True, extra={"fields": {"thread": name}})
                self._dead.append(name)
                self._stop()

        thread = threading.Thread(target=guarded, name=name, daemon=True)
        thread.start()
        return thread

    def _take(self, body: bytes) -> bool:
        """While the store fails the message stays in hand: handed back often, it would be dead-lettered."""
        while True:
            with self._jobs.watching("receive"):
                self._follow_config()
                self._store(body)
            self._wake.set()
            if not self._jobs.troubles["receive"]:
                return True
            if self._stopping.wait(_RETRY_SECONDS):
                return False

    def _store(self, body: bytes) -> None:
        envelope = task_body.unwrap(body)
        if envelope is None:
            self._mail.refusals.record(RefusalError("foreign", "a broker message that holds no envelope"), body)
            return
        try:
            self._party.receive(envelope)
        except STORAGE_ERRORS:
            raise
        except BaseException:  # handed back, it would block the queue; its sender repeats it anyway
            _logger.exception("internal error")
            self._mail.refusals.record(RefusalError("internal", "an internal error; see the daemon's log"), envelope)

    def _pump(self, stopping: threading.Event) -> None:
        next_tick = 0.0
        while not stopping.is_set():
            self._wake.clear()
            is_hurried = isinstance(self._party, Site) and self._party.is_due
            if is_hurried or time.monotonic() >= next_tick:
                self._tick()
                next_tick = time.monotonic() + _TICK_SECONDS
            self._publish()
            is_reading = isinstance(self._party, Site) and self._party.readings.under_way()
            self._wake.wait(_READING_SECONDS if is_hurried or is_reading else _TICK_SECONDS)
        self._publish()
        self._link.close()

    def _tick(self) -> None:
        with self._jobs.watching("tick"):
            self._follow_config()
            self._party.tick()
            self._mail.refusals.close_hours()
            now = self._worker.connections, self._mail.identity
            if self._upkeep and self._worker.is_consuming and self._announced != now:
                self._mail.announce_return()
                self._announced = now
        if self._upkeep:
            with self._jobs.watching("broker settings"):
                self._link.reconfigure(self._upkeep.broker)
                self._worker.reconfigure(self._upkeep.broker)

    def _follow_config(self) -> None:
        if self._upkeep:
            self._upkeep.follow_config()

    def _publish(self) -> None:
        if time.monotonic() < self._next_connect:
            return
        with self._jobs.watching("publish"):
            self._has_reconnected |= self._link.watch()  # first, so that no try is logged while the broker is away
            if self._has_reconnected:
                self._mail.outbox.hasten(seconds=_RETRY_SECONDS)
                self._has_reconnected = False
            end = time.monotonic() + _FLUSH_SECONDS
            try:
                self._mail.outbox.flush(self._link.publish, lambda: time.monotonic() > end)
            except UndeliveredError as error:  # that recipient is paused, and must not hold up the others
                _logger.warning("undelivered", extra={"fields": {"detail": str(error)}})
                self._wake.set()
            if time.monotonic() > end:
                self._wake.set()
        if self._jobs.troubles["publish"]:
            self._next_connect = time.monotonic() + _RETRY_SECONDS
