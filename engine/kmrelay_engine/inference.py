"""Curves, tests and effects from life tables.

Every statistic here has the influence value `event·g(X) − C(X)`, with `C = cumsum(g·hazard)`, for some g. Its
variance, the sum of squared weighted influence values, therefore needs only the squared weights per step.
Weights count as known. Arm A is the reference and arm B the other.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from kmrelay_engine.arrays import Floats, ratio, tail_sums
from kmrelay_engine.grid import Grid
from kmrelay_engine.tables import LifeTable

_ROUNDING = 1e-12


@dataclass(frozen=True)
class Curve:
    """Values per step. `se` is NaN where a method gives none."""

    survival: Floats
    se: Floats
    at_risk: Floats


@dataclass(frozen=True)
class Estimate:
    value: float
    se: float


@dataclass(frozen=True)
class LogRank:
    """z > 0 when arm B has more events than expected; None when the data cannot compare the arms."""

    z: float | None
    observed: tuple[float, float]
    expected: tuple[float, float]


@dataclass(frozen=True)
class Estimates:
    """One analysis, unweighted or weighted."""

    curves: tuple[Curve, ...]
    restricted_means: tuple[Estimate, ...] | None
    logrank: LogRank | None
    log_hazard_ratio: Estimate | None


def analyse(tables: Sequence[LifeTable], grid: Grid, weighted: bool) -> Estimates:
    compared = len(tables) == 2
    return Estimates(
        curves=tuple(kaplan_meier(table) for table in tables),
        restricted_means=tuple(restricted_mean(table, grid) for table in tables),
        logrank=logrank(tables[0], tables[1], weighted) if compared else None,
        log_hazard_ratio=log_hazard_ratio(tables[0], tables[1]) if compared else None,
    )


def _hazard(table: LifeTable) -> Floats:
    hazard = ratio(table.events, table.at_risk) if table.hazard is None else table.hazard
    return np.where(hazard > 1 - _ROUNDING, 1.0, hazard)


def _squared_influence(table: LifeTable, g: Floats, hazard: Floats) -> tuple[Floats, Floats]:
    """Per step: the squared influence values of those who leave at it, and C."""
    compensator = np.cumsum(g * hazard)
    return table.squared_events * (g - compensator) ** 2 + table.squared_censored * compensator**2, compensator


def _variance(table: LifeTable, g: Floats, hazard: Floats) -> float:
    return float(_squared_influence(table, g, hazard)[0].sum())


def kaplan_meier(table: LifeTable) -> Curve:
    """S = Π(1 − hazard). g = 1{k ≤ t} / survivors gives the variance of log S(t): Greenwood's, at unit weights."""
    hazard = _hazard(table)
    survival = np.cumprod(1 - hazard, dtype=np.float64)
    leavers, compensator = _squared_influence(table, ratio(1.0, table.at_risk * (1 - hazard)), hazard)
    stayers = np.append(tail_sums(table.squared_events + table.squared_censored)[1:], 0.0)
    return Curve(survival, survival * np.sqrt(np.cumsum(leavers) + stayers * compensator**2), table.at_risk)


def restricted_mean(table: LifeTable, grid: Grid) -> Estimate:
    """The area under S to the horizon. g is the area that remains after a step, over the step's survivors."""
    hazard = _hazard(table)
    remaining = tail_sums(np.cumprod(1 - hazard) * np.diff(grid.times, append=grid.horizon))
    g = ratio(remaining, table.at_risk * (1 - hazard))
    return Estimate(float(remaining[0]), math.sqrt(_variance(table, g, hazard)))


def _cox_terms(a: LifeTable, b: LifeTable, log_ratio: float) -> tuple[float, float, float]:
    """Score, information and the score's robust variance in Breslow's partial likelihood."""
    relative = math.exp(log_ratio)
    events, risk = a.events + b.events, a.at_risk + relative * b.at_risk
    share_a, share_b = ratio(a.at_risk, risk), ratio(relative * b.at_risk, risk)
    baseline = ratio(events, risk)
    return (
        float(np.sum(b.events * share_a - a.events * share_b)),
        float(np.sum(events * share_a * share_b)),
        _variance(b, share_a, relative * baseline) + _variance(a, -share_b, baseline),
    )


def logrank(a: LifeTable, b: LifeTable, weighted: bool) -> LogRank:
    """The variance is hypergeometric without weights, and the robust score test's with them."""
    events, risk = a.events + b.events, a.at_risk + b.at_risk
    share_a, share_b = ratio(a.at_risk, risk), ratio(b.at_risk, risk)
    score, information, variance = _cox_terms(a, b, 0.0)
    if not weighted:
        # Smoothed risk sets can hold a fraction of a patient, where the correction for ties would pass 1.
        ties = np.minimum(ratio(risk - events, risk - 1), np.where(events < 1, 1.0, np.inf))
        variance = float(np.sum(events * share_a * share_b * ties))
    return LogRank(
        z=score / math.sqrt(variance) if variance > _ROUNDING * information**2 and information > 0 else None,
        observed=(float(a.events.sum()), float(b.events.sum())),
        expected=(float(events @ share_a), float(events @ share_b)),
    )


def log_hazard_ratio(a: LifeTable, b: LifeTable) -> Estimate | None:
    """Cox's estimate for B against A with its sandwich standard error; None where the ratio is 0 or infinite."""
    if not (a.events[b.at_risk > 0].any() and b.events[a.at_risk > 0].any()):
        return None
    low, high, log_ratio = -50.0, 50.0, 0.0
    for _ in range(200):
        score, information, variance = _cox_terms(a, b, log_ratio)
        if abs(score) <= _ROUNDING * information:
            return Estimate(log_ratio, math.sqrt(variance) / information)
        # The score falls as the ratio rises, so a bracket rescues any Newton step that overshoots.
        low, high = (log_ratio, high) if score > 0 else (low, log_ratio)
        newton = log_ratio + score / information
        log_ratio = newton if low < newton < high else (low + high) / 2
    return None


def critical_value(confidence: float) -> float:
    return NormalDist().inv_cdf((1 + confidence) / 2)


def two_sided_p(z: float) -> float:
    return math.erfc(abs(z) / math.sqrt(2))


def confidence_band(curve: Curve, confidence: float) -> tuple[Floats, Floats]:
    """Pointwise limits, symmetric in log(−log S). They close on the estimate where it is 0 or 1."""
    inside = (curve.survival > 0) & (curve.survival < 1)
    survival = np.where(inside, curve.survival, 0.5)
    # Whole events cannot take this error past √2. A smoothed sliver of the first one could, and give limits of 0 and 1.
    se = np.minimum(curve.se / (-survival * np.log(survival)), math.sqrt(2))
    spread = np.exp(critical_value(confidence) * se)
    lower, upper = (np.where(inside, survival**power, curve.survival) for power in (spread, 1 / spread))
    return lower, upper


def median_time(survival: Floats, grid: Grid) -> float | None:
    """The first time at which a curve is at or below one half; None if it never is."""
    reached = np.flatnonzero(survival <= 0.5 + _ROUNDING)
    return float(grid.times[reached[0]]) if len(reached) else None


def difference(a: Estimate, b: Estimate) -> Estimate:
    """B minus A. With known weights the arms are independent."""
    return Estimate(b.value - a.value, math.hypot(a.se, b.se))


def log_risk_ratio(a: Estimate, b: Estimate) -> Estimate | None:
    """B over A, from each arm's cumulative incidence."""
    if min(a.value, b.value) <= 0:
        return None
    return Estimate(math.log(b.value / a.value), math.hypot(a.se / a.value, b.se / b.value))
