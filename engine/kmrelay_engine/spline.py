"""The `spline` method: one influence-function update per site, with monotone splines in between.

With the at-risk curve updated first, `hazard' = hazard + (events − at_risk·hazard) / at_risk'` is exact for a batch
of any size. The only error is that of describing the curves by their values at the knots.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from kmrelay_engine.arrays import Floats, Ints, ratio
from kmrelay_engine.grid import Grid
from kmrelay_engine.monotone import interpolate
from kmrelay_engine.tables import LifeTable, Tally, life_table

_RUNGS = 16
_FEWEST_TO_SPLIT = 10


@dataclass(frozen=True)
class SplineCurve:
    """One arm on one set of knots; smoothed on separate knots, events could outnumber exits.

    `events` and `censored` hold the sums of weight**m since the knot before, in row m, and `at_horizon` those of
    the patients still followed at the end. `incidence` is 1 − S at the knots, unweighted and then weighted.
    """

    knots: tuple[int, ...]
    incidence: Floats
    events: Floats
    censored: Floats
    at_horizon: Floats


def starting_knots(grid: Grid, landmarks: Sequence[float], most: int) -> tuple[int, ...]:
    """Knots that owe nothing to the data: the ends, the landmarks, and a ladder that is dense where time starts."""
    needed = {0, 1, grid.last, *(grid.landmark_step(time) for time in landmarks)}
    for rungs in range(min(_RUNGS, most // 2), 1, -1):
        knots = needed | {round(grid.last * (rung / rungs) ** 2) for rung in range(rungs)}
        if len(knots) <= most:
            return tuple(sorted(knots))
    return tuple(sorted(needed))


def empty(knots: tuple[int, ...], weighted: bool) -> SplineCurve:
    analyses, powers = (2, 3) if weighted else (1, 1)
    sums = np.zeros((powers, len(knots)))
    return SplineCurve(knots, np.zeros((analyses, len(knots))), sums, sums, np.zeros(powers))


def update(curve: SplineCurve, own: Tally, most_knots: int) -> SplineCurve:
    """Take in one site's patients."""
    if not own.at_risk[0, 0]:
        return curve
    earlier, hazard = _on_grid(curve)
    total = Tally(earlier.events + own.events, earlier.censored + own.censored)
    analyses = slice(len(hazard))
    hazard = hazard + ratio(own.events[analyses] - own.at_risk[analyses] * hazard, total.at_risk[analyses])
    incidence = 1 - np.cumprod(1 - np.clip(hazard, 0, 1), axis=1)
    # Those still followed at the horizon are kept apart: as a jump in the last interval they would be smeared over it.
    censored = total.censored.copy()
    censored[:, -1] = 0
    knots = _add_knots(curve.knots, total.events[0] + censored[0], most_knots)
    starts = np.append(0, knots[:-1] + 1)
    return SplineCurve(
        knots=tuple(knots.tolist()),
        incidence=incidence[:, knots],
        events=np.add.reduceat(total.events, starts, axis=1),
        censored=np.add.reduceat(censored, starts, axis=1),
        at_horizon=total.censored[:, -1],
    )


def spline_life_table(curve: SplineCurve, weighted: bool) -> LifeTable:
    tally, hazard = _on_grid(curve)
    table = life_table(tally, weighted)
    return replace(table, events=hazard[int(weighted)] * table.at_risk)


def _on_grid(curve: SplineCurve) -> tuple[Tally, Floats]:
    cumulative = np.vstack([np.cumsum(curve.events, axis=1), np.cumsum(curve.censored, axis=1), curve.incidence])
    smooth = interpolate(np.array(curve.knots), cumulative)
    powers = len(curve.events)
    events, censored, drops = np.split(np.maximum(np.diff(smooth, prepend=0), 0), [powers, 2 * powers])
    censored[:, -1] += curve.at_horizon
    survival_before = 1 - smooth[2 * powers :] + drops
    return Tally(events, censored), np.minimum(ratio(drops, survival_before), 1)


def _add_knots(knots: tuple[int, ...], exits: Floats, most: int) -> Ints:
    """Split the fullest interval at its median while there is room. Knots never move, so nothing is smoothed twice."""
    gone = np.cumsum(exits).round(6)  # ties between intervals must not hang on rounding noise
    grown = np.array(knots)
    while len(grown) < most:
        held = np.where(np.diff(grown) > 1, np.diff(gone[grown]), 0)
        fullest = int(held.argmax())
        if held[fullest] < _FEWEST_TO_SPLIT:
            break
        start, end = grown[fullest : fullest + 2]
        median = np.searchsorted(gone, gone[start] + held[fullest] / 2)
        grown = np.insert(grown, fullest + 1, min(median, end - 1))
    return grown


def is_valid(curve: SplineCurve, grid: Grid, most_knots: int) -> bool:
    """For a curve from another party: increasing knots that span the grid, no negative sums, no rise in survival."""
    knots, sums = curve.knots, (curve.events, curve.censored, curve.at_horizon)
    return bool(
        2 <= len(knots) <= most_knots
        and (knots[0], knots[-1]) == (0, grid.last)
        and list(knots) == sorted(set(knots))
        and all((values >= 0).all() for values in sums)
        and curve.incidence.ndim == 2
        and (np.diff(curve.incidence, prepend=0, append=1) >= 0).all()
    )
