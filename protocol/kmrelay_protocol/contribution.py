"""A site's step in a pass: compute, apply the policy, and mask where the method asks for it."""

from dataclasses import dataclass

import msgspec
import numpy as np

from kmrelay_engine import propensity, screening, sums, weighting
from kmrelay_engine.arrays import Floats
from kmrelay_engine.cohort import Cohort, count
from kmrelay_protocol import masks, summaries
from kmrelay_protocol import policy as limits
from kmrelay_protocol.errors import StudyError
from kmrelay_protocol.limits import FEWEST_MASKED_SITES
from kmrelay_protocol.messages import Plan, Relay, Summary
from kmrelay_protocol.methods import METHODS
from kmrelay_protocol.planning import too_few_sites
from kmrelay_protocol.policy import Policy
from kmrelay_protocol.roster import Identity
from kmrelay_protocol.rules import Run
from kmrelay_protocol.study import Study


@dataclass(frozen=True)
class Answer:
    """`own` is the site's contribution before masking. It is for the site's officer, and is never sent."""

    relay: Relay
    own: Summary | None = None


def answer(run: Run, number: int, relay: Relay, cohort: Cohort, policy: Policy, identity: Identity) -> Answer:
    """Raises StudyError where the site must stop."""
    study, plan = run.study, relay.plan
    limits.check_study(policy, study)
    if plan.totals:
        if plan.totals.sites_with_patients < FEWEST_MASKED_SITES:
            raise too_few_sites()
        limits.check_summary(policy, study, Summary(plan.totals.counts))
    summary = contribute(study, plan, number, relay.summary or summaries.blank(study, plan, number), cohort, policy)
    if study.method == "masked":
        masked = masks.add(relay.masked, summaries.to_vector(summary), run, number, identity)
        return Answer(msgspec.structs.replace(relay, masked=masked), summary)
    limits.check_summary(policy, study, summary)
    return Answer(msgspec.structs.replace(relay, summary=summary))


def contribute(study: Study, plan: Plan, number: int, earlier: Summary, cohort: Cohort, policy: Policy) -> Summary:
    """Add a cohort to the summary of the sites before it."""
    with np.errstate(over="ignore", invalid="ignore"):
        summary = _add_cohort(study, plan, earlier, cohort, policy)
    if not summaries.is_valid(study, plan, number, summary):
        raise StudyError("The sums are out of range. Give the covariates in larger units, and look for stray values.")
    return summary


def _add_cohort(study: Study, plan: Plan, earlier: Summary, cohort: Cohort, policy: Policy) -> Summary:
    model, coefficients = study.propensity, plan.coefficients
    common = Summary(
        counts=sums.add(earlier.counts, count(cohort, study.grid, len(study.arms))),
        screening=earlier.screening and sums.add(earlier.screening, screening.screen(cohort, study.grid)),
        fit=earlier.fit and propensity.renew(cohort, earlier.fit),
        likelihood=None
        if coefficients is None
        else sums.add(earlier.likelihood, propensity.likelihood(cohort, coefficients)),
    )
    curves = summaries.has_curves(study, plan, earlier)
    if not curves and earlier.arm_weights is None:
        return common
    weights, balance = None, None
    if model and coefficients is not None:
        weights = weighting.weights(cohort, coefficients, model.estimand, model.weight_cap)
        if earlier.arm_weights is not None:
            arm_weights = earlier.arm_weights + weighting.arm_totals(cohort, weights)
            return msgspec.structs.replace(common, arm_weights=arm_weights)
        balance = sums.add(earlier.balance, weighting.balance(cohort, weights))
        if balance and not _is_safe(policy, plan, weighting.arm_maxima(cohort, weights), balance):
            if plan.final:
                raise limits.unsafe_weights(policy)
            return common
    carried = msgspec.structs.replace(
        earlier, counts=common.counts, screening=common.screening, likelihood=common.likelihood, balance=balance
    )
    return METHODS[study.method].update(study, carried, cohort, weights)


def _is_safe(policy: Policy, plan: Plan, largest: Floats, balance: weighting.Balance) -> bool:
    if plan.totals and plan.totals.arm_weights is not None:
        totals = np.maximum(plan.totals.arm_weights, balance.arm_weights)
        return limits.weights_are_safe(policy, largest, totals, plan.totals.counts.patients)
    return limits.weights_are_safe(policy, largest, balance.arm_weights, balance.totals[:, 0])
