"""The thread that says how a daemon is. It takes no lock that the others hold, so it can tell when they are stuck."""

import os
import threading
import time
from collections.abc import Iterator
from contextlib import closing, suppress
from typing import TYPE_CHECKING

from kmrelay.daemon import health
from kmrelay.daemon.jobs import Jobs
from kmrelay.daemon.vitals import Vitals, take_vitals
from kmrelay.mail.mailroom import Party
from kmrelay.site.site import Site
from kmrelay.store.database import Database
from kmrelay.transport.consumer import Worker
from kmrelay.transport.link import Link

if TYPE_CHECKING:
    from kmrelay.daemon.upkeep import FolderUpkeep

_LOOK_SECONDS = 0.25
_SLOW_READING_SECONDS, _HUNG_READING_SECONDS = 15, 1800
_RECENT_SECONDS = 600


class Watchdog:
    def __init__(self, party: Party, jobs: Jobs, worker: Worker, link: Link, upkeep: "FolderUpkeep | None") -> None:
        self._party, self._jobs, self._worker, self._link, self._upkeep = party, jobs, worker, link, upkeep
        self._own_jobs, self._state = Jobs(), party.mail.database.path.parent
        self._latest: tuple[health.Heartbeat, Vitals] | None = None

    def watch(self, stopping: threading.Event) -> None:
        last, due = None, 0.0
        with closing(Database(self._party.mail.database.path)) as database:
            while not stopping.wait(_LOOK_SECONDS):
                if (troubles := list(self._troubles())) != last or time.monotonic() >= due:
                    with self._own_jobs.watching("heartbeat"):
                        self._beat(database, troubles)
                    last, due = troubles, time.monotonic() + health.BEAT_SECONDS
        with suppress(OSError):
            health.clear(self._state)

    def _troubles(self) -> Iterator[str]:
        yield from filter(None, self._jobs.troubles.copy().values())
        if not self._worker.is_consuming:
            yield self._worker.trouble or "The daemon is not reading its queue. `kmrelay check` says why."
        if self._upkeep:
            yield from self._upkeep.problems()

    def _beat(self, database: Database, troubles: list[str]) -> None:
        if self._upkeep:
            with self._own_jobs.watching("metrics"):
                self._upkeep.follow_metrics(lambda: self._latest)
        vitals = take_vitals(database, self._party.mail.identity, self._link.certificate_expires)
        delays = list(self._delays())
        problems = {*troubles, *vitals.problems(), *(text for text, is_stuck in delays if is_stuck)}
        warnings = (*vitals.warnings(), *self._warnings(), *(text for text, is_stuck in delays if not is_stuck))
        beat = health.Heartbeat(1, os.getpid(), time.time(), tuple(sorted(problems)), vitals.outbox, warnings)
        health.write(self._state, beat)
        self._latest = beat, vitals

    def _delays(self) -> Iterator[tuple[str, bool]]:
        yield from filter(None, [self._jobs.stall()])
        for dataset, seconds in self._party.readings.under_way().items() if isinstance(self._party, Site) else ():
            if seconds > _SLOW_READING_SECONDS:
                text = f"Reading the dataset {dataset!r} has taken {seconds:.0f} s so far, and its studies wait."
                yield text, seconds > _HUNG_READING_SECONDS

    def _warnings(self) -> Iterator[str]:
        yield from filter(None, [self._own_jobs.troubles.get("metrics")])
        if self._upkeep:
            yield from self._upkeep.warnings()
        when, reason = self._party.mail.refusals.last_unknown_key or (0, "")
        if time.time() - when < _RECENT_SECONDS:
            yield f"An envelope was refused just now: it {reason}. If there is a new roster, pin it."
