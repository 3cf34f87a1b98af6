"""Whole curves with their standard errors, and how they are tied to the estimates at chosen steps."""

from collections.abc import Sequence

import numpy as np

from kmrelay_engine import statistics
from kmrelay_engine.arrays import Floats, ratio, tail_sums
from kmrelay_engine.cohort import CENSORED, ENTERED
from kmrelay_engine.tables import LifeTables


def survival_errors(tables: LifeTables) -> Floats:
    """[arm, step], for known weights: Greenwood's at unit weights.

    It is `influence.from_tables` at every step at once.
    """
    log_survival = _log_survival_gradient(tables)
    return statistics.survival_curves(tables) * np.sqrt(_running_covariance(tables, log_survival, log_survival))


def incidence_errors(tables: LifeTables) -> Floats:
    """[arm, step]. Up to t, the gradient of F(t) is u + F(t)·v, where neither u nor v depends on t."""
    curves, v = statistics.incidence_curves(tables), _log_survival_gradient(tables)
    either, own = ratio(curves, tables.surviving), statistics.before(statistics.survival_curves(tables))
    u = statistics.through_hazards(tables, np.stack([either + own, either], axis=1))
    uu, uv, vv = (_running_covariance(tables, *pair) for pair in ((u, u), (u, v), (v, v)))
    return np.sqrt(np.maximum(uu + curves * (2 * uv + curves * vv), 0))


def _log_survival_gradient(tables: LifeTables) -> Floats:
    return statistics.through_hazards(tables, np.stack([ratio(-1.0, tables.surviving)] * 2, axis=1))


def _running_covariance(tables: LifeTables, u: Floats, v: Floats) -> Floats:
    """[arm, t], of two statistics whose derivatives end at t. Whoever stays past t counts as censored there."""
    squares, u, v = tables.squares[:, :ENTERED], u[:, :ENTERED], v[:, :ENTERED]
    if tables.is_delayed:
        u, v = u - u[:, CENSORED, None], v - v[:, CENSORED, None]
    stayers = np.hstack([tail_sums(squares.sum(axis=1))[:, 1:], np.zeros((len(squares), 1))])
    covariance: Floats = np.cumsum((squares * u * v).sum(axis=1), axis=1) + stayers * u[:, CENSORED] * v[:, CENSORED]
    return covariance


def through_values(curve: Floats, steps: Sequence[int], values: Floats) -> Floats:
    """A curve that rises from 0, stretched between `steps` so that it takes `values` there and still never falls."""
    if np.array_equal(curve[list(steps)], values):
        return curve
    old, new = np.append(0, curve[list(steps)]), np.maximum.accumulate(np.append(0, values).clip(0, 1))
    piece = np.searchsorted(steps, np.arange(len(curve))).clip(max=len(steps) - 1)
    stretched: Floats = new[piece] + ratio(curve - old[piece], np.diff(old)[piece]) * np.diff(new)[piece]
    stretched[list(steps)] = new[1:]
    return stretched.clip(0, 1)


def through_errors(errors: Floats, steps: Sequence[int], variances: Floats) -> Floats:
    """Standard errors at every step, scaled to agree with `variances` at `steps`. The factor is linear between them."""
    at = np.array(steps)[known := errors[list(steps)] > 0]
    if not len(at):
        return errors
    factors = np.sqrt(np.maximum(variances[known], 0)) / errors[at]
    scaled: Floats = errors * np.interp(np.arange(len(errors)), at, factors)
    return scaled
