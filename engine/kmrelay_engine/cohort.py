"""One site's patients, coded as the study asks."""

from dataclasses import dataclass, replace

import numpy as np

from kmrelay_engine.arrays import Bools, Column, Floats, Ints
from kmrelay_engine.grid import Grid

CENSORED, EVENT, COMPETING, ENTERED = KINDS = range(4)
"""What can happen to a patient on a step: three ways to leave, and one to arrive."""


@dataclass(frozen=True)
class Concern:
    """Something in a site's data that may make a result wrong. `text` gives counts, so it stays at the site.

    `column` is the study's name for it. `stand_in` is set only to a value of the fixed list that may be named outside.
    `rows` is how many patients it is about, where it singles some out.
    """

    code: str
    column: str | None
    text: str
    stand_in: float | None = None
    rows: int | None = None
    distorts_times: bool = False


@dataclass(frozen=True)
class Cohort:
    """The rows that are analysed. `arm`, `categorical` and `subgroups` hold positions in the study's lists.

    `event` holds the kind of exit, for which False and True will do. `missing` marks, per column with an indicator, the
    rows whose value was absent and is now 0. `n_dropped` and `n_ineligible`, per rule, count the rows that are not
    here.

    `keys` tell which patients two cohorts of one dataset share, and never leave the site. They are hashes of the site's
    `id_column` or, without one, the rows' places in the source before any was left out.
    """

    time: Column
    event: Column
    arm: Column
    numeric: tuple[Column, ...] = ()
    categorical: tuple[Column, ...] = ()
    entry: Column | None = None
    missing: tuple[Bools, ...] = ()
    subgroups: tuple[Column, ...] = ()
    n_dropped: int = 0
    n_ineligible: tuple[int, ...] = ()
    keys: Column | None = None
    id_column: str | None = None
    concerns: tuple[Concern, ...] = ()

    def __len__(self) -> int:
        return len(self.time)

    def take(self, rows: slice | Ints | Bools) -> "Cohort":
        return replace(
            self,
            time=self.time[rows],
            event=self.event[rows],
            arm=self.arm[rows],
            numeric=tuple(column[rows] for column in self.numeric),
            categorical=tuple(column[rows] for column in self.categorical),
            entry=None if self.entry is None else self.entry[rows],
            missing=tuple(column[rows] for column in self.missing),
            subgroups=tuple(column[rows] for column in self.subgroups),
            keys=None if self.keys is None else self.keys[rows],
        )

    def exits(self, grid: Grid) -> Column:
        """Each patient's kind of exit, once follow-up is censored at the horizon."""
        kinds: Column = self.event.astype(np.uint8) * grid.within(self.time)
        return kinds


@dataclass(frozen=True)
class Counts:
    """Patients and events within the horizon, per arm; and incomplete rows left out."""

    patients: Floats
    events: Floats
    dropped: float


def count(cohort: Cohort, grid: Grid, n_arms: int) -> Counts:
    return Counts(
        patients=per_arm(cohort, n_arms),
        events=per_arm(cohort, n_arms, cohort.exits(grid) == EVENT),
        dropped=float(cohort.n_dropped),
    )


def per_arm(cohort: Cohort, n_arms: int, among: Bools | None = None) -> Floats:
    """Head counts, of all patients or of those marked."""
    members = (cohort.arm == arm for arm in range(n_arms))
    return np.array([np.count_nonzero(rows if among is None else rows & among) for rows in members], dtype=np.float64)
