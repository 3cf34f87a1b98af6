"""One draw, analysed with all its rows in one place. Only the statistics that the simulation measures are computed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from kmrelay.simulation.scenarios import Scenario
from kmrelay_engine import cox, fitting, influence, propensity, statistics
from kmrelay_engine.arrays import Floats, ratio
from kmrelay_engine.cohort import Cohort
from kmrelay_engine.information import covariance
from kmrelay_engine.propensity import Model
from kmrelay_engine.tables import analysis_of, tabulate
from kmrelay_engine.terms import Terms
from kmrelay_engine.weighting import Weighting


@dataclass(frozen=True)
class Answer:
    """The log-rank z; and by arm and landmark the cumulative incidence, with its standard error."""

    z: float
    risks: Floats
    errors: Floats


def run_each(scenario: Scenario, cohorts: Sequence[Cohort]) -> Iterator[tuple[Answer, Answer]]:
    """Per cohort, the answers for known and for estimated weights. The cohorts differ only in outcome."""
    if scenario.site_effects:
        cohorts = _with_site_as_covariate(cohorts, scenario.sizes)
    weighting, inverse = _fitted(cohorts[0]) if scenario.covariates else (None, np.zeros(0))
    weights, steps = weighting.weights(cohorts[0]) if weighting else None, scenario.landmark_steps.tolist()
    for cohort in cohorts:
        tables = analysis_of(tabulate(cohort, scenario.grid, 2, weights), weights is not None)
        null = cox.null_model(tables)
        risks, scores = statistics.incidence(tables, steps), cox.logrank_scores(null)
        sums = influence.at_site((risks, scores), cohort, influence.group(cohort, scenario.grid, 2), weights, weighting)
        answers = []
        for each in (sums, influence.allowing_for(sums, inverse)):
            errors = np.sqrt(np.einsum("raa->ar", each.products).clip(0))
            spread = errors[1, -1] if weighting else np.sqrt(cox.hypergeometric_covariance(null)[1, 1])
            answers.append(Answer(float(ratio(scores.value[0, 1], spread)), risks.value.T, errors[:, :-1]))
        yield answers[0], answers[1]


def _with_site_as_covariate(cohorts: Sequence[Cohort], sizes: Sequence[int]) -> list[Cohort]:
    """A site that lacks an arm is left out, as in a study."""
    site = np.repeat(np.arange(len(sizes)), sizes)
    treated = np.bincount(site, cohorts[0].arm)
    kept = ((treated > 0) & (treated < np.array(sizes)))[site]
    codes = np.unique(site[kept], return_inverse=True)[1]
    return [replace(cohort.take(kept), categorical=(codes,)) for cohort in cohorts]


def _fitted(cohort: Cohort) -> tuple[Weighting, Floats]:
    """The weights' model, and its inverse information."""
    model = Model(Terms(len(cohort.numeric), tuple(int(codes.max()) + 1 for codes in cohort.categorical)))
    coefficients = np.zeros(model.size)
    for _ in range(25):
        sums = propensity.likelihood(cohort, model, coefficients)
        inverse = covariance(sums.information)
        coefficients = coefficients + inverse @ sums.score
        if fitting.remaining_step(sums) < 1e-4:
            break
    return Weighting(model, coefficients), inverse
