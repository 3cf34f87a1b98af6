"""What a summary holds in each pass, and whether one from another party has that shape."""

import msgspec
import numpy as np

from kmrelay_engine import propensity, screening, sums
from kmrelay_engine.arrays import Floats
from kmrelay_engine.cohort import Counts
from kmrelay_engine.weighting import Balance
from kmrelay_protocol import masks
from kmrelay_protocol.errors import RefusalError
from kmrelay_protocol.messages import Plan, Relay, Summary
from kmrelay_protocol.methods import METHODS
from kmrelay_protocol.study import Study


def blank(study: Study, plan: Plan, number: int, with_curves: bool = True) -> Summary:
    """The summary of no patients. A site that withholds its curves passes on one without them."""
    arms, terms = np.zeros(len(study.arms)), np.zeros(len(study.terms))
    curves = plan.task == "curves" and with_curves
    per_term = np.zeros((2, len(terms)))
    summary = Summary(
        counts=Counts(arms, arms, 0.0),
        screening=screening.no_votes() if number == 1 else None,
        fit=propensity.no_fit(len(terms)) if plan.task == "fit" else None,
        likelihood=None if plan.coefficients is None else propensity.Likelihood(0.0, terms, np.diag(terms)),
        arm_weights=arms if plan.task == "refine" and study.method == "masked" else None,
        balance=Balance(per_term, per_term, per_term, arms, arms) if curves and study.propensity else None,
    )
    return METHODS[study.method].start(study, summary) if curves else summary


def has_curves(study: Study, plan: Plan, summary: Summary) -> bool:
    return plan.task == "curves" and (plan.final or not study.propensity or summary.balance is not None)


def to_vector(summary: Summary) -> Floats:
    return sums.flatten(msgspec.structs.astuple(summary))


def from_vector(vector: Floats, like: Summary) -> Summary:
    return Summary(*sums.unflatten(vector, msgspec.structs.astuple(like)))


def check_relay(study: Study, number: int, hop: int, relay: Relay) -> None:
    """The coordinator's relay holds the plan alone; a site's holds a summary, masked or not as the method says."""
    if hop and study.method == "masked":
        size = masks.BYTES_PER_NUMBER * len(to_vector(blank(study, relay.plan, number)))
        fits = relay.summary is None and len(relay.masked or b"") == size
    elif hop:
        fits = relay.masked is None and relay.summary is not None and is_valid(study, relay.plan, number, relay.summary)
    else:
        fits = relay.masked is None and relay.summary is None
    if not fits:
        raise RefusalError("bad-content", "the statistics in the relay do not fit the study and the pass")


def is_valid(study: Study, plan: Plan, number: int, summary: Summary) -> bool:
    curves = has_curves(study, plan, summary)
    expected = blank(study, plan, number, curves)
    if curves:
        if (shaped := METHODS[study.method].blank_like(study, expected, summary)) is None:
            return False
        expected = shaped
    parts = zip(msgspec.structs.astuple(summary), msgspec.structs.astuple(expected), strict=True)
    return (
        all((ours is None) == (theirs is None) and sums.shapes(ours) == sums.shapes(theirs) for theirs, ours in parts)
        and bool(np.isfinite(to_vector(summary)).all())
        and are_counts(study, summary.counts)
    )


def are_counts(study: Study, counts: Counts) -> bool:
    values = sums.flatten(counts)
    return (
        counts.patients.shape == counts.events.shape == (len(study.arms),)
        and bool(((values >= 0) & (values < 2**53) & (values == values.round())).all())
        and bool((counts.events <= counts.patients).all())
    )
