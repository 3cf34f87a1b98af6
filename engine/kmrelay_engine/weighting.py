"""Propensity weights, and the sums that show what they did."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from kmrelay_engine.arrays import Floats, ratio
from kmrelay_engine.cohort import Cohort

Estimand = Literal["ATE", "ATT", "ATO"]

# Far past any usable weight. They keep cubes inside the range of masked sums, and squares above their precision.
_LOG_ODDS_LIMITS = (-40.0, 20.0)


def weights(cohort: Cohort, coefficients: Floats, estimand: Estimand, cap: float | None = None) -> Floats:
    """tilt / P(own arm), with tilt 1 (ATE), p (ATT) or p(1 − p) (ATO), where p is the chance of the second arm."""
    out = np.empty(len(cohort))
    for rows, design in cohort.design_blocks():
        second = cohort.arm[rows] == 1
        odds_against = np.exp(np.clip((coefficients @ design) * (1 - 2.0 * second), *_LOG_ODDS_LIMITS))
        if estimand == "ATE":
            out[rows] = 1 + odds_against
        elif estimand == "ATT":
            out[rows] = np.where(second, 1.0, odds_against)
        else:
            out[rows] = odds_against / (1 + odds_against)
    return out if cap is None else np.minimum(out, cap, out=out)


def arm_totals(cohort: Cohort, weight: Floats) -> Floats:
    return np.array([np.einsum("i,i", weight, cohort.arm == arm) for arm in (0, 1)])


def arm_maxima(cohort: Cohort, weight: Floats) -> Floats:
    return np.array([weight.max(where=cohort.arm == arm, initial=0.0) for arm in (0, 1)])


@dataclass(frozen=True)
class Balance:
    """Per arm (rows) and model term (columns): Σx, Σx², Σwx. Per arm: Σw² and Σw³. The intercept gives n and Σw."""

    totals: Floats
    squares: Floats
    weighted_totals: Floats
    weight_squares: Floats
    weight_cubes: Floats

    @property
    def arm_weights(self) -> Floats:
        return self.weighted_totals[:, 0]

    @property
    def effective_sizes(self) -> Floats:
        """Kish's (Σw)² / Σw²."""
        return ratio(self.arm_weights**2, self.weight_squares)

    @property
    def largest_shares(self) -> Floats:
        """A lower bound on the heaviest patient's share of each arm, close when one patient stands out.

        The true maximum is one patient's value, so it never travels.
        """
        return ratio(ratio(self.weight_cubes, self.weight_squares), self.arm_weights)


def balance(cohort: Cohort, weight: Floats) -> Balance:
    totals, squares, weighted_totals = np.zeros((3, 2, cohort.n_terms))
    weight_squares, weight_cubes = np.zeros((2, 2))
    for rows, design in cohort.design_blocks():
        member = np.array([cohort.arm[rows] == 0, cohort.arm[rows] == 1], dtype=np.float64)
        weighted = member * weight[rows]
        totals += member @ design.T
        squares += member @ (design * design).T
        weighted_totals += weighted @ design.T
        weight_squares += weighted @ weight[rows]
        weight_cubes += weighted @ weight[rows] ** 2
    return Balance(totals, squares, weighted_totals, weight_squares, weight_cubes)


@dataclass(frozen=True)
class Moments:
    """Per arm (rows) and covariate (columns)."""

    means: Floats
    weighted_means: Floats
    variances: Floats

    def standardised_differences(self, weighted: bool) -> Floats:
        """B minus A; NaN without spread. Both kinds use the unweighted spread, so only the means can change them."""
        means = self.weighted_means if weighted else self.means
        spread = np.sqrt(self.variances.mean(axis=0))
        return np.where(spread > 0, ratio(means[1] - means[0], spread), np.nan)


def with_reference_levels(sums: Floats, n_levels: tuple[int, ...]) -> Floats:
    """Columns per model term become columns per numeric covariate and level: the reference is what others leave."""
    start = sums.shape[1] - sum(levels - 1 for levels in n_levels)
    columns = [sums[:, 1:start]]
    for levels in n_levels:
        others = sums[:, start : start + levels - 1]
        columns += [np.maximum(sums[:, :1] - others.sum(axis=1, keepdims=True), 0), others]
        start += levels - 1
    return np.hstack(columns)


def moments(sums: Balance, n_levels: tuple[int, ...]) -> Moments:
    patients = sums.totals[:, :1]
    means = ratio(with_reference_levels(sums.totals, n_levels), patients)
    mean_squares = ratio(with_reference_levels(sums.squares, n_levels), patients)
    spread = mean_squares - means**2
    return Moments(
        means=means,
        weighted_means=ratio(with_reference_levels(sums.weighted_totals, n_levels), sums.weighted_totals[:, :1]),
        variances=ratio(np.where(spread > 1e-12 * mean_squares, spread, 0) * patients, patients - 1),
    )
