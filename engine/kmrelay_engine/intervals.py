"""From estimates and their covariances to contrasts, limits and tests."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from kmrelay_engine.arrays import Bools, Floats
from kmrelay_engine.grid import Grid
from kmrelay_engine.information import covariance, estimable, restricted


@dataclass(frozen=True)
class Estimate:
    value: float
    se: float


@dataclass(frozen=True)
class ChiSquared:
    value: float
    df: int

    @property
    def p(self) -> float:
        """The upper tail, as its finite series: SciPy's import would take a fifth of a million-patient study."""
        half, odd = self.value / 2, self.df % 2 / 2
        if half <= 0:
            return 1.0
        powers = (term + odd for term in range(self.df // 2))
        series = sum(math.exp(power * math.log(half) - half - math.lgamma(power + 1)) for power in powers)
        return min(1.0, series + (math.erfc(math.sqrt(half)) if odd else 0))


@dataclass(frozen=True)
class Joint:
    """One quantity in every arm. Estimated weights make the arms dependent, so contrasts need the covariance."""

    value: Floats
    covariance: Floats

    def of(self, arm: int) -> Estimate:
        return Estimate(float(self.value[arm]), _root(self.covariance[arm, arm]))

    def difference(self, arm: int) -> Estimate:
        """An arm minus the first."""
        return Estimate(float(self.value[arm] - self.value[0]), self._error(arm, 1, 1))

    def log_ratio(self, arm: int) -> Estimate | None:
        """An arm over the first; None if either is 0."""
        first, other = float(self.value[0]), float(self.value[arm])
        if min(first, other) <= 0:
            return None
        return Estimate(math.log(other / first), self._error(arm, 1 / first, 1 / other))

    def wald(self, among: Bools) -> ChiSquared | None:
        """The test that the values `among` are all 0."""
        spread = restricted(self.covariance, among)
        df = int(estimable(spread).sum())
        return ChiSquared(float(self.value @ covariance(spread) @ self.value), df) if df else None

    def _error(self, arm: int, first: float, other: float) -> float:
        c = self.covariance
        return _root(first**2 * c[0, 0] + other**2 * c[arm, arm] - 2 * first * other * c[0, arm])


def _root(variance: float) -> float:
    return math.sqrt(0 if variance < 0 else variance)


def heterogeneity(groups: Sequence[Joint]) -> ChiSquared | None:
    """Wald's test that independent groups have the same log hazard ratios. Groups that lack one are passed over."""
    whole = [group for group in groups if np.isfinite(group.value).all()]
    if len(whole) < 2:
        return None
    precisions = [covariance(group.covariance) for group in whole]
    pulls = [precision @ group.value for precision, group in zip(precisions, whole, strict=True)]
    common = covariance(np.sum(precisions, axis=0)) @ np.sum(pulls, axis=0)
    gaps = [group.value - common for group in whole]
    total = sum(float(gap @ precision @ gap) for gap, precision in zip(gaps, precisions, strict=True))
    return ChiSquared(total, (len(whole) - 1) * (len(common) - 1))


def critical_value(confidence: float) -> float:
    return NormalDist().inv_cdf((1 + confidence) / 2)


def confidence_band(survival: Floats, se: Floats, confidence: float) -> tuple[Floats, Floats]:
    """Pointwise limits, symmetric in log(−log S). They close on the estimate where it is 0 or 1."""
    inside = (survival > 0) & (survival < 1)
    safe = np.where(inside, survival, 0.5)
    # Whole events cannot take this error past √2. A smoothed sliver of the first one could, and give limits of 0 and 1.
    spread = np.exp(critical_value(confidence) * np.minimum(se / (-safe * np.log(safe)), math.sqrt(2)))
    lower, upper = (np.where(inside, safe**power, survival) for power in (spread, 1 / spread))
    return lower, upper


def median_time(survival: Floats, grid: Grid) -> float | None:
    """The first time at which a curve is at or below one half; None if it never is."""
    reached = np.flatnonzero(survival <= 0.5 + 1e-12)
    return float(grid.times[reached[0]]) if len(reached) else None
