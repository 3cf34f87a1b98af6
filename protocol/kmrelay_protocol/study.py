"""A study: what to estimate, from which columns, across which sites. It holds no path, query, formula or code."""

import hashlib
import json
import math
from collections import Counter
from collections.abc import Iterable, Mapping
from functools import cache
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

from kmrelay_engine.grid import Grid
from kmrelay_engine.paper.links import LinkName
from kmrelay_engine.weighting import Estimand
from kmrelay_protocol import limits, schema
from kmrelay_protocol.errors import InputError

MethodName = Literal["spline", "paper", "masked"]
Text = Annotated[str, Meta(min_length=1, max_length=limits.MAX_TEXT)]
Values = Annotated[tuple[Text, ...], Meta(min_length=1, max_length=limits.MAX_TERMS)]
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


class Paper(Settings, frozen=True):
    """`batch` is a share of the patients seen so far, and 0 means one at a time. `degree` is the highest reached."""

    link: LinkName = "logit"
    batch: Annotated[float, Meta(ge=0, le=0.05)] = 0.004
    degree: Annotated[int, Meta(ge=1, le=3)] = 3
    seed: Annotated[int, Meta(ge=0, lt=2**32)] = 0


class Study(Settings, frozen=True):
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

    @property
    def digest(self) -> str:
        """Names the study's meaning: comments, key order and spelt-out defaults do not change it."""
        return hashlib.sha256(_canonical_json(self)).hexdigest()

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
    def n_levels(self) -> tuple[int, ...]:
        return tuple(len(levels) for levels in self.categorical.values())

    @property
    def terms(self) -> tuple[str, ...]:
        """The propensity model's terms, in the order of its coefficients."""
        levels = (f"{column}={level}" for column, values in self.categorical.items() for level in values[1:])
        return ("intercept", *self.numeric, *levels) if self.propensity else ()

    @property
    def columns(self) -> tuple[str, ...]:
        treatment = (self.treatment.column,) if self.treatment else ()
        return (self.outcome.time, self.outcome.event, *treatment, *self.numeric, *self.categorical)

    @property
    def max_passes(self) -> int:
        return self.propensity.max_passes if self.propensity else 1 + (self.method == "masked")


def parse_study(settings: Mapping[str, Any], source: str = "study") -> Study:
    """Build a study from a parsed TOML file or a dict."""
    study = schema.convert(_with_text_codes(settings), Study, source)
    try:
        check_study(study)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    return msgspec.json.decode(_canonical_json(study), type=Study)  # so that spelt-out defaults stay off the wire too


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


def check_study(study: Study) -> None:
    """What the schema alone cannot say."""
    for site in study.sites:
        schema.check_party_name(site)
    _check_distinct((site.casefold() for site in study.sites), "sites")
    _check_distinct((column.strip().casefold() for column in study.columns), "the study's columns")
    _check_grid(study)
    outcome = study.outcome
    _check_distinct(
        map(code_key, outcome.event_values + outcome.censored_values),
        "outcome.event_values and outcome.censored_values (by default [1] and [0]; declare both)",
    )
    if study.treatment:
        if len(study.arms) != 2:
            raise InputError(f"treatment.arms lists {len(study.arms)} values. List two, the reference first.")
        _check_distinct(map(code_key, study.arms), "treatment.arms")
    elif study.propensity:
        raise InputError("[propensity] needs arms to balance. Add [treatment], or remove [propensity].")
    for column, levels in study.categorical.items():
        _check_distinct(map(code_key, levels), f"the levels of {column!r}")
    _check_distinct(study.terms, "the model's terms")
    if len(study.terms) > limits.MAX_TERMS:
        raise InputError(
            f"the propensity model has {len(study.terms)} terms; the most is {limits.MAX_TERMS}. "
            "Merge levels or drop covariates."
        )
    if study.paper and study.method != "paper":
        raise InputError(f'[paper] has no effect on {study.method!r}. Set method = "paper", or remove [paper].')
    if study.method == "masked" and len(study.sites) < limits.FEWEST_MASKED_SITES:
        raise InputError(
            'method = "masked" needs at least three sites: with two, each could subtract itself from the total. '
            'Add a site, or use "spline".'
        )
    if study.method == "masked" and study.propensity and study.max_passes < 3:
        raise InputError('method = "masked" needs propensity.max_passes of at least 3.')


def _canonical_json(study: Study) -> bytes:
    return json.dumps(study, default=_without_defaults, sort_keys=True, separators=(",", ":")).encode()


def _without_defaults(settings: Settings) -> dict[str, object]:
    """By equality: msgspec leaves a default out only when it is the very same object."""
    defaults = _defaults(type(settings))
    return {key: value for key, value in msgspec.structs.asdict(settings).items() if value != defaults[key]}


@cache
def _defaults(schema: type[Settings]) -> dict[str, object]:
    return {
        field.name: field.default if field.default_factory is msgspec.NODEFAULT else field.default_factory()
        for field in msgspec.structs.fields(schema)
    }


def _check_grid(study: Study) -> None:
    outcome = study.outcome
    most = limits.MAX_MASKED_STEPS if study.method == "masked" else limits.MAX_STEPS
    if outcome.resolution > outcome.horizon:
        raise InputError("outcome.resolution is larger than outcome.horizon. Give both in the data's unit of time.")
    if outcome.horizon / outcome.resolution > most * (1 + 1e-9):
        raise InputError(
            f"horizon / resolution gives more than the {most:,} grid steps that {study.method!r} allows. "
            f"Raise outcome.resolution to at least {outcome.horizon / most:.3g}, or shorten the horizon."
        )
    for landmark in outcome.landmarks:
        if not 0 <= landmark <= outcome.horizon:
            raise InputError(
                f"the landmark {landmark:g} lies outside 0 to the horizon, {outcome.horizon:g}. "
                "Remove it from outcome.landmarks, or extend outcome.horizon."
            )
    _check_distinct(outcome.landmarks, "outcome.landmarks")


def _check_distinct(values: Iterable[str | float], where: str) -> None:
    for value, times in Counter(values).items():
        if times > 1:
            raise InputError(f"{code_text(value)!r} appears more than once in {where}. Each may appear once.")


def _with_text_codes(settings: Mapping[str, Any]) -> dict[str, Any]:
    def as_text(table: object, keys: Iterable[str] | None = None) -> object:
        if not isinstance(table, Mapping):
            return table
        return {
            key: [code_text(code) for code in value]
            if isinstance(value, list | tuple) and (keys is None or key in keys)
            else value
            for key, value in table.items()
        }

    study = dict(settings)
    for table, keys in (("outcome", ("event_values", "censored_values")), ("treatment", ("arms",))):
        if table in study:
            study[table] = as_text(study[table], keys)
    if isinstance(model := study.get("propensity"), Mapping) and "categorical" in model:
        study["propensity"] = {**model, "categorical": as_text(model["categorical"])}
    return study
