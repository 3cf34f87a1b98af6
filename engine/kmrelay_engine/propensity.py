"""Logistic regression for the chance of the second arm: renewed site by site, or by Newton steps on summed scores."""

import math
from dataclasses import dataclass

import numpy as np

from kmrelay_engine.arrays import Bools, Floats, ratio
from kmrelay_engine.cohort import Cohort

_RIDGE = 0.01
_ROUNDING = 1e-13  # well above the relative error of a sum over patients
_WARM_START_ROWS = 30_000


@dataclass(frozen=True)
class Fit:
    """Coefficients, and the information behind them."""

    coefficients: Floats
    information: Floats


@dataclass(frozen=True)
class Likelihood:
    """Sums over patients at given coefficients."""

    log_likelihood: float
    score: Floats
    information: Floats


def no_fit(n_terms: int) -> Fit:
    return Fit(np.zeros(n_terms), np.zeros((n_terms, n_terms)))


def likelihood(cohort: Cohort, coefficients: Floats) -> Likelihood:
    total, score, information = 0.0, np.zeros(cohort.n_terms), np.zeros((cohort.n_terms, cohort.n_terms))
    for rows, design in cohort.design_blocks():
        sign = 2.0 * cohort.arm[rows] - 1
        margin = sign * (coefficients @ design)
        # Written in exp(−|margin|), nothing overflows and chances near 0 or 1 keep their precision.
        odds = np.exp(-np.abs(margin))
        larger = 1 / (1 + odds)
        smaller = odds * larger
        total += float(np.minimum(margin, 0).sum() - np.log1p(odds).sum())
        score += design @ (sign * np.where(margin > 0, smaller, larger))
        information += (design * (smaller * larger)) @ design.T
    return Likelihood(total, score, information)


def estimable(information: Floats) -> Bools:
    """Which terms add something to those before them. The rest are constant, absent or collinear.

    What the earlier terms leave unexplained must exceed its rounding error, which grows where it is a small
    difference of large terms, as a duration is of two dates.
    """
    diagonal = np.diag(information)
    kept: Bools = diagonal > 1e-300
    scale = np.sqrt(np.where(kept, diagonal, 1.0))
    left = information / scale / scale[:, None]
    residuals = np.eye(len(left))  # per term, what is left of it as a combination of the terms
    for term in range(len(left)):
        kept[term] &= left[term, term] > _ROUNDING * np.abs(residuals[term]).sum() ** 2
        if kept[term]:
            residuals -= np.outer(left[term] / left[term, term], residuals[term])
            left -= np.outer(left[term], left[term]) / left[term, term]
    return kept


def covariance(information: Floats) -> Floats:
    """The inverse over the estimable terms, and 0 for the rest. Scaling first makes it indifferent to units."""
    kept = estimable(information)
    block, scale = np.ix_(kept, kept), np.sqrt(np.diag(information)[kept])
    inverse = np.zeros_like(information)
    inverse[block] = np.linalg.inv(information[block] / scale / scale[:, None]) / scale / scale[:, None]
    return inverse


def variance_inflation(information: Floats) -> Floats:
    """Per covariate: its coefficient's variance, over what that would be without the other covariates."""
    centred = np.diag(information) - ratio(information[0] ** 2, information[0, :1])
    inflation: Floats = (np.diag(covariance(information)) * centred)[1:]
    return inflation


def without_aliased(fit: Fit) -> Floats:
    """The same predictions, with 0 for every term that cannot be estimated."""
    aliased = np.where(estimable(fit.information), 0.0, fit.coefficients)
    folded: Floats = fit.coefficients - aliased + covariance(fit.information) @ (fit.information @ aliased)
    return folded


