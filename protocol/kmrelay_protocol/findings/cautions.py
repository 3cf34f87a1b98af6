"""Warnings about a study's patients, times and curves, each with what to do. All come from sums over the federation."""

from collections.abc import Iterator

import numpy as np

from kmrelay_engine import screening
from kmrelay_engine.screening import Screening
from kmrelay_protocol import result as parts
from kmrelay_protocol.design import Design
from kmrelay_protocol.findings.evidence import Evidence
from kmrelay_protocol.study import Study

_MANY_LOST = 0.2
_THIN = 10  # patients at risk


def about_times(study: Study, votes: Screening) -> Iterator[str]:
    outcome = study.outcome
    if votes.sites_too_coarse > 0.5:
        yield (
            f"The resolution ({outcome.resolution:g} {outcome.unit}) is too coarse: at "
            f"{votes.sites_too_coarse:.0f} of the sites most follow-up falls on one step. "
            f"Lower outcome.resolution, and check that all times are in {outcome.unit}."
        )
    if screening.usual_octaves(votes):
        yield (
            "Follow-up times at some sites are many times longer or shorter than at the others, as if in another unit. "
            f"Each site should check that its times are in {outcome.unit}; those that stand apart are told so."
        )


def about_patients(design: Design, votes: Screening, flow: parts.Flow) -> Iterator[str]:
    listed, holding = len(design.study.sites), round(votes.sites_with_patients)
    lost = [each for each in flow.excluded[len(design.study.eligibility) :] if each.n and not each.at_most]
    why = "; ".join(f"{each.n:,} rows, {each.reason}" for each in lost)
    if holding < listed:
        yield (
            f"Only {holding} of the {listed} sites have patients in the analysis"
            + (f" (left out: {why})" if lost else "")
            + ". Check that the others' rows were not all lost to missing values, codes or eligibility."
        )
    elif sum(each.n for each in lost) > _MANY_LOST * (flow.analysed + sum(each.n for each in lost)):
        yield (
            f"Over a fifth of the eligible rows are left out ({why}), which can bias the result. "
            "Complete the data, or consider propensity.missing_indicator."
        )


def about_exposure(alone: int | None, patients: int) -> Iterator[str]:
    if alone:
        yield (
            f"This result is exact, and {alone:,} of its {patients:,} patients stand alone in a cell: nobody else in "
            "their arm leaves or enters as they do on that step. Its readers, every site among them, can read off such "
            "a patient's time and, from the weight, often the covariates. Set min_cell, or treat it as patient data."
        )


def about_curves(evidence: Evidence, found: parts.Subgroup) -> Iterator[str]:
    study = evidence.design.study
    unit, main = study.outcome.unit, found.weighted or found.unweighted
    for place, (arm, estimates) in enumerate(zip(found.arms, found.unweighted.arms, strict=True)):
        label = f"the arm {arm.name!r}" if study.treatment else "the cohort"
        if not arm.events:
            yield (
                f"There are no events in {label} within the horizon. Its cumulative incidence is 0 with an interval of "
                "no width, which understates the uncertainty, and ratios cannot be estimated."
            )
        if empty := [f"{mark.time:g}" for mark in estimates.landmarks if mark.is_carried_forward]:
            yield (
                f"A landmark lies past all follow-up in {label}: {', '.join(empty)} {unit}. "
                "The last estimate is carried forward there and in the restricted mean. "
                "Choose earlier landmarks and an earlier horizon."
            )
        elif estimates.rmst and (end := estimates.follow_up_ends) is not None:
            yield (
                f"The restricted mean runs past all follow-up in {label}, which ends at about {end:g} of "
                f"{study.outcome.horizon:g} {unit}. The last estimate is carried forward from there, so the mean and "
                f"its difference rest on an assumption. Set outcome.horizon to {end:g} or less."
            )
        if study.outcome.entry and (thin := _thin_until(evidence, place)):
            yield (
                f"With delayed entry, fewer than {_THIN} patients of {label} are at risk until about {thin:g} {unit}. "
                "An event there, or the lack of one, moves the whole curve. Count time from a later origin."
            )
    if main.proportional_hazards and main.proportional_hazards.misleading:
        yield (
            f"The hazards are not proportional (p = {main.proportional_hazards.p:.1g}): the hazard ratio changes over "
            "follow-up, so one ratio misleads. Report the risk differences or the restricted mean first."
        )
    if not evidence.last.place and (
        moved := [mark for mark in main.arms[0].landmarks if mark.evaluated_at is not None]
    ):
        times = ", ".join(f"{mark.time:g} is read at {mark.evaluated_at:g}" for mark in moved)
        yield (
            f"A landmark is not a multiple of the resolution, {study.outcome.resolution:g} {unit}: {times}. "
            "Events in between are not counted. Move the landmark, or lower outcome.resolution."
        )


def _thin_until(evidence: Evidence, arm: int) -> float | None:
    """When the early risk set stops being thin, if that stretch holds an event or a tenth of the horizon."""
    tables, grid = evidence.tables[0], evidence.design.study.grid
    at_risk = tables.at_risk[arm]
    thin = np.flatnonzero(at_risk[: at_risk.argmax()] < _THIN)
    if len(thin) > max(grid.last / 10, 1) or tables.events[arm, thin].sum() >= 0.5:
        return float(f"{grid.times[thin[-1] + 1]:.2g}")
    return None
