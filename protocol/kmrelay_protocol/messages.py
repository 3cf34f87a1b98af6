"""Everything that one party can say to another."""

from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from kmrelay_engine.arrays import Floats
from kmrelay_engine.balance import Balance, Spread
from kmrelay_engine.cohort import Counts
from kmrelay_engine.fitting import Fit
from kmrelay_engine.influence import InfluenceSums
from kmrelay_engine.paper.curves import PaperCurves
from kmrelay_engine.periods import Layout, PeriodSums
from kmrelay_engine.propensity import Likelihood
from kmrelay_engine.screening import Screening
from kmrelay_engine.spline import SplineCurve
from kmrelay_engine.splitting import SplitPeriods
from kmrelay_engine.tables import Tally
from kmrelay_protocol import limits
from kmrelay_protocol.result import StudyResult
from kmrelay_protocol.study import Study

Kind = Literal["propose", "accept", "relay", "receipt", "stop", "result", "abort", "ack", "delay"]
Task = Literal["count", "fit", "refine", "curves", "influence"]
Hex32 = Annotated[str, Meta(pattern=r"^[0-9a-f]{32}\Z")]
Hex64 = Annotated[str, Meta(pattern=r"^[0-9a-f]{64}\Z")]
Name = Annotated[str, Meta(max_length=100)]
MAX_REASON = 2000
Reason = Annotated[str, Meta(max_length=MAX_REASON)]


class Strict(msgspec.Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """Defaults stay off the wire, so envelopes queued before an optional field was added still open."""


class Head(Strict, frozen=True):
    """The latest entry of an audit log. A peer that holds it can prove what the log was."""

    seq: Annotated[int, Meta(ge=0, le=2**62)]
    hash: Hex64


class Header(Strict, frozen=True):
    """Readable by the broker. `hop` is the sender's place in the chain: 0 for the coordinator, then 1, 2, ..."""

    kind: Kind
    sender: Name
    sender_key: Hex32
    recipient: Name
    recipient_key: Hex32
    study: Hex64
    run: Hex32
    pass_number: Annotated[int, Meta(ge=0, le=limits.MAX_PASSES)] = msgspec.field(name="pass")
    hop: Annotated[int, Meta(ge=0, le=limits.MAX_SITES)]
    audit_head: Head


class Totals(Strict, frozen=True):
    """What a site under masks cannot see for itself, and needs to apply its limits."""

    counts: Counts
    sites_with_patients: int
    arm_weights: Floats | None = None


class Threshold(Strict, frozen=True):
    """How sums are coarsened under `min_cell`.

    `withheld` lists the covariates with a small category in some arm, which then enter no sum per arm. `spreads` is
    each term's rough standard deviation, by which sums are rounded; less so for the `dense` terms, that rest on many
    patients.
    """

    periods: Layout
    withheld: tuple[int, ...] = ()
    spreads: Floats | None = None
    dense: tuple[int, ...] = ()


class Summary(Strict, frozen=True):
    """Statistics over the sites so far. `kmrelay_protocol.sums` says when each part is present, and what it means.

    Masks follow the order of the fields, so a new one goes last.
    """

    counts: Counts
    screening: Screening | None = None
    fit: Fit | None = None
    likelihood: Likelihood | None = None
    arm_weights: Floats | None = None
    balance: Balance | None = None
    splines: tuple[SplineCurve, ...] | None = None
    tallies: tuple[Tally, ...] | None = None
    paper: PaperCurves | None = None
    periods: PeriodSums | None = None
    split_periods: SplitPeriods | None = None
    influence: tuple[InfluenceSums, ...] | None = None
    exclusions: Floats | None = None
    census: Floats | None = None
    categories: Floats | None = None
    centre: Floats | None = None
    term_sums: Floats | None = None
    own_fits: Likelihood | None = None
    spread: Spread | None = None
    overlap: Floats | None = None
    site_scores: Floats | None = None
    concerns: Floats | None = None
    magnitudes: Floats | None = None
    subgroups: "tuple[Summary, ...]" = ()


class Plan(Strict, frozen=True):
    """The coordinator's order for one pass. Only the influence pass may follow a `final` one.

    `edition` says which kinds of sum the coordinator knows, so that a site never sends it a later one. Each subgroup is
    an analysis of its own, with its own plan for the same task.
    """

    task: Task
    final: bool = False
    coefficients: Floats | None = None
    totals: Totals | None = None
    edition: Literal[1, 2] = 1
    centre: Floats | None = None
    threshold: Threshold | None = None
    fitted: Summary | None = None
    subgroups: "tuple[Plan, ...]" = ()


class Message(Strict, frozen=True, tag_field="kind", tag=str.lower):
    @property
    def kind(self) -> Kind:
        return type(self).__name__.lower()  # type: ignore[return-value]


class Propose(Message, frozen=True):
    """`keys` fixes, by fingerprint, the key that each party uses throughout the run.

    From `edition` 2 on, the run's parties may send delays, and the time in an ack.
    """

    study: Study
    keys: dict[Name, Hex32]
    edition: Literal[1, 2] = 1


class Accept(Message, frozen=True):
    pass


class Relay(Message, frozen=True):
    """The one envelope that travels the chain.

    It brings the signed plan with it, so no statistic can overtake a broadcast, and all sites get the same plan.
    """

    plan: Plan
    plan_signature: bytes
    summary: Summary | None = None
    masked: bytes | None = None


class Receipt(Message, frozen=True):
    pass


class Delay(Message, frozen=True):
    """Why a site that would join has not accepted yet. Without a `cause`, the last one has passed."""

    cause: Literal["source unavailable"] | None = None


class Stop(Message, frozen=True):
    reason: Reason


class Result(Message, frozen=True):
    """`usual_octaves` lets a site see whether it is the one whose times stood apart."""

    result: StudyResult
    usual_octaves: tuple[int, int] | None = None


class Abort(Message, frozen=True):
    reason: Reason


class Ack(Message, frozen=True):
    """The envelope with this hash need not be repeated: it is stored or, if `unreadable`, never will be.

    `time` is the sender's clock, in seconds since 1970.
    """

    envelope: Hex64
    unreadable: bool = False
    time: Annotated[int, Meta(ge=0, le=2**40)] | None = None


BODIES: dict[str, type[Message]] = {body.__name__.lower(): body for body in Message.__subclasses__()}
