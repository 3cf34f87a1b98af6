"""Fit the propensity model: renewed site by site, or by Newton steps on summed scores."""

from dataclasses import dataclass

import numpy as np

from kmrelay_engine.arrays import Floats
from kmrelay_engine.cohort import Cohort
from kmrelay_engine.information import covariance, estimable
from kmrelay_engine.propensity import Likelihood, Model, likelihood

_RIDGE = 0.01
_WARM_START_ROWS = 30_000


@dataclass(frozen=True)
class Fit:
    """Coefficients, and the information behind them."""

    coefficients: Floats
    information: Floats


def no_fit(model: Model) -> Fit:
    return Fit(np.zeros(model.size), np.zeros((model.size, model.size)))


def without_aliased(fit: Fit) -> Floats:
    """The same predictions, with 0 for every term that cannot be estimated."""
    aliased = np.where(estimable(fit.information), 0.0, fit.coefficients)
    folded: Floats = fit.coefficients - aliased + covariance(fit.information) @ (fit.information @ aliased)
    return folded


def renew(cohort: Cohort, model: Model, earlier: Fit) -> Fit:
    """Luo and Song's update: maximise this site's log-likelihood less ½ (β − β₀)ᵀ J₀ (β − β₀).

    A hundredth of an average patient's XᵀX joins J₀, which keeps β finite, in any units, at a site with one arm,
    one patient or separation.
    """
    if not len(cohort):
        return earlier
    penalty = earlier.information + _RIDGE * _average_patient(cohort, model)
    start, enough = earlier.coefficients, 1e-6
    if (stride := len(cohort) // _WARM_START_ROWS) > 2:
        sample = cohort.take(slice(None, None, stride))
        start = _maximise(sample, model, earlier.coefficients, penalty / stride, start, enough).coefficients
        enough = 0.1  # from so near, a step of a third of a standard error lands within a twentieth, and saves a sweep
    own = _maximise(cohort, model, earlier.coefficients, penalty, start, enough)
    return Fit(own.coefficients, earlier.information + own.information)


def near_own_fit(cohort: Cohort, model: Model, start: Floats) -> Floats:
    """Coefficients near the site's own best, for a start. A few patients' worth of pull keeps them near `start`."""
    sample = cohort.take(slice(None, None, len(cohort) // _WARM_START_ROWS + 1))
    if not len(cohort) or not model.suits(sample):
        return start
    return _maximise(sample, model, start, _average_patient(sample, model), start, 0.1).coefficients


def _average_patient(cohort: Cohort, model: Model) -> Floats:
    """XᵀX / n, for each arm after the first."""
    squares = np.sum([design @ design.T for _, design in model.terms.blocks(cohort)], axis=0)
    return np.kron(np.eye(model.n_arms - 1), squares / len(cohort)).astype(np.float64)


def _maximise(cohort: Cohort, model: Model, centre: Floats, penalty: Floats, start: Floats, enough: float) -> Fit:
    """Ends with the first Newton step whose squared length, in standard errors, is under `enough`."""

    def evaluate(coefficients: Floats) -> tuple[float, Likelihood]:
        sums, away = likelihood(cohort, model, coefficients), coefficients - centre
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


def intercept_only(patients: Floats, model: Model) -> Floats:
    coefficients = np.zeros(model.size)
    if not model.site_effects:
        coefficients[model.intercepts] = np.log(patients[1:] / patients[0])
    return coefficients


def continue_search(
    search: Search | None, coefficients: Floats, sums: Likelihood, patients: Floats, model: Model
) -> Search:
    """Take in the sums at `coefficients`, and choose the next step."""
    if search is None:
        null = float(patients @ np.log(patients / patients.sum()))
        if sums.log_likelihood < null * (1 + 1e-9):  # worse than no model: Newton's method would wander from here
            return Search(coefficients, sums, intercept_only(patients, model) - coefficients)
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
