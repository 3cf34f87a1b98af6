"""Read cohorts outside the store's lock, so that a slow or locked source holds up nothing but its own studies."""

import threading
import time
from collections.abc import Callable, Collection
from dataclasses import dataclass, field

from kmrelay_engine.cohort import Cohort

_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 2.0, 20.0


@dataclass
class _Reading:
    run: str
    began: float = field(default_factory=time.monotonic)
    outcome: Cohort | BaseException | None = None

    def perform(self, read: Callable[[], Cohort], caught: type[BaseException]) -> None:
        try:
            self.outcome = read()
        except caught as error:
            self.outcome = error


class Readings:
    """`in_background`, each dataset is read on a thread of its own, for one run at a time. Otherwise at once."""

    def __init__(self) -> None:
        self.in_background = False
        self._current: dict[str, _Reading] = {}
        self._pauses: dict[str, tuple[float, float]] = {}

    def poll(self, run: str, dataset: str, read: Callable[[], Cohort]) -> Cohort | BaseException | None:
        """The cohort, or what reading it raised, once; None until then."""
        if dataset not in self._current and time.monotonic() >= self._pauses.get(run, (0, 0))[0]:
            reading = _Reading(run)
            if not self.in_background:
                reading.perform(read, Exception)
                return reading.outcome
            self._current[dataset] = reading
            threading.Thread(target=reading.perform, args=(read, BaseException), name="reader", daemon=True).start()
        under_way = self._current.get(dataset)
        if under_way is None or under_way.run != run or under_way.outcome is None:
            return None
        return self._current.pop(dataset).outcome

    def pause(self, run: str) -> None:
        """Its source was unavailable. Only a daemon tries often enough to need a pause."""
        seconds = min(2 * self._pauses.get(run, (0, _FIRST_PAUSE_SECONDS / 2))[1], _LONGEST_PAUSE_SECONDS)
        self._pauses[run] = time.monotonic() + seconds * self.in_background, seconds

    def keep_only(self, runs: Collection[str]) -> None:
        """A thread cannot be stopped, so its dataset stays taken until it ends."""
        self._pauses = {run: pause for run, pause in self._pauses.items() if run in runs}
        self._current = {name: each for name, each in self._current.items() if each.run in runs or each.outcome is None}

    @property
    def any_finished(self) -> bool:
        return any(each.outcome is not None for each in self._current.copy().values())

    def under_way(self) -> dict[str, float]:
        """Per dataset that is being read, for how many seconds. Any thread may ask."""
        now = time.monotonic()
        return {name: now - each.began for name, each in self._current.copy().items() if each.outcome is None}
