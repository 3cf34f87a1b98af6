"""A study: what to estimate, from which columns, across which sites. It holds no path, query, formula or code."""

import hashlib
import json
import math
from datetime import date
from functools import cache, cached_property, lru_cache
from itertools import pairwise
from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from kmrelay_engine.grid import Grid
from kmrelay_engine.paper.links import LinkName
from kmrelay_engine.weighting import Estimand
from kmrelay_protocol import limits
from kmrelay_protocol.methods import METHODS, Method, MethodName

Role = Literal["time", "event", "arm", "covariate", "filter"]
"""What a study uses a column for. A filter chooses patients, or splits them into subgroups."""
Text = Annotated[str, Meta(min_length=1, max_length=limits.MAX_TEXT)]
Values = Annotated[tuple[Text, ...], Meta(min_length=1, max_length=limits.MAX_TERMS)]
Number = Annotated[float, Meta(ge=-1e15, le=1e15)]
Positive = Annotated[float, Meta(gt=0, le=1e15)]


class Settings(msgspec.Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """Defaults stay out of the encoding, so a key added later leaves digests as they are. Never change a default."""


class Outcome(Settings, frozen=True):
    time: Text
    event: Text
    resolution: Positive
    horizon: Positive
    event_values: Values = ("1",)
    censored_values: Values = ("0",)
    unit: Text = "time units"
    landmarks: Annotated[tuple[float, ...], Meta(max_length=limits.MAX_LANDMARKS)] = ()
    entry: Text | None = None
    competing_values: Annotated[tuple[Text, ...], Meta(max_length=limits.MAX_TERMS)] = ()


class Treatment(Settings, frozen=True):
    column: Text
    arms: Values


class Propensity(Settings, frozen=True):
    numeric: tuple[Text, ...] = ()
    # Order fixes the model's terms, so the columns are sorted: a table in TOML or JSON has no order.
    categorical: dict[Text, Values] = msgspec.field(default_factory=dict)
    estimand: Estimand = "ATE"
    tolerance: Positive = 0.25
    max_passes: Annotated[int, Meta(ge=2, le=limits.MAX_PASSES)] = 15
    weight_cap: Positive | None = None
    variance: Literal["known", "estimated"] = "known"
    site_effects: bool = False
    splines: dict[Text, Annotated[tuple[Number, ...], Meta(min_length=3, max_length=limits.MAX_SPLINE_KNOTS)]] = (
        msgspec.field(default_factory=dict)
    )
    interactions: Annotated[tuple[tuple[Text, Text], ...], Meta(max_length=limits.MAX_TERMS)] = ()
    missing_indicator: tuple[Text, ...] = ()


class Eligibility(Settings, frozen=True):
    """Keeps the rows whose value lies from `min` to `max`, both included, or is one of `values`."""

    column: Text
    min: Number | date | None = None
    max: Number | date | None = None
    values: Values | None = None

    def __str__(self) -> str:
        if self.values:
            return f"{self.column} is {' or '.join(self.values)}"
        return f"{self.column} is {_span(self.min, self.max)}"

    @property
    def is_of_dates(self) -> bool:
        return isinstance(self.min, date) or isinstance(self.max, date)


class Plausible(Settings, frozen=True):
    """What a column of numbers should look like. A site warns of values outside the range, and still analyses them."""

    min: Number | None = None
    max: Number | None = None
    unit: Text | None = None

    @property
    def ends(self) -> tuple[float, float]:
        return -math.inf if self.min is None else self.min, math.inf if self.max is None else self.max

    def __str__(self) -> str:
        return " ".join(filter(None, (_span(self.min, self.max), self.unit)))


def _span(low: float | date | None, high: float | date | None) -> str:
    if low is None:
        return "" if high is None else f"at most {code_text(high)}"
    return f"at least {code_text(low)}" if high is None else f"from {code_text(low)} to {code_text(high)}"


class Subgroups(Settings, frozen=True):
    """Per column its levels, or its cut points. A value on a cut is in the higher group."""

    categorical: dict[Text, Values] = msgspec.field(default_factory=dict)
    numeric: dict[Text, Annotated[tuple[Number, ...], Meta(min_length=1, max_length=limits.MAX_SUBGROUPS)]] = (
        msgspec.field(default_factory=dict)
    )


class Paper(Settings, frozen=True):
    """`batch` is a share of the patients seen so far, and 0 means one at a time. `degree` is the highest reached."""

    link: LinkName = "logit"
    batch: Annotated[float, Meta(ge=0, le=0.05)] = 0.004
    degree: Annotated[int, Meta(ge=1, le=3)] = 3
    seed: Annotated[int, Meta(ge=0, lt=2**32)] = 0


class Study(Settings, frozen=True, dict=True):
    name: Text
    sites: Annotated[tuple[str, ...], Meta(min_length=1, max_length=limits.MAX_SITES)]
    outcome: Outcome
    treatment: Treatment | None = None
    propensity: Propensity | None = None
    method: MethodName = "spline"
    paper: Paper | None = None
    dataset: Text = "default"
    missing: Literal["refuse", "drop"] = "refuse"
    knots: Annotated[int, Meta(ge=4, le=limits.MAX_KNOTS)] = 40
    confidence: Annotated[float, Meta(ge=0.5, le=0.999999)] = 0.95
    deadline_hours: Annotated[float, Meta(gt=0, le=24 * 366)] = 336.0
    format: Literal[1] = 1
    min_cell: Annotated[int, Meta(ge=2, le=10_000)] | None = None
    eligibility: Annotated[tuple[Eligibility, ...], Meta(max_length=limits.MAX_RULES)] = ()
    subgroups: Subgroups | None = None
    plausible: dict[Text, Plausible] = msgspec.field(default_factory=dict)

    @cached_property
    def digest(self) -> str:
        """Names the study's meaning: comments, key order and spelt-out defaults do not change it."""
        return _digest(msgspec.msgpack.encode(self))

    @property
    def deadline_seconds(self) -> float:
        return 3600 * self.deadline_hours

    @property
    def grid(self) -> Grid:
        return Grid(self.outcome.resolution, self.outcome.horizon)

    @property
    def landmarks(self) -> tuple[float, ...]:
        return self.outcome.landmarks or (self.outcome.horizon,)

    @property
    def arms(self) -> tuple[str, ...]:
        return self.treatment.arms if self.treatment else ("all",)

    @property
    def numeric(self) -> tuple[str, ...]:
        return self.propensity.numeric if self.propensity else ()

    @property
    def categorical(self) -> dict[str, tuple[str, ...]]:
        return dict(sorted(self.propensity.categorical.items())) if self.propensity else {}

    @property
    def traits(self) -> Method:
        return METHODS[self.method]

    @property
    def missing_indicator(self) -> tuple[str, ...]:
        return self.propensity.missing_indicator if self.propensity else ()

    @property
    def splits(self) -> dict[str, tuple[str, ...]]:
        """Per subgroup column, in sorted order, the names of its groups."""
        groups = dict(self.subgroups.categorical) if self.subgroups else {}
        for column, cuts in self.subgroups.numeric.items() if self.subgroups else ():
            ends = [code_text(cut) for cut in cuts]
            between = (f"{low} to under {high}" for low, high in pairwise(ends))
            groups[column] = (f"under {ends[0]}", *between, f"{ends[-1]} or more")
        return dict(sorted(groups.items()))

    @property
    def roles(self) -> dict[Role, tuple[str, ...]]:
        outcome = self.outcome
        return {
            "time": (outcome.time, outcome.entry) if outcome.entry else (outcome.time,),
            "event": (outcome.event,),
            "arm": (self.treatment.column,) if self.treatment else (),
            "covariate": (*self.numeric, *self.categorical),
            "filter": tuple(dict.fromkeys((*(rule.column for rule in self.eligibility), *self.splits))),
        }

    @property
    def measures(self) -> tuple[str, ...]:
        """The columns that are analysed as numbers: times, covariates, and those cut into subgroups."""
        cut = sorted(self.subgroups.numeric) if self.subgroups else ()
        return tuple(dict.fromkeys((*self.roles["time"], *self.numeric, *cut)))

    @property
    def columns(self) -> tuple[str, ...]:
        """Every column that the study reads, once."""
        return tuple(dict.fromkeys(column for columns in self.roles.values() for column in columns))


def code_text(value: object) -> object:
    """A code as text: 1 and 1.0 are "1". Anything that is no code passes through, for the schema to refuse."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value).strip() if isinstance(value, int | float | str) else value


def code_key(code: str) -> str | float:
    """Codes with equal keys are the same code: case and outer spaces aside, and 1, 1.0 and TRUE alike."""
    folded = code.strip().casefold()
    try:
        number = {"true": 1.0, "false": 0.0}[folded] if folded in ("true", "false") else float(folded)
    except ValueError:
        return folded
    return number if math.isfinite(number) and "_" not in folded else folded


@lru_cache(maxsize=256)
def _digest(encoded: bytes) -> str:
    """A party reads the study anew for each message."""
    return hashlib.sha256(canonical_json(msgspec.msgpack.decode(encoded, type=Study))).hexdigest()


def canonical_json(study: Study) -> bytes:
    return json.dumps(study, default=_without_defaults, sort_keys=True, separators=(",", ":")).encode()


def _without_defaults(settings: Settings | date) -> object:
    """By equality: msgspec leaves a default out only when it is the very same object."""
    if isinstance(settings, date):
        return settings.isoformat()
    defaults = _defaults(type(settings))
    return {key: value for key, value in msgspec.structs.asdict(settings).items() if value != defaults[key]}


@cache
def _defaults(schema: type[Settings]) -> dict[str, object]:
    return {
        field.name: field.default if field.default_factory is msgspec.NODEFAULT else field.default_factory()
        for field in msgspec.structs.fields(schema)
    }
