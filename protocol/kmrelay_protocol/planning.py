"""The coordinator's choice of the next pass, and what goes into its plan."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Final

import msgspec
import numpy as np
from msgspec.structs import replace as revised

from kmrelay_engine import fitting
from kmrelay_engine.arrays import Floats
from kmrelay_engine.fitting import Search
from kmrelay_engine.information import covariance, estimable, restricted
from kmrelay_engine.propensity import Likelihood
from kmrelay_engine.screening import Screening
from kmrelay_protocol import summaries, thresholds
from kmrelay_protocol.design import Design
from kmrelay_protocol.errors import StudyError
from kmrelay_protocol.messages import Plan, Summary, Totals
from kmrelay_protocol.passes import CURVES, INFLUENCE, REFINE, Stage, following, stage_of, too_few_sites
from kmrelay_protocol.sums import curves, grains
from kmrelay_protocol.sums.kind import Pass, offsets, passes

EDITION: Final = 2
_SMALLEST_MASKED_SQUARES = 1e-28  # ten digits above the fixed point's last
_EXACT_TOLERANCE = 1e-4  # the step is still taken, and Newton's method squares the error
_TAIL = 2  # spreads from the centre, for the patients whom a coefficient moves most
_ROUNDED_TOLERANCE = 0.05  # the sites' rounding moves the fit by less than this


class Progress(msgspec.Struct, frozen=True):
    """The plan under way, and what the coordinator remembers of earlier passes.

    `search` is the whole cohort's and `subgroup_searches` the others'. `first` is the first pass's summary, which a run
    that an earlier release began lacks, and `curves` is the curve pass's, once the influence pass is under way.
    """

    plan: Plan
    screening: Screening | None = None
    search: Search | None = None
    subgroup_searches: tuple[Search | None, ...] = ()
    first: Summary | None = None
    curves: Summary | None = None


def first_plan(design: Design) -> Plan:
    [stage] = following(design, None)
    return joined([Plan(*stage, edition=EDITION)] * len(design.populations))


def joined(plans: Sequence[Plan]) -> Plan:
    """The plan that travels, from one for each population."""
    return revised(plans[0], subgroups=tuple(plans[1:]))


def tolerance(design: Design) -> float:
    wanted = design.settings.tolerance
    return (
        min(wanted, _EXACT_TOLERANCE) if design.exact else max(wanted, _ROUNDED_TOLERANCE * bool(design.study.min_cell))
    )


def remembering(progress: Progress, number: int, summary: Summary) -> Progress:
    return revised(progress, screening=summary.screening, first=summary) if number == 1 else progress


def after_pass(design: Design, number: int, progress: Progress, summary: Summary) -> Progress | None:
    """The next pass, or None when the run has its answer. Raises StudyError when there can be none."""
    progress = remembering(progress, number, summary)
    assert progress.screening
    sites = round(progress.screening.sites_with_patients)
    each = list(zip(passes(design, progress.plan, number), summaries.split(summary), strict=True))
    _check_patients(design, sites, each)
    if (stage := _next_stage(design, number, each)) is None:
        return None
    merged = thresholds.choose(design, summary) if number == 1 and design.study.min_cell else None
    searches, plans = [progress.search, *(progress.subgroup_searches or [None] * len(summary.subgroups))], []
    for current, part in each:
        plan = revised(current.plan, task=stage[0], final=stage[1], subgroups=())
        if design.masked:
            counts = replace(part.counts, dropped=0.0) if design.study.min_cell else part.counts
            plan = revised(plan, totals=Totals(counts, sites, part.arm_weights))
        if merged:
            plan = revised(plan, threshold=merged[current.place])
        if stage == INFLUENCE:
            plan = revised(plan, fitted=curves.only_curves(current, part))
        elif design.weighted:
            coefficients, searches[current.place] = _next_fit(current, part, searches[current.place], stage)
            plan = revised(plan, coefficients=coefficients, centre=_centre(current, part))
        plans.append(plan)
    kept = summary if stage == INFLUENCE else None
    return revised(progress, plan=joined(plans), search=searches[0], subgroup_searches=tuple(searches[1:]), curves=kept)


def _check_patients(design: Design, sites: int, each: Sequence[tuple[Pass, Summary]]) -> None:
    if design.study.traits.masked and sites < design.fewest_sites:
        raise too_few_sites()
    for current, part in each:
        if not (patients := part.counts.patients).all():
            which = f" in the arm {design.study.arms[int(patients.argmin())]!r}" if patients.any() else ""
            cure = "Merge subgroups." if current.place else "Check the study's codes against the sites' data."
            if design.model.site_effects:
                cure += " With propensity.site_effects, a site that lacks an arm is left out."
            raise StudyError(f"No site has any patients{which}{design.populations[current.place].where}. {cure}")


def _next_stage(design: Design, number: int, each: Sequence[tuple[Pass, Summary]]) -> Stage | None:
    plan = each[0][0].plan
    options = following(design, stage_of(plan))
    last_chance = number + 1 + design.needs_influence >= design.max_passes
    settled = REFINE in options and CURVES in options and all(_is_settled(*pair) for pair in each)
    if plan.final or (settled and all(summaries.has_curves(*pair) for pair in each)):
        return INFLUENCE if INFLUENCE in options else None
    return CURVES if CURVES in options and (settled or last_chance) else options[0]


def _is_settled(current: Pass, summary: Summary) -> bool:
    """Under `min_cell` it is enough that one more step will be within tolerance.

    That step leaves about its square, in standard errors, times the log odds by which a standard error moves a patient.
    """
    enough, sums = tolerance(current.design), trusted(current, summary.likelihood)
    if current.plan.threshold:
        errors = np.sqrt(np.diag(covariance(sums.information)).clip(0))
        reach = min(_TAIL * float((errors * grains.spreads(current)).max()), 0.45)
        enough = max(enough, math.sqrt(enough / max(reach, 1e-6)))
    return fitting.remaining_step(sums) < enough


def trusted(current: Pass, sums: Likelihood | None) -> Likelihood:
    """Without the terms that only the sites' rounding tells from the others."""
    assert sums
    if not (current.plan.threshold and current.plan.totals):
        return sums
    noise = grains.of_matrices(current) * math.sqrt(current.plan.totals.sites_with_patients) / 2
    kept = estimable(sums.information, noise)
    return Likelihood(sums.log_likelihood, sums.score * kept, restricted(sums.information, kept))


