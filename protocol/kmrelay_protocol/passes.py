"""The table of passes. The coordinator chooses from it, and each site checks the choice by it.

    in the clear     fit, curves on trial                       the usual two passes
                     fit, curves on trial, refine ..., curves   where the fit was off, or a site withheld its curves
    under masks      count, refine ..., curves
    with min_cell    count, fit, refine ..., curves

Without a propensity model, `fit` and `refine` fall away. The influence pass comes last, where the design needs it.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from kmrelay_engine.arrays import Floats
from kmrelay_protocol import summaries
from kmrelay_protocol.design import Design
from kmrelay_protocol.errors import RefusalError, StudyError
from kmrelay_protocol.messages import Plan, Task, Threshold, Totals
from kmrelay_protocol.sums.counting import HeadCounts, are_counts
from kmrelay_protocol.sums.curves import FORMS
from kmrelay_protocol.sums.kind import Pass, passes

Stage = tuple[Task, bool]
"""A plan's task, and whether it is final."""

COUNT: Stage = ("count", False)
FIT: Stage = ("fit", False)
TRIAL: Stage = ("curves", False)
REFINE: Stage = ("refine", False)
CURVES: Stage = ("curves", True)
INFLUENCE: Stage = ("influence", True)


class _Move(NamedTuple):
    after: tuple[Stage | None, ...]
    to: Stage
    when: Callable[[Design], object]


_MOVES = (
    _Move((None,), COUNT, lambda design: design.masked),
    _Move((None,), FIT, lambda design: not design.masked and design.weighted),
    _Move((None,), CURVES, lambda design: not design.masked and not design.weighted),
    _Move((COUNT,), CURVES, lambda design: not design.weighted),
    _Move((COUNT,), FIT, lambda design: design.weighted and design.study.min_cell),
    _Move((COUNT,), REFINE, lambda design: design.weighted and not design.study.min_cell),
    _Move((FIT,), REFINE, lambda design: design.masked),
    _Move((FIT,), TRIAL, lambda design: not design.masked),
    _Move((FIT,), CURVES, lambda design: not design.masked),
    _Move((TRIAL, REFINE), REFINE, lambda design: True),
    _Move((TRIAL, REFINE), CURVES, lambda design: True),
    _Move((TRIAL, CURVES), INFLUENCE, lambda design: design.needs_influence),
)


def stage_of(plan: Plan) -> Stage:
    return plan.task, plan.final


def following(design: Design, stage: Stage | None) -> list[Stage]:
    """The stages that may come next, in the order in which the coordinator prefers them."""
    return [move.to for move in _MOVES if stage in move.after and move.when(design)]


def too_few_sites() -> StudyError:
    return StudyError(
        'method = "masked" needs at least three sites that hold patients: with fewer, the totals give a site away. '
        'Add sites, or use "spline".'
    )


def model_of(plan: Plan) -> list[list[float]]:
    """All in a plan that fixes the weights."""
    arrays = (array for each in (plan, *plan.subgroups) for array in (each.coefficients, each.centre))
    return [[] if array is None else array.tolist() for array in arrays]


def check_plan(design: Design, earlier: Sequence[Stage], plan: Plan, last_model: list[list[float]]) -> None:
    """`earlier` holds the stages that this site has answered, and `last_model` is `model_of` the last one's plan.

    The influence pass must use the weights that the site judged safe in the curve pass.
    """
    number = len(earlier) + 1
    if not (
        stage_of(plan) in following(design, earlier[-1] if earlier else None)
        and is_whole(design, plan, number)
        and (plan.task != "influence" or model_of(plan) == last_model)
    ):
        raise RefusalError("bad-content", f"the plan for pass {number} is not one that the study allows")


def is_whole(design: Design, plan: Plan, number: int) -> bool:
    """Whether a plan brings what its pass needs for each population, in the right shapes, and nothing else."""
    return (
        len(plan.subgroups) == len(design.populations) - 1
        and all(
            (*stage_of(each), each.edition, each.subgroups) == (*stage_of(plan), plan.edition, ())
            for each in plan.subgroups
        )
        and (plan.edition > 1 or not design.later_keys)
        and all(map(_has_parts, passes(design, plan, number)))
    )


def _has_parts(current: Pass) -> bool:
    design, plan, later = current.design, current.plan, current.number > 1
    modelled = later and design.weighted
    return (
        _shape(plan.coefficients) == ((design.model.size,) if modelled else None)
        and (
            plan.centre is None or (modelled and plan.centre.shape == (len(design.model.terms),) and not plan.centre[0])
        )
        and (plan.totals is not None) == (later and design.masked)
        and (plan.totals is None or _totals_fit(design, plan, plan.totals))
        and (plan.threshold is not None) == (later and bool(design.study.min_cell))
        and (plan.threshold is None or _threshold_fits(design, plan.threshold))
        and (plan.fitted is not None) == (plan.task == "influence")
        and (plan.fitted is None or _fitted_fits(current))
    )


def _shape(array: Floats | None) -> tuple[int, ...] | None:
    return None if array is None else array.shape


def _totals_fit(design: Design, plan: Plan, totals: Totals) -> bool:
    allowed = [(design.n_arms,), *([] if stage_of(plan) == CURVES and design.weighted else [None])]
    return are_counts(totals.counts, design.n_arms) and _shape(totals.arm_weights) in allowed


def _threshold_fits(design: Design, threshold: Threshold) -> bool:
    """Periods can only be coarser than the ladder, whatever the coordinator says of their counts."""
    ladder, spreads = design.ladder, threshold.spreads
    return (
        [len(row) for row in threshold.periods] == [len(design.kinds)] * design.n_arms
        and all(
            each.ends[-1:] == ladder[-1:]
            and list(each.ends) == sorted(set(each.ends) & set(ladder))
            and 0 <= each.spike <= 1
            for row in threshold.periods
            for each in row
        )
        and _shape(spreads) == ((len(design.model.terms),) if design.weighted else None)
        and (spreads is None or bool(np.all(spreads > 0)))
    )


def _fitted_fits(current: Pass) -> bool:
    fitted = current.plan.fitted
    assert fitted
    kinds = [kind for kind in summaries.KINDS if isinstance(kind, HeadCounts) or kind is FORMS[current.design.curves]]
    if fitted.subgroups or not summaries.holds_exactly(current, fitted, kinds):
        return False
    least = current.design.study.min_cell or 0
    return not any(((counts > 0) & (counts < least)).any() for counts, _ in summaries.cells(current, fitted))
