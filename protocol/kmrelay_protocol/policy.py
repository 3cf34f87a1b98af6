"""A site's own limits on what leaves it. They are checked before anything is sealed, and no study can loosen them.

A refusal names the rule and the cure. It travels to the coordinator, so it quotes the limit and never a count.
"""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any

import msgspec
from msgspec import Meta

from kmrelay_engine.arrays import Floats
from kmrelay_protocol import summaries
from kmrelay_protocol.design import Design, design_of
from kmrelay_protocol.errors import StudyError
from kmrelay_protocol.limits import FEWEST_MASKED_SITES
from kmrelay_protocol.messages import Plan, Relay, Summary
from kmrelay_protocol.methods import MethodName
from kmrelay_protocol.passes import too_few_sites
from kmrelay_protocol.study import Role, Settings, Study
from kmrelay_protocol.sums.kind import Pass, passes

AtLeastOne = Annotated[int, Meta(ge=1)]


class Policy(Settings, frozen=True):
    """`min_cell` applies to what a site can see leaving it; `least_min_cell` to the study's own key of that name."""

    min_patients_per_arm: AtLeastOne = 5
    min_patients_per_term: Annotated[float, Meta(ge=0)] = 3.0
    max_weight_share: Annotated[float, Meta(gt=0, le=1)] = 0.95
    min_cell: AtLeastOne | None = None
    columns: tuple[str, ...] | None = None
    methods: tuple[MethodName, ...] | None = None
    max_knots: AtLeastOne | None = None
    max_passes: AtLeastOne | None = None
    review_outgoing: bool = False
    least_min_cell: Annotated[int, Meta(ge=2)] | None = None
    roles: dict[Role, tuple[str, ...]] = msgspec.field(default_factory=dict)
    allow_two_sites: bool = False
    require_shown: bool = False


def tightened(policy: Policy, further: Mapping[str, Any]) -> Policy:
    """Per key of `further`, the stricter of its value and the policy's. Raises ValueError if it is no policy."""
    if not further:
        return policy
    other = msgspec.convert(further, Policy)
    stricter = {key: _stricter(key, getattr(policy, key), getattr(other, key)) for key in further}
    return msgspec.structs.replace(policy, **stricter)


def _stricter(key: str, first: Any, second: Any) -> Any:
    if first is None or second is None:
        return second if first is None else first
    if isinstance(first, dict):
        return {role: _stricter(key, first.get(role), second.get(role)) for role in first | second}
    if isinstance(first, tuple):
        return tuple(name for name in first if not not_among((name,), second))
    return min(first, second) if key.startswith(("max_", "allow_")) else max(first, second)


def check_study(policy: Policy, study: Study) -> None:
    design = design_of(study)
    if policy.methods is not None and study.method not in policy.methods:
        raise _broken("methods", f"the site does not allow {study.method!r}", f"Use one of {list(policy.methods)}")
    if policy.least_min_cell and (study.min_cell or 0) < policy.least_min_cell:
        cure = f'Set method = "masked" and min_cell = {policy.least_min_cell}'
        raise _broken("least_min_cell", f"the site needs a min_cell of at least {policy.least_min_cell}", cure)
    if barred := not_among(study.columns, policy.columns):
        raise _broken("columns", f"the site does not allow {barred}", "Leave them out, or ask its privacy officer")
    for role, columns in study.roles.items():
        if barred := not_among(columns, policy.roles.get(role)):
            fact = f"the site does not allow {barred} in the role {role!r}"
            raise _broken("roles", fact, "Leave them out, or ask its privacy officer")
    if policy.max_knots and study.traits.has_knots and design.most_knots > policy.max_knots:
        raise _broken(
            "max_knots", f"the site allows {policy.max_knots} knots", "Lower `knots`; each landmark takes one too"
        )
    if policy.max_passes and design.max_passes > policy.max_passes:
        raise _broken("max_passes", f"the site allows {policy.max_passes} passes", "Lower propensity.max_passes")
    if policy.min_cell and not study.traits.masked and (design.masked or study.subgroups):
        fact = "with site effects or subgroups the site cannot see every count that a reader could"
        raise _broken("min_cell", fact, f'Set method = "masked" and min_cell = {max(policy.min_cell, 2)}')
    _check_sites(policy, design, len(study.sites))


