"""The `spline` method: one influence-function update per site, with monotone splines in between.

With the at-risk curve updated first, `hazard' = hazard + (events − at_risk·hazard) / at_risk'` is exact for a batch
of any size. The only error is that of describing the curves by their values at the knots.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from kmrelay_engine import rounding
from kmrelay_engine.arrays import Floats, Ints, ratio
from kmrelay_engine.grid import Grid
from kmrelay_engine.monotone import interpolate
from kmrelay_engine.tables import LifeTables, Tally, analysis_of, from_tallies

_RUNGS = 16
_FEWEST_TO_SPLIT = 10
_MANY_EVENTS = 32
_BEND = (1.0, -2.0)  # in log odds of having gone, for events and for censorings; more would chase single patients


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


def update(curves: Sequence[SplineCurve], own: Sequence[Tally], most_knots: int) -> tuple[SplineCurve, ...]:
    """Take in one site's patients, for all arms at once: they share their knots.

    Arms that are smoothed alike err alike, so most of the error cancels in the log-rank test and the hazard ratio.
    """
    if not any(tally.at_risk[0, 0] for tally in own):
        return tuple(curves)
    earlier = [_on_grid(curve) for curve in curves]
    everyone = [*own, *(tally for tally, _ in earlier)]
    exits = np.sum([tally.events[0] + _before_horizon(tally)[0] for tally in everyone], axis=0)
    knots = add_knots(curves[0].knots, exits, most_knots)
    starts = np.append(0, knots[:-1] + 1)
    merged = [_merge(*spread, _blurred(tally, starts)) for spread, tally in zip(earlier, own, strict=True)]
    return tuple(
        SplineCurve(
            knots=tuple(knots.tolist()),
            incidence=1 - np.cumprod(1 - hazard, axis=1)[:, knots],
            events=np.add.reduceat(total.events, starts, axis=1),
            censored=np.add.reduceat(_before_horizon(total), starts, axis=1),
            at_horizon=total.censored[:, -1],
        )
        for total, hazard in merged
    )


def _blurred(own: Tally, starts: Ints) -> Tally:
    """The site's tally with its sums of weights rounded in every interval, and at the horizon.

    Where an interval has few events, its patients also share their weight equally. Otherwise the exact survival at the
    knot would tell the weights of those who left before each event.
    """
    if len(own.events) == 1:
        return own
    interval = np.searchsorted(starts, np.arange(own.events.shape[1]), side="right") - 1
    many = (np.add.reduceat(own.events[0], starts) >= _MANY_EVENTS)[interval]

    def blur(steps: Floats) -> Floats:
        sums = np.add.reduceat(steps, starts, axis=1)
        shares = ratio(steps, sums[:, interval])
        weights: Floats = np.where(many, shares, shares[0])[1:] * rounding.weight_sums(sums)[1:, interval]
        return np.vstack([steps[:1], weights])

    censored = blur(_before_horizon(own))
    censored[:, -1] = rounding.weight_sums(own.censored[:, -1])
    return Tally(blur(own.events), censored)


def _merge(earlier: Tally, hazard: Floats, own: Tally) -> tuple[Tally, Floats]:
    total = Tally(earlier.events + own.events, earlier.censored + own.censored)
    analyses = slice(len(hazard))
    # The earlier events enter with the risk set that their hazard implies. That keeps the hazard where this site
    # has nobody at risk, and keeps the number of events where it has nearly everybody.
    events = earlier.events[analyses]
    diluted = ratio(events, ratio(events, hazard) + own.at_risk[analyses])
    return total, np.minimum(diluted + ratio(own.events[analyses], total.at_risk[analyses]), 1)


def _before_horizon(tally: Tally) -> Floats:
    """Those still followed at the horizon are kept apart: as a jump in the last interval they would be smeared."""
    censored = tally.censored.copy()
    censored[:, -1] = 0
    return censored


def life_tables(curves: Sequence[SplineCurve], weighted: bool) -> LifeTables:
    tallies, hazards = zip(*map(_on_grid, curves), strict=True)
    own = np.array(hazards)[:, int(weighted)]
    return replace(analysis_of(from_tallies(tallies), weighted), hazards=np.stack([own, np.zeros_like(own)], axis=1))


def _on_grid(curve: SplineCurve) -> tuple[Tally, Floats]:
    """A tally with the curve's sums in every interval, and hazards [analysis, step] that give its survival at every
    knot.

    Survival falls further over an interval when the censorings come before the events than when they follow. So the
    survival at the knots tells which came first, and the splines are bent that way, as far as `_BEND` allows.
    """
    spreader, powers = _Spreader(curve), len(curve.events)
    knots, interval = spreader.knots, spreader.interval
    analysis = np.minimum(np.tile(np.arange(powers), 2), 1)  # of each row of sums

    # `wanted`, `plain` and `reached` are [analysis, interval]: the log of the share that survives the interval.
    drops = np.diff(curve.incidence, prepend=0)
    wanted = _log_of_rest(ratio(drops, 1 - curve.incidence + drops))
    smooth = spreader.smooth_shares()
    plain = spreader.spread(smooth)[2]

    direction = np.sign(wanted - plain)
    odds = np.exp(direction[analysis] * np.repeat(_BEND, powers)[:, None])[:, interval]
    bent = smooth * odds / (smooth * odds + (1 - smooth))
    reach = (np.exp(spreader.spread(bent)[2]) - np.exp(plain)) * direction
    blend = np.minimum(ratio(np.abs(np.exp(wanted) - np.exp(plain)), np.where(reach > 1e-12, reach, 0)), 1)
    tally, log_kept, reached = spreader.spread(smooth + blend[analysis][:, interval] * (bent - smooth))

    # Scaling the hazard makes up the rest. Where survival reaches 0, it does so on the interval's last step.
    ended = wanted <= _log_of_rest(np.ones(1))
    hazard = -np.expm1(log_kept * np.where(ended, 1, ratio(-wanted, -reached))[:, interval])
    hazard[:, knots] = np.where(ended, 1, hazard[:, knots])
    return tally, hazard


class _Spreader:
    """Lays a curve's sums over the grid. Rows are the events' powers and then the censorings'."""

    def __init__(self, curve: SplineCurve) -> None:
        self.curve, self.knots = curve, np.array(curve.knots)
        self.starts = np.append(0, self.knots[:-1] + 1)
        self.interval = np.searchsorted(self.knots, np.arange(self.knots[-1] + 1))
        self.sums = np.vstack([curve.events, curve.censored])

    def smooth_shares(self) -> Floats:
        """[row, step]: the share of its interval's sum that has gone by each step, by monotone splines."""
        cumulative, steps = np.cumsum(self.sums, axis=1), np.arange(len(self.interval), dtype=np.float64)
        within = interpolate(steps[self.knots], cumulative, steps) - (cumulative - self.sums)[:, self.interval]
        gone = np.clip(ratio(within, self.sums[:, self.interval]), 0, 1)
        gone[:, self.knots] = 1
        return gone

    def spread(self, gone: Floats) -> tuple[Tally, Floats, Floats]:
        """The tally for such shares, and the log of the share that survives each step and each interval."""
        shares = np.maximum(np.diff(gone, prepend=0), 0)
        shares[:, self.starts] = gone[:, self.starts]
        events, censored = np.split(shares * self.sums[:, self.interval], 2)
        censored[:, -1] += self.curve.at_horizon
        tally, analyses = Tally(events, censored), slice(len(self.curve.incidence))
        log_kept = _log_of_rest(ratio(events[analyses], tally.at_risk[analyses]))
        return tally, log_kept, np.add.reduceat(log_kept, self.starts, axis=1)


def _log_of_rest(share: Floats) -> Floats:
    """log(1 − share), finite even where nothing is left."""
    return np.log1p(-np.minimum(share, 1 - 1e-14))


def add_knots(knots: tuple[int, ...], exits: Floats, most: int, emphasis: Floats | None = None) -> Ints:
    """Split the fullest interval at its median while there is room. Knots never move, so nothing is smoothed twice.

    With an `emphasis` per step, the interval with the most of that, and the most room for error, is split instead.
    """
    gone = np.cumsum(exits).round(6)  # ties between intervals must not hang on rounding noise
    grown = np.array(knots)
    while len(grown) < most:
        held = np.where(np.diff(grown) > 1, np.diff(gone[grown]), 0)
        need = held if emphasis is None else np.diff(np.cumsum(emphasis)[grown]) * np.sqrt(np.diff(grown))
        chosen = int(np.where(held >= _FEWEST_TO_SPLIT, need, -1).argmax())
        if held[chosen] < _FEWEST_TO_SPLIT:
            break
        start, end = grown[chosen : chosen + 2]
        median = np.searchsorted(gone, gone[start] + held[chosen] / 2)
        grown = np.insert(grown, chosen + 1, min(median, end - 1))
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
