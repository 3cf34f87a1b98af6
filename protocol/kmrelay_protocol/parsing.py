"""From what a statistician wrote to a study that can be run, or to an error that says what to change."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from typing import Any

import msgspec

from kmrelay_protocol import limits, schema, summaries
from kmrelay_protocol.design import Design, design_of
from kmrelay_protocol.errors import InputError
from kmrelay_protocol.study import Study, canonical_json, code_key, code_text


def parse_study(settings: Mapping[str, Any], source: str = "study") -> Study:
    """Build a study from a parsed TOML file or a dict."""
    study = schema.convert(_with_text_codes(settings), Study, source)
    try:
        check_study(study)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    return msgspec.json.decode(canonical_json(study), type=Study)  # so that spelt-out defaults stay off the wire too


def check_study(study: Study) -> None:
    """What the schema alone cannot say."""
    for site in study.sites:
        schema.check_party_name(site)
    _check_distinct((site.casefold() for site in study.sites), "sites")
    analysed = (column for role, columns in study.roles.items() if role != "filter" for column in columns)
    for columns in (analysed, study.columns):
        _check_distinct((column.strip().casefold() for column in columns), "the study's columns")
    _check_grid(study)
    outcome = study.outcome
    _check_distinct(
        map(code_key, outcome.event_values + outcome.censored_values),
        "outcome.event_values and outcome.censored_values (by default [1] and [0]; declare both)",
    )
    _check_distinct(
        map(code_key, outcome.event_values + outcome.censored_values + outcome.competing_values),
        "outcome.competing_values and the codes for the event and for censoring",
    )
    if study.treatment:
        if not 2 <= len(study.arms) <= limits.MAX_ARMS:
            raise InputError(f"treatment.arms lists {len(study.arms)} values. List two to eight, the reference first.")
        _check_distinct(map(code_key, study.arms), "treatment.arms")
    elif study.propensity:
        raise InputError("[propensity] needs arms to balance. Add [treatment], or remove [propensity].")
    for column, levels in study.categorical.items():
        _check_distinct(map(code_key, levels), f"the levels of {column!r}")
    _check_eligibility(study)
    _check_plausible(study)
    _check_subgroups(study)
    _check_further_terms(study)
    _check_method(study)
    _check_sizes(design_of(study))


def _check_eligibility(study: Study) -> None:
    for rule in study.eligibility:
        ends, place = [end for end in (rule.min, rule.max) if end is not None], f"[[eligibility]] on {rule.column!r}"
        if bool(ends) == bool(rule.values):
            raise InputError(f"{place} needs either `values`, or `min` and/or `max`. For both, write two rules.")
        if len({isinstance(end, date) for end in ends}) > 1:
            raise InputError(f"{place} mixes a number and a date. Give `min` and `max` alike.")
        if ends != sorted(ends):
            raise InputError(f"{place} has `min` above `max`, and would keep nobody. Swap them.")
        _check_distinct(map(code_key, rule.values or ()), f"the values of {place}")
        if rule.is_of_dates and rule.column in study.roles["time"]:
            raise InputError(f"{place} gives dates for a length of time. Give numbers, or name a column of dates.")


def _check_plausible(study: Study) -> None:
    for column, expected in study.plausible.items():
        if column not in study.measures:
            raise InputError(
                f"[plausible] names {column!r}.{schema.suggestion(column, study.measures)} "
                f"It must be one of the study's columns of numbers: {', '.join(study.measures)}."
            )
        if not str(expected):
            raise InputError(f"plausible.{column} is empty. Give `min`, `max` or `unit`, or remove it.")
        if expected.ends[0] > expected.ends[1]:
            raise InputError(f"plausible.{column} has `min` above `max`. Swap them.")
        if column in study.roles["time"] and expected.unit not in (None, study.outcome.unit):
            raise InputError(f"plausible.{column} is a time, and so is in outcome.unit. Leave out its `unit`.")


def _check_subgroups(study: Study) -> None:
    if study.subgroups is None:
        return
    categorical, numeric = study.subgroups.categorical, study.subgroups.numeric
    if not study.splits:
        raise InputError("[subgroups] names no column. Add `categorical` or `numeric`, or remove it.")
    _check_distinct((*categorical, *numeric), "[subgroups]")
    for column, levels in categorical.items():
        _check_distinct(map(code_key, levels), f"the subgroups of {column!r}")
        if len(levels) < 2:
            raise InputError(
                f"subgroups.categorical gives {column!r} one level. List them all, or use [[eligibility]]."
            )
    for column, cuts in numeric.items():
        _check_rising(cuts, f"the cut points of {column!r} in subgroups.numeric")
    for column in study.splits:
        if column in (study.outcome.time, study.outcome.event, *study.roles["arm"]):
            raise InputError(f"{column!r} is the study's outcome or arm. Split by something known at the start.")
        if column in study.missing_indicator:
            raise InputError(f"Every patient needs a subgroup, so take {column!r} out of propensity.missing_indicator.")
    if (groups := sum(map(len, study.splits.values()))) > limits.MAX_SUBGROUPS:
        raise InputError(f"the study has {groups} subgroups; the most is {limits.MAX_SUBGROUPS}. Merge or drop some.")


def _check_further_terms(study: Study) -> None:
    if (model := study.propensity) is None:
        return
    covariates = study.roles["covariate"]
    for key, columns, known, where in (
        ("splines", model.splines, study.numeric, "propensity.numeric"),
        ("interactions", sum(model.interactions, ()), covariates, "propensity.numeric or propensity.categorical"),
        ("missing_indicator", model.missing_indicator, covariates, "propensity.numeric or propensity.categorical"),
    ):
        if strange := [column for column in columns if column not in known]:
            hint = schema.suggestion(strange[0], known)
            raise InputError(f"propensity.{key} names {strange[0]!r}.{hint} It must be listed in {where} too.")
    for column, knots in model.splines.items():
        _check_rising(knots, f"the knots of {column!r} in propensity.splines")
    _check_distinct((":".join(sorted(pair)) for pair in model.interactions), "propensity.interactions")
    _check_distinct(model.missing_indicator, "propensity.missing_indicator")


def _check_method(study: Study) -> None:
    method = study.traits
    if study.paper and not method.is_published:
        raise InputError(f'[paper] has no effect on {study.method!r}. Set method = "paper", or remove [paper].')
    if study.min_cell and not method.masked:
        raise InputError(
            f'min_cell needs method = "masked": under {study.method!r} a site reads the sums before its own.'
        )
    if method.is_published and (keys := design_of(study).later_keys):
        raise InputError(
            f'method = "paper" is the published algorithm, which has no {", ".join(keys)}. Use "spline" or "masked".'
        )
    if len(study.sites) < design_of(study).fewest_sites:
        raise InputError(
            'method = "masked" needs at least three sites: with two, each could subtract itself from the total. '
            'Add a site, or use "spline". Two sites can use it with min_cell, if both their policies allow that.'
        )


def _check_sizes(design: Design) -> None:
    study = design.study
    if (terms := len(design.model.terms)) > limits.MAX_TERMS:
        raise InputError(
            f"the propensity model has {terms} terms; the most is {limits.MAX_TERMS}. Merge levels or drop covariates."
        )
    _check_distinct(design.term_names, "the model's terms")
    if design.max_passes < design.fewest_passes:
        raise InputError(
            f'method = "{study.method}" needs propensity.max_passes of at least {design.fewest_passes} for this study.'
        )
    if design.later_keys and (size := summaries.largest_relay(design)) > limits.MAX_ENVELOPE_BYTES * 0.95:
        raise InputError(
            f"the study's sums would take {size / 2**20:,.0f} MiB, and an envelope holds "
            f"{limits.MAX_ENVELOPE_BYTES >> 20}. "
            "Use a coarser outcome.resolution, or fewer landmarks, terms, arms or subgroups."
        )


def _check_rising(values: Sequence[float], what: str) -> None:
    if list(values) != sorted(set(values)):
        raise InputError(f"{what} must rise. List them from the lowest, each once.")


def _check_grid(study: Study) -> None:
    outcome = study.outcome
    most = study.traits.most_steps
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
    outcome_codes = ("event_values", "censored_values", "competing_values")
    for table, keys in (("outcome", outcome_codes), ("treatment", ("arms",))):
        if table in study:
            study[table] = as_text(study[table], keys)
    for table in ("propensity", "subgroups"):
        if isinstance(columns := study.get(table), Mapping) and "categorical" in columns:
            study[table] = {**columns, "categorical": as_text(columns["categorical"])}
    if isinstance(rules := study.get("eligibility"), Mapping):
        raise InputError("write each rule under [[eligibility]], with two brackets on either side.")
    if isinstance(rules, list | tuple):
        study["eligibility"] = [as_text(rule, ("values",)) for rule in rules]
    return study