def not_among(columns: tuple[str, ...], allowed: tuple[str, ...] | None) -> list[str]:
    """None allows any."""
    keys = {column.strip().casefold() for column in allowed or ()}
    return [] if allowed is None else [column for column in columns if column.strip().casefold() not in keys]


def _check_sites(policy: Policy, design: Design, sites: int) -> None:
    if sites < design.fewest_sites:
        raise too_few_sites()
    if design.study.traits.masked and sites < FEWEST_MASKED_SITES and not policy.allow_two_sites:
        fact = (
            "with only two sites, the other can subtract its own sums from the result, and the site does not allow that"
        )
        raise _broken("allow_two_sites", fact, "Add a site that holds patients, or ask both privacy officers")


def check_plan(policy: Policy, design: Design, plan: Plan, number: int) -> None:
    """Under masks a site can judge only the totals that the coordinator states."""
    for current in passes(design, plan, number):
        if totals := current.plan.totals:
            if not current.place:
                _check_sites(policy, design, totals.sites_with_patients)
            _check_population(policy, current, Summary(totals.counts))


def check_summary(policy: Policy, design: Design, plan: Plan, summary: Summary) -> None:
    """`summary` is one that someone else could read."""
    for current, part in _populations(design, plan, summary):
        _check_population(policy, current, part)


def _check_population(policy: Policy, current: Pass, summary: Summary) -> None:
    patients, design = summary.counts.patients, current.design
    where = ("the totals" if design.masked else "the running summary") + design.populations[current.place].where
    cure = "Add sites" if design.masked else 'Put larger sites first in `sites`, or use method = "masked"'
    if ((patients > 0) & (patients < policy.min_patients_per_arm)).any():
        fact = f"an arm of {where} would rest on fewer than {policy.min_patients_per_arm} patients"
        raise _broken("min_patients_per_arm", fact, cure)
    if 0 < patients.sum() < policy.min_patients_per_term * len(design.term_names):
        fact = f"{where} would hold fewer than {policy.min_patients_per_term:g} patients per term of the model"
        raise _broken("min_patients_per_term", fact, f"{cure}; or use fewer covariates")
    if policy.min_cell and any(size < policy.min_cell for size, _ in _sizes(current, summary)):
        fact = f"a count under {policy.min_cell} could be read from {where}"
        raise _broken("min_cell", fact, cure if design.masked else f"{cure}; or use fewer knots and levels")


def weights_are_safe(policy: Policy, largest: Floats, totals: Floats, patients: Floats) -> bool:
    """Per arm: sums in which one patient has nearly all the weight are that patient's own values."""
    return not ((patients > 1) & (largest > policy.max_weight_share * totals)).any()


def unsafe_weights(policy: Policy) -> StudyError:
    return _broken(
        "max_weight_share",
        f"one patient would hold over {policy.max_weight_share:.0%} of an arm's weight",
        'Set propensity.weight_cap, use estimand = "ATO", or drop the covariate that sets the arms apart',
    )


def smallest_cell(design: Design, plan: Plan, summary: Summary) -> tuple[int, str] | None:
    """The smallest count above zero that a reader of the summary can see, and what it counts."""
    return min((cell for each in _populations(design, plan, summary) for cell in _sizes(*each)), default=None)


def smallest_readable(design: Design, relay: Relay) -> tuple[int, str] | None:
    """The same for all that is not masked in a relay: the running summary, or the totals and curves in the plan."""
    if relay.summary:
        return smallest_cell(design, relay.plan, relay.summary)
    stated = [
        plan.fitted or (plan.totals and Summary(plan.totals.counts)) for plan in (relay.plan, *relay.plan.subgroups)
    ]
    return smallest_cell(design, relay.plan, summaries.join([each for each in stated if each])) if all(stated) else None


def _populations(design: Design, plan: Plan, summary: Summary) -> Iterator[tuple[Pass, Summary]]:
    return zip(passes(design, plan, 0), summaries.split(summary), strict=True)


def _sizes(current: Pass, summary: Summary) -> Iterator[tuple[int, str]]:
    for counts, label in summaries.cells(current, summary):
        if (positive := counts[counts.round() > 0]).size:
            yield round(positive.min()), label


def _broken(rule: str, fact: str, cure: str) -> StudyError:
    return StudyError(f"Policy rule {rule}: {fact}. {cure}.")
