"""A site's own limits on what leaves it. They are checked before anything is sealed, and no study can loosen them.

A refusal names the rule and the cure. It travels to the coordinator, so it quotes the limit and never a count.
"""

from collections.abc import Iterator
from typing import Annotated

import numpy as np
from msgspec import Meta

from kmrelay_engine.arrays import Floats
from kmrelay_engine.paper.curves import counts_between_knots
from kmrelay_engine.weighting import with_reference_levels
from kmrelay_protocol.errors import StudyError
from kmrelay_protocol.messages import Summary
from kmrelay_protocol.methods import most_knots, paper_setup
from kmrelay_protocol.study import MethodName, Settings, Study

AtLeastOne = Annotated[int, Meta(ge=1)]


class Policy(Settings, frozen=True):
    min_patients_per_arm: AtLeastOne = 5
    min_patients_per_term: Annotated[float, Meta(ge=0)] = 3.0
    max_weight_share: Annotated[float, Meta(gt=0, le=1)] = 0.95
    min_cell: AtLeastOne | None = None
    columns: tuple[str, ...] | None = None
    methods: tuple[MethodName, ...] | None = None
    max_knots: AtLeastOne | None = None
    max_passes: AtLeastOne | None = None
    review_outgoing: bool = False


def check_study(policy: Policy, study: Study) -> None:
    if policy.methods is not None and study.method not in policy.methods:
        raise _broken("methods", f"the site does not allow {study.method!r}", f"Use one of {list(policy.methods)}")
    if policy.columns is not None:
        allowed = {column.strip().casefold() for column in policy.columns}
        if barred := [column for column in study.columns if column.strip().casefold() not in allowed]:
            raise _broken("columns", f"the site does not allow {barred}", "Leave them out, or ask its privacy officer")
    if policy.max_knots and study.method != "masked" and most_knots(study) > policy.max_knots:
        raise _broken(
            "max_knots", f"the site allows {policy.max_knots} knots", "Lower `knots`; each landmark takes one too"
        )
    if policy.max_passes and study.max_passes > policy.max_passes:
        raise _broken("max_passes", f"the site allows {policy.max_passes} passes", "Lower propensity.max_passes")


def check_summary(policy: Policy, study: Study, summary: Summary) -> None:
    """`summary` is what someone else could read: the running summary or, under masks, the totals."""
    patients = summary.counts.patients
    masked = study.method == "masked"
    where = "the totals" if masked else "the running summary"
    cure = "Add sites" if masked else 'Put larger sites first in `sites`, or use method = "masked"'
    if ((patients > 0) & (patients < policy.min_patients_per_arm)).any():
        fact = f"an arm of {where} would rest on fewer than {policy.min_patients_per_arm} patients"
        raise _broken("min_patients_per_arm", fact, cure)
    if 0 < patients.sum() < policy.min_patients_per_term * len(study.terms):
        fact = f"{where} would hold fewer than {policy.min_patients_per_term:g} patients per term of the model"
        raise _broken("min_patients_per_term", fact, f"{cure}; or use fewer covariates")
    if policy.min_cell and (smallest := smallest_cell(study, summary)) and smallest[0] < policy.min_cell:
        fact = f"a count under {policy.min_cell} could be read from {where}"
        raise _broken("min_cell", fact, cure if masked else f"{cure}; or use fewer knots and levels")


def weights_are_safe(policy: Policy, largest: Floats, totals: Floats, patients: Floats) -> bool:
    """Per arm: sums in which one patient has nearly all the weight are that patient's own values."""
    return not ((patients > 1) & (largest > policy.max_weight_share * totals)).any()


def unsafe_weights(policy: Policy) -> StudyError:
    return _broken(
        "max_weight_share",
        f"one patient would hold over {policy.max_weight_share:.0%} of an arm's weight",
        'Set propensity.weight_cap, use estimand = "ATO", or drop the covariate that sets the arms apart',
    )


def smallest_cell(study: Study, summary: Summary) -> tuple[int, str] | None:
    """The smallest count above zero that a reader of the summary can see, and what it counts."""
    cells = [(round(count), label) for counts, label in _cells(study, summary) for count in counts.ravel().tolist()]
    return min((cell for cell in cells if cell[0] > 0), default=None)


def _cells(study: Study, summary: Summary) -> Iterator[tuple[Floats, str]]:
    counts = summary.counts
    yield counts.patients, "patients in an arm"
    yield counts.events, "events in an arm"
    yield counts.patients - counts.events, "patients without an event in an arm"
    for curve in summary.splines or ():
        yield curve.events[0], "events in an arm between two knots"
        yield np.append(curve.censored[0], curve.at_horizon[0]), "patients in an arm last seen between two knots"
    if summary.paper:
        events, censored = counts_between_knots(summary.paper, paper_setup(study))
        yield events, "events in an arm between two knots"
        yield censored, "patients in an arm last seen between two knots"
    for tally in summary.tallies or ():
        yield tally.events[0], "events in an arm on one time step"
        yield tally.censored[0], "patients in an arm last seen on one time step"
    if summary.balance:
        totals = with_reference_levels(summary.balance.totals, study.n_levels)
        yes_no = (totals == with_reference_levels(summary.balance.squares, study.n_levels)).all(axis=0)
        yield np.hstack([totals[:, yes_no], counts.patients[:, None] - totals[:, yes_no]]), "patients in a category"


def _broken(rule: str, fact: str, cure: str) -> StudyError:
    return StudyError(f"Policy rule {rule}: {fact}. {cure}.")
