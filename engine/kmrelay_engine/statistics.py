"""A statistic is a value and a gradient. These are the statistics of each arm's own curve; `cox` compares arms.

A patient's influence value is the gradient at their exit, plus that at their entry. Variances and corrections follow
from that alone, in `influence`.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kmrelay_engine.arrays import Floats, ratio, tail_sums
from kmrelay_engine.cohort import COMPETING, ENTERED, EVENT, KINDS
from kmrelay_engine.grid import Grid
from kmrelay_engine.tables import LifeTables


@dataclass(frozen=True)
class Statistic:
    """`value` is [row, arm]: a row per time, say. `gradient` is [row, arm, then the tables' arm, kind, step].

    Most statistics stay as they are when all weights are doubled. One that `is_sum`, a test's score, doubles.
    """

    value: Floats
    gradient: Floats
    is_sum: bool = False


def over_cells(by_exits: Floats, by_risk: Floats) -> Floats:
    """The gradient [..., kind, step], from derivatives in the two kinds of event [..., 2, step] and in the risk set.

    Whoever leaves at a step was at risk on all steps up to it, and whoever enters at it was not.
    """
    gradient = np.repeat(np.cumsum(by_risk, axis=-1)[..., None, :], len(KINDS), axis=-2)
    gradient[..., EVENT : COMPETING + 1, :] += by_exits
    gradient[..., ENTERED, :] *= -1
    return gradient


def through_hazards(tables: LifeTables, by_hazards: Floats) -> Floats:
    """The gradient [..., arm, kind, step] of a function of each arm's own hazards, from its [..., arm, 2, step]."""
    by_exits = ratio(by_hazards, tables.at_risk[:, None])
    return over_cells(by_exits, -(by_exits * tables.hazards).sum(axis=-2))


def survival_curves(tables: LifeTables) -> Floats:
    """[arm, step]: S = Π(1 − h), free of any event."""
    return np.cumprod(tables.surviving, axis=1, dtype=np.float64)


def before(survival: Floats) -> Floats:
    """S(k − 1) at step k."""
    return np.hstack([np.ones((len(survival), 1)), survival[:, :-1]])


def incidence_curves(tables: LifeTables) -> Floats:
    """[arm, step]: Aalen and Johansen's F = Σ S(k − 1)·h₁."""
    return np.cumsum(before(survival_curves(tables)) * tables.hazards[:, 0], axis=1, dtype=np.float64)


def survival(tables: LifeTables, steps: Sequence[int]) -> Statistic:
    """S(t). Its derivative in either hazard at k ≤ t is −S(t) / (1 − h)."""
    value = survival_curves(tables)[:, steps].T
    return _of_own_arm(tables, value, ratio(-value[:, :, None] * _until(tables, steps), tables.surviving))


def incidence(tables: LifeTables, steps: Sequence[int]) -> Statistic:
    """F(t). Either hazard at k ≤ t takes (F(t) − F(k)) / (1 − h) from it, and the event's own adds S(k − 1)."""
    curves, until = incidence_curves(tables), _until(tables, steps)
    value = curves[:, steps].T
    either = ratio((curves - value[:, :, None]) * until, tables.surviving)
    return _of_own_arm(tables, value, either, before(survival_curves(tables)) * until)


def restricted_mean(tables: LifeTables, grid: Grid) -> Statistic:
    """The area under S to the horizon. Its derivative in either hazard is −(the area from k on) / (1 − h)."""
    remaining = tail_sums(survival_curves(tables) * np.diff(grid.times, append=grid.horizon))[None]
    return _of_own_arm(tables, remaining[:, :, 0], ratio(-remaining, tables.surviving))


def _until(tables: LifeTables, steps: Sequence[int]) -> Floats:
    """[row, 1, step]: 1 up to each row's step."""
    return (np.arange(tables.at_risk.shape[1]) <= np.array(steps)[:, None, None]).astype(np.float64)


def _of_own_arm(tables: LifeTables, value: Floats, either: Floats, own: Floats | float = 0.0) -> Statistic:
    """`either` [row, arm, step] is the derivative in both hazards, to which the event's adds `own`."""
    within = through_hazards(tables, np.stack([either + own, either], axis=-2))
    arms = np.arange(value.shape[1])
    gradient = np.zeros((*value.shape, *tables.sums.shape))
    gradient[:, arms, arms] = within
    return Statistic(value, gradient)
