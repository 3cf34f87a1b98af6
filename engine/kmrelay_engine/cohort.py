"""One site's patients, coded as the study asks."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from kmrelay_engine.arrays import Bools, Column, Floats, Ints
from kmrelay_engine.grid import Grid

_BLOCK_ROWS = 8192  # a block of the design matrix stays in the processor's cache


@dataclass(frozen=True)
class Cohort:
    """Complete rows only. `arm` and `categorical` hold positions in the study's lists, so 0 is the reference."""

    time: Column
    event: Bools
    arm: Column
    numeric: tuple[Column, ...] = ()
    categorical: tuple[Column, ...] = ()
    n_levels: tuple[int, ...] = ()
    n_dropped: int = 0

    def __len__(self) -> int:
        return len(self.time)

    @property
    def n_terms(self) -> int:
        return 1 + len(self.numeric) + sum(levels - 1 for levels in self.n_levels)

    def take(self, rows: slice | Ints | Bools) -> "Cohort":
        return replace(
            self,
            time=self.time[rows],
            event=self.event[rows],
            arm=self.arm[rows],
            numeric=tuple(column[rows] for column in self.numeric),
            categorical=tuple(column[rows] for column in self.categorical),
        )

    def design_blocks(self) -> Iterator[tuple[slice, Floats]]:
        """The design matrix (terms by patients), a block at a time: intercept, numbers, then level indicators."""
        for start in range(0, len(self), _BLOCK_ROWS):
            rows = slice(start, min(start + _BLOCK_ROWS, len(self)))
            block = np.empty((self.n_terms, rows.stop - start))
            terms = iter(block)
            next(terms)[:] = 1
            for column in self.numeric:
                next(terms)[:] = column[rows]
            for column, levels in zip(self.categorical, self.n_levels, strict=True):
                for level in range(1, levels):
                    next(terms)[:] = column[rows] == level
            yield rows, block


@dataclass(frozen=True)
class Counts:
    """Patients and events within the horizon, per arm; and incomplete rows left out."""

    patients: Floats
    events: Floats
    dropped: float


def count(cohort: Cohort, grid: Grid, n_arms: int) -> Counts:
    observed = cohort.event & grid.within(cohort.time)
    members = [cohort.arm == arm for arm in range(n_arms)]
    return Counts(
        patients=np.array([np.count_nonzero(member) for member in members], dtype=np.float64),
        events=np.array([np.count_nonzero(member & observed) for member in members], dtype=np.float64),
        dropped=float(cohort.n_dropped),
    )