def _next_fit(current: Pass, summary: Summary, search: Search | None, stage: Stage) -> tuple[Floats, Search | None]:
    design, patients, tried = current.design, summary.counts.patients, current.plan.coefficients
    if summary.fit:
        return fitting.without_aliased(summary.fit), None
    if tried is None:
        return fitting.intercept_only(patients, design.model), None
    if summary.own_fits:
        pulls = trusted(current, summary.own_fits)
        return covariance(pulls.information) @ pulls.score, None
    sums = trusted(current, summary.likelihood)
    if design.masked and search is None:
        _check_precision(design, sums)
    search = fitting.continue_search(search, tried, sums, patients, design.model)
    # Under masks the sites judge the weights by totals from this pass, which suit only coefficients near these.
    stays = stage == CURVES and design.masked and not _is_settled(current, summary)
    return tried if stays else search.candidate, search


def _centre(current: Pass, summary: Summary) -> Floats | None:
    if summary.term_sums is None:
        centre = current.plan.centre if summary.centre is None else summary.centre
    elif current.design.study.min_cell:
        centre = thresholds.scale(current.design, summary)[0]
    else:
        centre = offsets(*thresholds.means_and_spreads(summary))
    return centre if centre is not None and centre.any() else None


def _check_precision(design: Design, sums: Likelihood) -> None:
    """A covariate whose squares vanish in the masks' fixed point would pass for a constant, and not be adjusted for."""
    lost = (np.diag(sums.information) < _SMALLEST_MASKED_SQUARES) & (sums.score != 0)
    if lost.any():
        raise StudyError(
            f"The values of {design.term_names[int(lost.argmax()) % len(design.term_names)]} are too small to mask. "
            "Give them in smaller units, so that they are typically above 1e-12."
        )
