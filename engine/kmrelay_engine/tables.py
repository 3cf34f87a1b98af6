"""Events and censorings per step: the form in which patients enter every curve."""

from dataclasses import dataclass

import numpy as np

from kmrelay_engine.arrays import Floats, tail_sums
from kmrelay_engine.cohort import Cohort
from kmrelay_engine.grid import Grid

_BLOCK_ROWS = 1 << 17


@dataclass(frozen=True)
class Tally:
    """One arm's sums of weight**m per step, in row m. Row 0 counts patients; rows 1 and 2 exist only with weights."""

    events: Floats
    censored: Floats

    @property
    def at_risk(self) -> Floats:
        """At risk at a step means leaving at it or later."""
        return tail_sums(self.events + self.censored)


@dataclass(frozen=True)
class LifeTable:
    """One arm in one analysis. The first two fields give the estimates, the sums of squared weights the variance.

    A smoothed table brings its own `hazard`, which is closer to the truth than events / at_risk.
    """

    events: Floats
    at_risk: Floats
    squared_events: Floats
    squared_censored: Floats
    hazard: Floats | None = None


def tabulate(cohort: Cohort, grid: Grid, n_arms: int, weights: Floats | None = None) -> tuple[Tally, ...]:
    n_steps = grid.last + 1
    totals = np.zeros((1 if weights is None else 3, n_arms * 2 * n_steps))
    for start in range(0, len(cohort), _BLOCK_ROWS):
        rows = slice(start, start + _BLOCK_ROWS)
        time = cohort.time[rows]
        observed = cohort.event[rows] & grid.within(time)
        cells = (2 * cohort.arm[rows].astype(np.intp) + observed) * n_steps + grid.steps(time)
        powers = [None] if weights is None else [None, weights[rows], weights[rows] ** 2]
        for total, power in zip(totals, powers, strict=True):
            total += np.bincount(cells, power, minlength=len(total))
    by_arm = totals.reshape(-1, n_arms, 2, n_steps)
    return tuple(Tally(events=by_arm[:, arm, 1], censored=by_arm[:, arm, 0]) for arm in range(n_arms))


def life_table(tally: Tally, weighted: bool) -> LifeTable:
    first, second = (1, 2) if weighted else (0, 0)
    return LifeTable(tally.events[first], tally.at_risk[first], tally.events[second], tally.censored[second])
