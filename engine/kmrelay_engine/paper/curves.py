"""What travels from site to site, and the life tables that it stands for."""

from dataclasses import dataclass

import numpy as np

from kmrelay_engine.arrays import Floats, ratio
from kmrelay_engine.cohort import CENSORED
from kmrelay_engine.grid import Grid
from kmrelay_engine.paper.basis import Basis
from kmrelay_engine.paper.knots import end_knots
from kmrelay_engine.paper.links import LINKS, LinkName
from kmrelay_engine.paper.regression import LARGEST_COEFFICIENT
from kmrelay_engine.tables import LifeTables, Tally, from_tallies
from kmrelay_engine.tables import life_tables as from_sums

_NOBODY = 0.05  # in patients: a link cannot reach 0 or 1, so a share this near counts as there
_NEAR_ONE = -7.0  # on either link
_LARGEST_SUM = 1e100


@dataclass(frozen=True)
class Setup:
    """What a study fixes. `batch` is a share of the patients seen so far; 0 updates one patient at a time."""

    grid: Grid
    landmarks: tuple[float, ...]
    n_arms: int
    weighted: bool
    most_knots: int
    highest_degree: int
    link: LinkName
    batch: float
    seed: int

    @property
    def landmark_steps(self) -> list[int]:
        return [self.grid.landmark_step(time) for time in self.landmarks]


@dataclass(frozen=True)
class InfluenceSums:
    """Σ wψ² and Σ w²ψ² on the last axis, with ψ a patient's influence value.

    For survival they are kept by arm and landmark; for the log-rank score by arm and outcome (event, then censored).
    """

    landmarks: Floats
    logrank: Floats


@dataclass(frozen=True)
class PaperCurves:
    """`totals` is Σw by analysis (unweighted, then weighted) and arm.

    `coefficients` holds two such blocks of splines: survival, and the share still followed after a step.
    """

    basis: Basis
    totals: Floats
    coefficients: Floats
    influence: InfluenceSums | None


def empty(setup: Setup, basis: Basis | None = None) -> PaperCurves:
    basis = basis or Basis(end_knots(setup.grid.last), 1)
    totals = np.zeros((1 + setup.weighted, setup.n_arms))
    influence = InfluenceSums(np.zeros((2, len(setup.landmarks), 2)), np.zeros((2, 2, 2))) if setup.weighted else None
    return PaperCurves(basis, totals, np.full((2, *totals.shape, basis.size), _NEAR_ONE), influence)


def is_valid(curves: PaperCurves, setup: Setup, patients: Floats) -> bool:
    """For curves from another party. Their shapes are then to be compared with those of `empty`."""
    knots, influence = curves.basis.knots, curves.influence
    sums = (curves.totals, *((influence.landmarks, influence.logrank) if influence else ()))
    return bool(
        2 <= len(knots) <= setup.most_knots
        and (knots[0], knots[-1]) == end_knots(setup.grid.last)
        and list(knots) == sorted(set(knots))
        and 1 <= curves.basis.degree <= setup.highest_degree
        and (np.abs(curves.coefficients) <= LARGEST_COEFFICIENT).all()
        and all(((values >= 0) & (values <= _LARGEST_SUM)).all() for values in sums)
        and curves.totals.shape == (1 + setup.weighted, setup.n_arms)
        and np.array_equal(curves.totals[0], patients)
    )


def life_tables(curves: PaperCurves, setup: Setup, weighted: bool) -> LifeTables:
    """The tables' squares hold first powers of the weights: the splines know no others."""
    from scipy.optimize import isotonic_regression

    steps, analysis = np.arange(setup.grid.last + 1), int(weighted)
    shares = LINKS[setup.link].share(curves.basis.evaluate(curves.coefficients[:, analysis], steps))
    # Nothing makes a regression spline monotone. The nearest falling curve is taken, with the landmarks held still.
    emphasis = np.ones(len(steps))
    emphasis[[*setup.landmark_steps, -1]] = len(steps)
    for row in shares.reshape(-1, len(steps)):
        row[:] = isotonic_regression(row, weights=emphasis, increasing=False).x
    nobody = _NOBODY / np.maximum(curves.totals[0, :, None], 1)
    shares = np.where(shares < nobody, 0, np.where(shares > 1 - nobody, 1, shares))
    before = np.concatenate([np.ones_like(shares[..., :1]), shares[..., :-1]], axis=-1)
    at_risk = before[1] * curves.totals[analysis, :, None]
    events = at_risk * ratio(before[0] - shares[0], before[0])
    censored = np.maximum(-np.diff(at_risk, append=0) - events, 0)
    sums = from_tallies(list(map(Tally, events[:, None], censored[:, None])))[0]
    return from_sums(sums, sums, at_risk)


def counts_between_knots(curves: PaperCurves, setup: Setup) -> tuple[Floats, Floats]:
    """The events and censorings that a reader can work out, per arm: at step 0, then up to each knot."""
    tables = life_tables(curves, setup, weighted=False)
    starts = [0, *(knot + 1 for knot in (0, *curves.basis.knots[:-1]) if knot < setup.grid.last)]
    events = np.add.reduceat(tables.events, starts, axis=1)
    # Those who reach the horizon can be told from those censored just before it.
    censored = np.add.reduceat(tables.sums[:, CENSORED], sorted({*starts, setup.grid.last}), axis=1)
    return events, censored
