"""One draw, analysed by the protocol's own computations, without envelopes."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count, pairwise

import numpy as np

from kmrelay_engine.cohort import Cohort
from kmrelay_engine.influence import InfluenceSums
from kmrelay_protocol import planning, summaries
from kmrelay_protocol.contribution import contribute
from kmrelay_protocol.design import Design
from kmrelay_protocol.findings.evidence import Evidence, gather
from kmrelay_protocol.messages import Summary
from kmrelay_protocol.policy import Policy


def run_each(design: Design, cohorts: Sequence[Cohort], sizes: Sequence[int]) -> Iterator[Evidence]:
    """The cohorts differ only in outcome, which the propensity passes do not use, so those are run once."""
    model_passes: dict[int, Summary] = {}
    for cohort in cohorts:
        yield _run_passes(design, cohort, sizes, model_passes)


def can_share(known: Design) -> bool:
    """Whether `with_known_weights` is exact. Sites that allow for their own intercepts mix that into their sums."""
    return not (known.model.site_effects and known.needs_influence)


def with_known_weights(evidence: Evidence, known: Design) -> Evidence:
    """What the run would have found under `known`, a design that differs only in taking the weights as known."""
    sums = tuple(InfluenceSums(each.totals, each.products) for each in evidence.sums or ())
    return Evidence(replace(evidence.last, design=known), evidence.summary, sums if known.needs_influence else None)


def _run_passes(design: Design, cohort: Cohort, sizes: Sequence[int], model_passes: dict[int, Summary]) -> Evidence:
    """Passes that only fit the model are taken from `model_passes` if there, and added to it if not."""
    sites = [cohort.take(slice(*edge)) for edge in pairwise(np.cumsum([0, *sizes]).tolist())]
    # Unless sites round them or have intercepts of their own, influence sums are the same however patients are split.
    for_influence = sites if design.study.min_cell or design.model.site_effects else [cohort]
    progress = planning.Progress(planning.first_plan(design))
    for number in count(1):
        plan = progress.plan
        if (summary := model_passes.get(number)) is None:
            summary = summaries.blank(design, plan, number)
            for site in for_influence if plan.task == "influence" else sites:
                summary = contribute(design, plan, number, summary, list(design.select(site)), Policy())
            if plan.task in ("fit", "refine"):
                model_passes[number] = summary
        if (following := planning.after_pass(design, number, progress, summary)) is None:
            return gather(design, number, progress, summary)[0]
        progress = following
    raise AssertionError
