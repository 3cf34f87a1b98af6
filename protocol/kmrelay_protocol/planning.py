"""Which pass comes next. The coordinator chooses; each site checks that the choice is one the study allows.

    spline, paper    fit, curves                            the usual two passes
                     fit, curves, refine ..., curves        where the fit was off, or a site withheld its curves
    masked           count, refine ..., curves

Without a propensity model, `fit` and `refine` fall away.
"""

from collections.abc import Sequence

import msgspec
import numpy as np

from kmrelay_engine import propensity
from kmrelay_engine.propensity import Likelihood, Search
from kmrelay_engine.screening import Screening
from kmrelay_protocol import summaries
from kmrelay_protocol.errors import RefusalError, StudyError
from kmrelay_protocol.limits import FEWEST_MASKED_SITES
from kmrelay_protocol.messages import Plan, Summary, Task, Totals
from kmrelay_protocol.study import Study

_SMALLEST_MASKED_SQUARES = 1e-28  # ten digits above the fixed point's last
_EXACT_TOLERANCE = 1e-4  # the step is still taken, and Newton's method squares the error


class Progress(msgspec.Struct, frozen=True):
    """The plan under way, and what the coordinator remembers of earlier passes."""

    plan: Plan
    screening: Screening | None = None
    search: Search | None = None


def first_plan(study: Study) -> Plan:
    if study.method == "masked":
        return Plan("count")
    return Plan("fit") if study.propensity else Plan("curves", final=True)


def tolerance(study: Study) -> float:
    assert study.propensity
    return min(study.propensity.tolerance, _EXACT_TOLERANCE if study.method == "masked" else np.inf)


def too_few_sites() -> StudyError:
    return StudyError(
        'method = "masked" needs at least three sites that hold patients: with fewer, the totals give a site away. '
        'Add sites, or use "spline".'
    )


def after_pass(study: Study, number: int, progress: Progress, summary: Summary) -> Progress | None:
    """The next pass, or None when `summary` holds the answer. Raises StudyError when there can be none."""
    plan, patients = progress.plan, summary.counts.patients
    screening = progress.screening or summary.screening
    assert screening
    masked = study.method == "masked"
    if masked and screening.sites_with_patients < FEWEST_MASKED_SITES:
        raise too_few_sites()
    if not patients.all():
        which = f" in the arm {study.arms[int(patients.argmin())]!r}" if patients.any() else ""
        raise StudyError(f"No site has any patients{which}. Check the study's codes against the sites' data.")
    totals = Totals(summary.counts, round(screening.sites_with_patients), summary.arm_weights) if masked else None
    last_chance = number + 1 == study.max_passes
    if plan.final:
        return None
    if not study.propensity:
        return Progress(Plan("curves", final=True, totals=totals), screening)
    if plan.task == "count":
        start = propensity.intercept_only(patients, len(study.terms))
        return Progress(Plan("refine", coefficients=start, totals=totals), screening)
    if summary.fit:
        return Progress(Plan("curves", last_chance, propensity.without_aliased(summary.fit)), screening)

    assert summary.likelihood
    assert plan.coefficients is not None
    if masked and progress.search is None:
        _check_precision(study, summary.likelihood)
    converged = propensity.remaining_step(summary.likelihood) < tolerance(study)
    if converged and summaries.has_curves(study, plan, summary):
        return None
    search = propensity.continue_search(progress.search, plan.coefficients, summary.likelihood, patients)
    if not converged and not last_chance:
        return Progress(Plan("refine", coefficients=search.candidate, totals=totals), screening, search)
    # Under masks the sites judge the weights by totals from this pass, which suit only these coefficients.
    coefficients = plan.coefficients if masked and not converged else search.candidate
    return Progress(Plan("curves", True, coefficients, totals), screening, search)


def _check_precision(study: Study, sums: Likelihood) -> None:
    """A covariate whose squares vanish in the masks' fixed point would pass for a constant, and not be adjusted for."""
    lost = (np.diag(sums.information) < _SMALLEST_MASKED_SQUARES) & (sums.score != 0)
    if lost.any():
        raise StudyError(
            f"The values of {study.terms[int(lost.argmax())]} are too small to mask. "
            "Give them in smaller units, so that they are typically above 1e-12."
        )


def check_plan(study: Study, earlier: Sequence[tuple[Task, bool]], plan: Plan) -> None:
    """`earlier` holds the task and `final` of each plan that this site has answered."""
    masked, number = study.method == "masked", len(earlier) + 1
    allowed: list[tuple[Task, bool]] = [("curves", True)]
    if not earlier:
        allowed = [(first_plan(study).task, first_plan(study).final)]
    elif earlier[-1][1]:
        allowed = []
    elif study.propensity:
        allowed.append(("curves", False) if number == 2 and not masked else ("refine", False))
    shape = (len(study.terms),) if earlier and study.propensity else None
    if (
        (plan.task, plan.final) not in allowed
        or (None if plan.coefficients is None else plan.coefficients.shape) != shape
        or (plan.totals is not None) != (masked and number > 1)
        or (plan.totals and not _totals_fit(study, plan, plan.totals))
    ):
        raise RefusalError("bad-content", f"the plan for pass {number} is not one that the study allows")


def _totals_fit(study: Study, plan: Plan, totals: Totals) -> bool:
    if totals.arm_weights is None:
        return summaries.are_counts(study, totals.counts) and not (plan.final and study.propensity)
    return summaries.are_counts(study, totals.counts) and totals.arm_weights.shape == (2,)
