"""A summary as a whole: the kinds of sum that a pass carries, for every population."""

from collections.abc import Iterator, Sequence
from typing import Any

import msgspec
import numpy as np

from kmrelay_engine import vectors
from kmrelay_engine.arrays import Floats
from kmrelay_protocol.design import Design
from kmrelay_protocol.errors import RefusalError
from kmrelay_protocol.limits import BYTES_PER_CLEAR_NUMBER, BYTES_PER_MASKED_NUMBER
from kmrelay_protocol.messages import Plan, Relay, Summary
from kmrelay_protocol.sums import counting, curves, influence, model, weights
from kmrelay_protocol.sums.kind import Cells, Kind, Pass, passes

KINDS: tuple[Kind[Any], ...] = (
    counting.HeadCounts(),
    counting.TimeVotes(),
    counting.Exclusions(),
    counting.Census(),
    counting.Categories(),
    model.Centre(),
    model.TermSums(),
    model.RenewedFit(),
    model.OwnFits(),
    model.ModelCheck(),
    model.SiteScores(),
    weights.ArmWeights(),
    weights.BalanceSums(),
    weights.Spreads(),
    weights.Overlap(),
    *curves.FORMS.values(),
    influence.Influence(),
    counting.ConcernVotes(),
    counting.MagnitudeVotes(),
)


def travelling(current: Pass, with_curves: bool = True) -> list[Kind[Any]]:
    """A site that finds the weights unsafe passes on a summary without the curves and what goes with them."""
    return [
        kind
        for kind in KINDS
        if kind.edition <= current.plan.edition and kind.travels(current) and (with_curves or not kind.weighted_detail)
    ]


def has_curves(current: Pass, summary: Summary) -> bool:
    plan = current.plan
    return plan.task == "curves" and (plan.final or summary.balance is not None)


def split(summary: Summary) -> tuple[Summary, ...]:
    """One for each population."""
    return (summary, *summary.subgroups)


def join(parts: Sequence[Summary]) -> Summary:
    return msgspec.structs.replace(parts[0], subgroups=tuple(parts[1:]))


def blank(design: Design, plan: Plan, number: int) -> Summary:
    """The summary of no patients."""
    return join(
        [
            Summary(**{kind.field: kind.blank(each) for kind in travelling(each)})
            for each in passes(design, plan, number)
        ]
    )


def cells(current: Pass, summary: Summary) -> Cells:
    """Every head count that a reader of one population's summary can see."""
    for kind in KINDS:
        if (value := getattr(summary, kind.field)) is not None:
            yield from kind.cells(current, value, summary)


def _fields(summary: Summary) -> tuple[tuple[Any, ...], ...]:
    return tuple(msgspec.structs.astuple(msgspec.structs.replace(part, subgroups=())) for part in split(summary))


def to_vector(summary: Summary) -> Floats:
    return vectors.flatten(_fields(summary))


def from_vector(vector: Floats, like: Summary) -> Summary:
    return join([Summary(*fields) for fields in vectors.unflatten(vector, _fields(like))])


def check_relay(design: Design, number: int, hop: int, relay: Relay) -> None:
    """The coordinator's relay holds the plan alone; a site's holds a summary, masked or not as the pass is."""
    if hop and Pass(design, relay.plan, number).masked:
        size = BYTES_PER_MASKED_NUMBER * vectors.size(_fields(blank(design, relay.plan, number)))
        fits = relay.summary is None and len(relay.masked or b"") == size
    elif hop:
        fits = (
            relay.masked is None and relay.summary is not None and is_valid(design, relay.plan, number, relay.summary)
        )
    else:
        fits = relay.masked is None and relay.summary is None
    if not fits:
        raise RefusalError("bad-content", "the statistics in the relay do not fit the study and the pass")


def is_valid(design: Design, plan: Plan, number: int, summary: Summary) -> bool:
    return (
        len(summary.subgroups) == len(plan.subgroups)
        and not any(part.subgroups for part in summary.subgroups)
        and bool(np.isfinite(to_vector(summary)).all())
        and all(
            holds_exactly(each, part, travelling(each, has_curves(each, part)))
            for each, part in zip(passes(design, plan, number), split(summary), strict=True)
        )
    )


def holds_exactly(current: Pass, summary: Summary, kinds: Sequence[Kind[Any]]) -> bool:
    present = [kind for kind in KINDS if getattr(summary, kind.field) is not None]
    return present == list(kinds) and all(kind.fits(current, getattr(summary, kind.field), summary) for kind in kinds)


def largest_relay(design: Design) -> int:
    """In bytes, near enough: the curve pass, or the influence pass with the curves in its plan."""

    def sizes(plan: Plan) -> Iterator[tuple[Kind[Any], int]]:
        current = Pass(design, plan, 2)
        return ((kind, vectors.size(kind.blank(current))) for kind in travelling(current))

    numbers = dict(sizes(Plan("curves", True, edition=2)))
    largest = sum(numbers.values()) * (BYTES_PER_MASKED_NUMBER if design.masked else BYTES_PER_CLEAR_NUMBER)
    if design.needs_influence:
        sums = sum(size for _, size in sizes(Plan("influence", True, edition=2)))
        largest = max(
            largest, sums * BYTES_PER_MASKED_NUMBER + numbers[curves.FORMS[design.curves]] * BYTES_PER_CLEAR_NUMBER
        )
    return largest * len(design.populations)
