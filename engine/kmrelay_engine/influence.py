"""Variances and corrections for any statistic, from its gradient.

With φ a patient's influence value, the covariance is Σ(wφ)(wφ)ᵀ, and Σwφ corrects a statistic that was computed from
smoothed tables. If the weights were estimated, wφ becomes wφ + sᵀa, where s is the patient's score, a = J⁻¹D, J is
the model's information and D = Σ wφ·∂log w/∂β.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from kmrelay_engine.arrays import Floats, Ints
from kmrelay_engine.cohort import CENSORED, ENTERED, Cohort
from kmrelay_engine.grid import Grid
from kmrelay_engine.propensity import Model, projection
from kmrelay_engine.statistics import Statistic
from kmrelay_engine.tables import LifeTables, cells
from kmrelay_engine.weighting import Weighting

_BLOCK_NUMBERS = 1 << 21


@dataclass(frozen=True)
class InfluenceSums:
    """Over patients, for the rows of some statistics: Σwφ [row, arm], and Σ(wφ)(wφ)ᵀ [row, arm, arm].

    For estimated weights also D and Σwφs, both [row, arm, coefficient], and Σssᵀ.
    """

    totals: Floats
    products: Floats
    slopes: Floats | None = None
    with_scores: Floats | None = None
    score_products: Floats | None = None


def no_sums(n_rows: int, n_arms: int, n_coefficients: int = 0) -> InfluenceSums:
    known = InfluenceSums(np.zeros((n_rows, n_arms)), np.zeros((n_rows, n_arms, n_arms)))
    if not n_coefficients:
        return known
    per_coefficient = np.zeros((n_rows, n_arms, n_coefficients))
    return InfluenceSums(
        known.totals, known.products, per_coefficient, per_coefficient, np.zeros((n_coefficients,) * 2)
    )


def from_tables(statistic: Statistic, tables: LifeTables) -> Floats:
    """The covariance [row, arm, arm] for known weights.

    With delayed entry it is only approximate, the variance of the events alone: tables do not say which entry goes with
    which exit.
    """
    gradient, squares = statistic.gradient, tables.squares
    if tables.is_delayed:
        gradient, squares = gradient[..., :ENTERED, :] - gradient[..., CENSORED, None, :], squares[:, :ENTERED]
    flat = gradient.reshape(*statistic.value.shape, -1)
    return (flat * squares.ravel()) @ flat.swapaxes(1, 2)


@dataclass(frozen=True)
class Groups:
    """A site's patients, grouped by their cells: those of a group share every influence value.

    `places` holds each group's exit cell and, with delayed entry, its entry cell. `members` is each patient's group.
    """

    places: tuple[Ints, ...]
    members: Ints

    def total(self, values: Floats | None) -> Floats:
        return np.bincount(self.members, values, minlength=len(self.places[0])).astype(np.float64)


def group(cohort: Cohort, grid: Grid, n_arms: int) -> Groups:
    exits, *entries = cells(cohort, grid, n_arms)
    if entries:
        width = int(entries[0].max(initial=0)) + 1
        pairs, members = np.unique(exits * width + entries[0], return_inverse=True)
        return Groups(np.divmod(pairs, width), members)
    occupied = np.bincount(exits) > 0
    return Groups((np.flatnonzero(occupied),), (np.cumsum(occupied) - 1)[exits])


def at_site(
    statistics: Iterable[Statistic], cohort: Cohort, groups: Groups, weights: Floats | None, estimated: Weighting | None
) -> InfluenceSums:
    """One site's sums, at its patients' exact steps.

    `estimated` is where the weights came from, if that is to count.
    """
    first = groups.total(weights)
    second = first if weights is None else groups.total(weights * weights)
    linear, score_products = first[:, None], None
    if estimated and weights is not None:
        moving, score_products = _model_sums(cohort, groups, weights, estimated)
        linear = np.hstack([linear, moving])
    sums, products = [], []
    for statistic in statistics:
        n_rows, n_arms = statistic.value.shape
        gradient = statistic.gradient.reshape(n_rows, n_arms, -1)
        sums.append(np.zeros((n_rows, n_arms, linear.shape[1])))
        products.append(np.zeros((n_rows, n_arms, n_arms)))
        for start in range(0, len(first), size := _BLOCK_NUMBERS // (n_rows * n_arms)):
            block = slice(start, start + size)
            phi = np.add.reduce([gradient.take(places[block], axis=2) for places in groups.places])
            sums[-1] += phi @ linear[block]
            products[-1] += (phi * second[block]) @ phi.swapaxes(1, 2)
    joined = np.concatenate(sums)
    known = InfluenceSums(joined[..., 0], np.concatenate(products))
    if score_products is None:
        return known
    slopes, with_scores = np.split(joined[..., 1:], 2, axis=-1)
    return replace(known, slopes=slopes, with_scores=with_scores, score_products=score_products)


def _model_sums(cohort: Cohort, groups: Groups, weights: Floats, weighting: Weighting) -> tuple[Floats, Floats]:
    """Σw·∂log w/∂β and Σws side by side, [group, 2 × coefficient]; and Σssᵀ."""
    model = weighting.model
    moving, products = np.zeros((2 * model.size, len(groups.places[0]))), np.zeros((model.size, model.size))
    for rows, design in model.terms.blocks(cohort):
        scores, slopes = weighting.derivatives(design, model.members(cohort, rows), weights[rows])
        products += scores @ scores.T
        members = groups.members[rows]
        for total, values in zip(moving, (*(slopes * weights[rows]), *(scores * weights[rows])), strict=True):
            np.add.at(total, members, values)
    return moving.T, products


def allowing_for(sums: InfluenceSums, inverse: Floats) -> InfluenceSums:
    """The sums of wφ + sᵀa in place of wφ, given the inverse information of the coefficients that were estimated."""
    if sums.slopes is None or sums.with_scores is None or sums.score_products is None:
        return sums
    a = sums.slopes @ inverse
    with_scores = sums.with_scores + a @ sums.score_products
    products = sums.products + a @ sums.with_scores.swapaxes(1, 2) + with_scores @ a.swapaxes(1, 2)
    return replace(sums, products=products, with_scores=with_scores)


def without_intercepts(sums: InfluenceSums, information: Floats, model: Model) -> InfluenceSums:
    """Under site effects: allow for the site's own intercepts here, and project them out of what travels."""
    inverse, out = projection(information, model)
    return transformed(allowing_for(sums, inverse), out)


def transformed(sums: InfluenceSums, matrix: Floats) -> InfluenceSums:
    """The sums for scores and slopes that are multiplied by `matrix`."""
    if sums.slopes is None or sums.with_scores is None or sums.score_products is None:
        return sums
    slopes, with_scores = sums.slopes @ matrix.T, sums.with_scores @ matrix.T
    return InfluenceSums(sums.totals, sums.products, slopes, with_scores, matrix @ sums.score_products @ matrix.T)