def renew(cohort: Cohort, earlier: Fit) -> Fit:
    """Luo and Song's update: maximise this site's log-likelihood less ½ (β − β₀)ᵀ J₀ (β − β₀).

    A hundredth of an average patient's XᵀX joins J₀, which keeps β finite, in any units, at a site with one arm,
    one patient or separation.
    """
    if not len(cohort):
        return earlier
    squares = np.sum([design @ design.T for _, design in cohort.design_blocks()], axis=0)
    penalty = earlier.information + _RIDGE * squares / len(cohort)
    start, enough = earlier.coefficients, 1e-6
    if (stride := len(cohort) // _WARM_START_ROWS) > 2:
        sample = cohort.take(slice(None, None, stride))
        start = _maximise(sample, earlier.coefficients, penalty / stride, start, enough).coefficients
        enough = 0.1  # from so near, a step of a third of a standard error lands within a twentieth, and saves a sweep
    own = _maximise(cohort, earlier.coefficients, penalty, start, enough)
    return Fit(own.coefficients, earlier.information + own.information)


def _maximise(cohort: Cohort, centre: Floats, penalty: Floats, start: Floats, enough: float) -> Fit:
    """Ends with the first Newton step whose squared length, in standard errors, is under `enough`."""

    def evaluate(coefficients: Floats) -> tuple[float, Likelihood]:
        sums, away = likelihood(cohort, coefficients), coefficients - centre
        return sums.log_likelihood - float(away @ penalty @ away) / 2, sums

    coefficients = start
    objective, sums = evaluate(coefficients)
    for _ in range(100):
        gradient = sums.score - penalty @ (coefficients - centre)
        step = covariance(sums.information + penalty) @ gradient
        if gradient @ step < enough:
            return Fit(coefficients + step, sums.information)
        for _ in range(40):
            candidate = evaluate(coefficients + step)
            if candidate[0] >= objective:
                break
            step = step / 2
        else:
            break
        coefficients, (objective, sums) = coefficients + step, candidate
    return Fit(coefficients, sums.information)


def remaining_step(sums: Likelihood) -> float:
    """The largest move that a Newton step would still make, in standard errors."""
    inverse = covariance(sums.information)
    se = np.sqrt(np.diag(inverse))
    return float(np.max(np.abs(inverse @ sums.score)[se > 0] / se[se > 0], initial=0.0))


@dataclass(frozen=True)
class Search:
    """Damped Newton, one evaluation a pass: the best coefficients so far, and the step to try from them."""

    best: Floats
    sums: Likelihood
    step: Floats

    @property
    def candidate(self) -> Floats:
        return self.best + self.step


def intercept_only(patients: Floats, n_terms: int) -> Floats:
    return np.append(math.log(patients[1] / patients[0]), np.zeros(n_terms - 1))


def continue_search(search: Search | None, coefficients: Floats, sums: Likelihood, patients: Floats) -> Search:
    """Take in the sums at `coefficients`, and choose the next step."""
    if search is None:
        null = float(patients @ np.log(patients / patients.sum()))
        if sums.log_likelihood < null * (1 + 1e-9):  # worse than no model: Newton's method would wander from here
            return Search(coefficients, sums, intercept_only(patients, len(coefficients)) - coefficients)
    elif (share := _retreat(search, sums)) < 1:
        return Search(search.best, search.sums, search.step * share)
    return Search(coefficients, sums, covariance(sums.information) @ sums.score)


def _retreat(search: Search, sums: Likelihood) -> float:
    """The share of the step to keep: 1 unless it overshot.

    A rare, strong predictor sends Newton's method far out to where the likelihood is flat. That may still be a gain,
    but a much smaller one than the slope promised, and the way back would take many passes.
    """
    rise, fall = float(search.sums.score @ search.step), -float(sums.score @ search.step)
    gain = sums.log_likelihood - search.sums.log_likelihood
    if rise <= 0 or fall <= 0 or gain >= 0.2 * rise + 1e-12 * search.sums.log_likelihood:
        return 1.0
    # The top of the parabola suits a small overshoot. After a large one, the top is near where the tangents cross.
    return float(np.clip(min(rise / (2 * (rise - gain)), (gain + fall) / (rise + fall)), 1e-12, 0.5))
