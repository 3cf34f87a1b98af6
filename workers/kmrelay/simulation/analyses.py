"""One draw, analysed by the protocol's own computations without envelopes, and by pooling."""

from collections.abc import Iterator, Sequence
from itertools import count, pairwise

import numpy as np

from kmrelay_engine import fitting, propensity
from kmrelay_engine.cohort import Cohort
from kmrelay_engine.inference import Analysis, Estimates
from kmrelay_engine.information import covariance
from kmrelay_engine.tables import analysis_of, tabulate
from kmrelay_engine.weighting import Weighting
from kmrelay_protocol import planning, summaries
from kmrelay_protocol.contribution import contribute
from kmrelay_protocol.design import Design
from kmrelay_protocol.findings.evidence import Evidence, gather
from kmrelay_protocol.messages import Summary
from kmrelay_protocol.policy import Policy
from kmrelay_protocol.study import Study


def federated(study: Study, cohorts: Sequence[Cohort], sizes: Sequence[int]) -> Iterator[Estimates]:
    """The cohorts differ only in outcome, which the propensity passes do not use, so those are run once."""
    edges, design = list(pairwise(np.cumsum([0, *sizes]).tolist())), Design(study)
    model_passes: dict[int, Summary] = {}
    for cohort in cohorts:
        sites = [cohort.take(slice(*edge)) for edge in edges]
        yield run_passes(design, sites, model_passes)[0].estimates(design.weighted)


def run_passes(design: Design, sites: Sequence[Cohort], model_passes: dict[int, Summary]) -> list[Evidence]:
    """Run every pass. Those that only fit the model are taken from `model_passes` if there, and added to it if not."""
    progress, selections = planning.Progress(planning.first_plan(design)), [list(design.select(site)) for site in sites]
    for number in count(1):
        plan = progress.plan
        if (summary := model_passes.get(number)) is None:
            summary = summaries.blank(design, plan, number)
            for site in selections:
                summary = contribute(design, plan, number, summary, site, Policy())
            if plan.task in ("fit", "refine"):
                model_passes[number] = summary
        if (following := planning.after_pass(design, number, progress, summary)) is None:
            return gather(design, number, progress, summary)
        progress = following
    raise AssertionError


def pooled(study: Study, cohorts: Sequence[Cohort]) -> Iterator[Estimates]:
    weights, design = None, Design(study)
    if design.weighted:
        coefficients = np.zeros(design.model.size)
        for _ in range(25):
            sums = propensity.likelihood(cohorts[0], design.model, coefficients)
            coefficients = coefficients + covariance(sums.information) @ sums.score
            if fitting.remaining_step(sums) < 1e-4:
                break
        weights = Weighting(design.model, coefficients, design.settings.estimand).weights(cohorts[0])
    for cohort in cohorts:
        tables = analysis_of(tabulate(cohort, study.grid, design.n_arms, weights), design.weighted)
        yield Analysis(tables, design.questions()).estimates(design.weighted)
