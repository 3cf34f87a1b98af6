"""A site's step in a pass: compute, apply the policy, and mask where the pass asks for it."""

from collections.abc import Sequence
from dataclasses import dataclass

import msgspec
import numpy as np

from kmrelay_engine import weighting
from kmrelay_engine.cohort import Cohort, per_arm
from kmrelay_protocol import masks, summaries
from kmrelay_protocol.design import Design, Selection, design_of
from kmrelay_protocol.errors import StudyError
from kmrelay_protocol.messages import Plan, Relay, Summary
from kmrelay_protocol.policy import Policy, check_plan, check_study, check_summary, unsafe_weights, weights_are_safe
from kmrelay_protocol.roster import Identity
from kmrelay_protocol.rules import Run
from kmrelay_protocol.sums.kind import Pass, Turn, passes


@dataclass(frozen=True)
class Answer:
    """`own` is the site's contribution before masking. It is for the site's officer, and is never sent."""

    relay: Relay
    own: Summary | None = None


def answer(run: Run, number: int, relay: Relay, cohort: Cohort, policy: Policy, identity: Identity) -> Answer:
    """Raises StudyError where the site must stop."""
    design, plan = design_of(run.study), relay.plan
    check_study(policy, run.study)
    check_plan(policy, design, plan, number)
    earlier = relay.summary or summaries.blank(design, plan, number)
    summary = contribute(design, plan, number, earlier, list(design.select(cohort)), policy)
    if Pass(design, plan, number).masked:
        masked = masks.add(relay.masked, summaries.to_vector(summary), run, number, identity)
        return Answer(msgspec.structs.replace(relay, masked=masked), summary)
    check_summary(policy, design, plan, summary)
    return Answer(msgspec.structs.replace(relay, summary=summary))


def contribute(
    design: Design, plan: Plan, number: int, earlier: Summary, selections: Sequence[Selection], policy: Policy
) -> Summary:
    """Add a site's patients, population by population, to the summary of the sites before it."""
    together = zip(passes(design, plan, number), selections, summaries.split(earlier), strict=True)
    with np.errstate(over="ignore", invalid="ignore"):
        summary = summaries.join([_add(Turn(*each, least=policy.min_cell or 1), policy) for each in together])
    if not summaries.is_valid(design, plan, number, summary):
        raise StudyError("The sums are out of range. Give the covariates in larger units, and look for stray values.")
    return summary


def _add(turn: Turn, policy: Policy) -> Summary:
    with_curves = summaries.has_curves(turn.current, turn.earlier)
    if with_curves and not _is_safe(turn, policy):
        if turn.current.plan.final:
            raise unsafe_weights(policy)
        with_curves = False
    kinds = summaries.travelling(turn.current, with_curves)
    return Summary(**{kind.field: kind.add(turn, getattr(turn.earlier, kind.field)) for kind in kinds})


def _is_safe(turn: Turn, policy: Policy) -> bool:
    """Judged on what someone else could read: the running sums or, under masks, the totals that the plan states."""
    if turn.weights is None or turn.earlier.balance is None:
        return True
    n_arms, totals = turn.design.n_arms, turn.current.plan.totals
    largest = weighting.arm_maxima(turn.cohort, n_arms, turn.weights)
    running = turn.earlier.balance.arm_weights + turn.description[0].arm_weights
    if totals and totals.arm_weights is not None:
        return weights_are_safe(policy, largest, np.maximum(totals.arm_weights, running), totals.counts.patients)
    return weights_are_safe(policy, largest, running, turn.earlier.counts.patients + per_arm(turn.cohort, n_arms))
