"""Sums per period whose periods are split along the chain, where the data show that they are too coarse."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kmrelay_engine import periods, vectors
from kmrelay_engine.arrays import Floats
from kmrelay_engine.cohort import ENTERED
from kmrelay_engine.periods import Layout, PeriodSums
from kmrelay_engine.spline import add_knots
from kmrelay_engine.tables import life_tables


@dataclass(frozen=True)
class SplitPeriods:
    """All arms and kinds share the `knots`, which are the last steps of the periods."""

    knots: tuple[int, ...]
    sums: PeriodSums

    @property
    def layout(self) -> Layout:
        return periods.shared_layout(self.knots, len(self.sums), len(self.sums[0]))


def empty(knots: tuple[int, ...], n_arms: int, n_kinds: int, weighted: bool) -> SplitPeriods:
    return SplitPeriods(knots, ((np.zeros((1 + 2 * weighted, len(knots))),) * n_kinds,) * n_arms)


def update(earlier: SplitPeriods, own: Floats, kinds: Sequence[int], most_knots: int) -> SplitPeriods:
    """Take in a site's table [power, arm, kind, step]."""
    sums, knots = earlier.sums, earlier.knots
    if len(knots) < most_knots and own.any():
        spread = np.zeros_like(own)
        for arm, row in enumerate(sums):
            for kind, totals in zip(kinds, row, strict=True):
                spread[:, arm, kind] = periods.spread_evenly(totals, earlier.layout[0][0], kind)
        knots = _more_knots(knots, spread[0] + own[0], most_knots)
        if knots != earlier.knots:
            sums = periods.gather(spread, kinds, SplitPeriods(knots, sums).layout)
    added = periods.rounded(periods.gather(own, kinds, SplitPeriods(knots, sums).layout))
    return SplitPeriods(knots, vectors.add(sums, added))


def _more_knots(knots: tuple[int, ...], counts: Floats, most: int) -> tuple[int, ...]:
    """With delayed entry a patient matters more where the risk set is thin: smoothing there can be far out."""
    moves = counts.sum(axis=1)
    emphasis = None
    if counts[:, ENTERED].any():
        around = life_tables(counts, counts).at_risk + counts[:, ENTERED]
        emphasis = (moves / np.maximum(around, 1) ** 1.5).sum(axis=0)
    return tuple(add_knots(knots, moves.sum(axis=0), most, emphasis).tolist())
