"""The propensity model: a multinomial logit for a patient's arm, which with two arms is logistic regression."""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from kmrelay_engine.arrays import Bools, Floats
from kmrelay_engine.cohort import Cohort, per_arm
from kmrelay_engine.information import covariance, restricted
from kmrelay_engine.terms import Terms

_LEAST_INFORMATION = 2.0  # below this a site's score is too skewed for a chi-squared


@dataclass(frozen=True)
class Model:
    """The coefficients are one vector: all terms for the second arm, then for the third, and so on.

    With `site_effects` the intercepts in it are 0, and each site solves for its own.
    """

    terms: Terms
    n_arms: int = 2
    site_effects: bool = False

    @property
    def size(self) -> int:
        return (self.n_arms - 1) * len(self.terms)

    @property
    def intercepts(self) -> Bools:
        marked: Bools = np.arange(self.size) % len(self.terms) == 0
        return marked

    def suits(self, cohort: Cohort) -> bool:
        """A site that lacks an arm has no finite intercepts of its own."""
        return not self.site_effects or bool(per_arm(cohort, self.n_arms).all())

    def log_odds(self, coefficients: Floats, design: Floats) -> Floats:
        """[arm, patient], against the first arm."""
        odds = np.zeros((self.n_arms, design.shape[1]))
        np.matmul(coefficients.reshape(self.n_arms - 1, -1), design, out=odds[1:])
        return odds

    def members(self, cohort: Cohort, rows: slice) -> Floats:
        """[arm, patient]: 1 in the patient's own arm."""
        return np.equal(cohort.arm[rows], np.arange(self.n_arms, dtype=np.uint8)[:, None]).astype(np.float64)


@dataclass(frozen=True)
class Likelihood:
    """Sums over patients at given coefficients."""

    log_likelihood: float
    score: Floats
    information: Floats


def no_likelihood(model: Model) -> Likelihood:
    return Likelihood(0.0, np.zeros(model.size), np.zeros((model.size, model.size)))


def chances(log_odds: Floats) -> Floats:
    """[arm, patient]. Nothing overflows, and small chances keep their precision."""
    odds: Floats = np.exp(log_odds - log_odds.max(axis=0))
    odds /= odds.sum(axis=0)
    return odds


def likelihood(cohort: Cohort, model: Model, coefficients: Floats) -> Likelihood:
    """What a site contributes. With site effects it is profiled over the site's own intercepts."""
    return profiled(full_likelihood(cohort, model, at_site(cohort, model, coefficients)), model)


def full_likelihood(cohort: Cohort, model: Model, coefficients: Floats) -> Likelihood:
    """Over all coefficients, the intercepts included."""
    parts = [
        _block_likelihood(model.log_odds(coefficients, design), model.members(cohort, rows), design)
        for rows, design in model.terms.blocks(cohort)
    ] or [no_likelihood(model)]
    return Likelihood(
        sum(part.log_likelihood for part in parts),
        np.sum([part.score for part in parts], axis=0),
        np.sum([part.information for part in parts], axis=0),
    )


def _block_likelihood(log_odds: Floats, members: Floats, design: Floats) -> Likelihood:
    below = log_odds - log_odds.max(axis=0)
    p = np.exp(below)
    total = p.sum(axis=0)
    p /= total
    others, n_terms = len(p) - 1, len(design)
    rest = (1 - np.eye(len(p))[1:]) @ p  # 1 − p as a sum, which stays precise near p = 1
    information = np.empty((others, n_terms, others, n_terms))
    for j, k in combinations_with_replacement(range(others), 2):
        spread = p[j + 1] * (rest[j] if j == k else -p[k + 1])
        information[j, :, k] = information[k, :, j] = (design * spread) @ design.T
    residuals = members[1:] * rest - (1 - members[1:]) * p[1:]
    return Likelihood(
        float(np.vdot(members, below) - np.log(total).sum()),
        (residuals @ design.T).ravel(),
        information.reshape(others * n_terms, -1),
    )


def at_site(cohort: Cohort, model: Model, coefficients: Floats) -> Floats:
    """The coefficients that apply at one site: with site effects, its own intercepts are filled in."""
    if not model.site_effects or not len(cohort):
        return coefficients
    offsets = np.hstack([model.log_odds(coefficients, design) for _, design in model.terms.blocks(cohort)])
    members, ones = model.members(cohort, slice(None)), np.ones((1, len(cohort)))

    def evaluate(own: Floats) -> Likelihood:
        return _block_likelihood(offsets + np.append(0, own)[:, None], members, ones)

    patients = members.sum(axis=1)
    own = np.log(patients[1:] / patients[0]) - offsets[1:].mean(axis=1)
    sums = evaluate(own)
    for _ in range(100):
        step = covariance(sums.information) @ sums.score
        if step @ sums.score < 1e-12:
            own = own + step
            break
        step *= min(1, 5 / np.abs(step).max())
        while (tried := evaluate(own + step)).log_likelihood < sums.log_likelihood * (1 + 1e-12) - 1e-12:
            step /= 2
        own, sums = own + step, tried
    local = coefficients.copy()
    local[model.intercepts] += own
    return local


def projection(information: Floats, model: Model) -> tuple[Floats, Floats]:
    """The inverse of a site's information on its intercepts, and the matrix that takes them out of its scores."""
    inverse = covariance(restricted(information, model.intercepts))
    out = np.eye(model.size) - information @ inverse
    # Of a term that is constant at this site only rounding error is left, which must not pass for information.
    varies = np.diag(out @ information) > 1e-11 * np.diag(information)
    return inverse, out * (varies & ~model.intercepts)[:, None]


def profiled(sums: Likelihood, model: Model) -> Likelihood:
    if not model.site_effects:
        return sums
    out = projection(sums.information, model)[1]
    return Likelihood(sums.log_likelihood, out @ sums.score, out @ sums.information @ out.T)


def site_score(sums: Likelihood, model: Model) -> float | None:
    """A site's part in the score test of site effects: a chi-squared. None for a site too small to tell."""
    score, information = sums.score[model.intercepts], sums.information[np.ix_(model.intercepts, model.intercepts)]
    if np.diag(information).min() < _LEAST_INFORMATION:
        return None
    return float(score @ covariance(information) @ score)


def uncentred(model: Model) -> Floats:
    """The matrix that turns coefficients of centred terms into those of the terms as the study names them."""
    shift = np.eye(len(model.terms))
    if model.terms.centre is not None and not model.site_effects:
        shift[0] -= model.terms.centre
    return np.kron(np.eye(model.n_arms - 1), shift).astype(np.float64)
