"""One draw, analysed by the protocol's own computations without envelopes, and by pooling."""

from collections.abc import Iterator, Sequence
from itertools import count, pairwise

import numpy as np

from kmrelay_engine import inference, propensity, weighting
from kmrelay_engine.cohort import Cohort
from kmrelay_engine.inference import Estimates
from kmrelay_engine.tables import life_table, tabulate
from kmrelay_protocol import planning, summaries
from kmrelay_protocol.contribution import contribute
from kmrelay_protocol.messages import Summary
from kmrelay_protocol.methods import METHODS
from kmrelay_protocol.policy import Policy
from kmrelay_protocol.study import Study


def federated(study: Study, cohorts: Sequence[Cohort], sizes: Sequence[int]) -> Iterator[Estimates]:
    """The cohorts differ only in outcome, which the propensity passes do not use, so those are run once."""
    edges = list(pairwise(np.cumsum([0, *sizes]).tolist()))
    model_passes: dict[int, Summary] = {}
    for cohort in cohorts:
        sites = [cohort.take(slice(*edge)) for edge in edges]
        yield METHODS[study.method].estimate(study, last_summary(study, sites, model_passes), bool(study.propensity))


def last_summary(study: Study, sites: Sequence[Cohort], model_passes: dict[int, Summary]) -> Summary:
    """Run every pass. Those without curves are taken from `model_passes` if there, and added to it if not."""
    progress = planning.Progress(planning.first_plan(study))
    for number in count(1):
        plan = progress.plan
        if (summary := model_passes.get(number)) is None:
            summary = summaries.blank(study, plan, number)
            for site in sites:
                summary = contribute(study, plan, number, summary, site, Policy())
            if plan.task != "curves":
                model_passes[number] = summary
        if (following := planning.after_pass(study, number, progress, summary)) is None:
            return summary
        progress = following
    raise AssertionError


def pooled(study: Study, cohorts: Sequence[Cohort]) -> Iterator[Estimates]:
    weights, weighted = None, bool(study.propensity)
    if study.propensity:
        coefficients = np.zeros(len(study.terms))
        for _ in range(25):
            sums = propensity.likelihood(cohorts[0], coefficients)
            coefficients = coefficients + propensity.covariance(sums.information) @ sums.score
            if propensity.remaining_step(sums) < 1e-4:
                break
        weights = weighting.weights(cohorts[0], coefficients, study.propensity.estimand)
    for cohort in cohorts:
        tables = [life_table(tally, weighted) for tally in tabulate(cohort, study.grid, 2, weights)]
        yield inference.analyse(tables, study.grid, weighted)
