"""From a table's cells to a cohort, coded as the study asks."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date
from functools import partial

import numpy as np

from kmrelay.data import plan
from kmrelay.data.codes import CodeColumn
from kmrelay.data.concerns import SEVERAL_ENDS, find_concerns
from kmrelay.data.dataset import Dataset
from kmrelay.data.dates import FollowUpColumn
from kmrelay.data.numerals import NumberColumn, compact
from kmrelay.data.packed_texts import hashes_of, letters_of, stripped
from kmrelay.data.spelling import is_missing, shown
from kmrelay.data.table import (
    Batch,
    CellError,
    Distinct,
    Table,
    UnfinishedError,
    UnsettledError,
    as_distinct,
    kept_rows,
)
from kmrelay.data.variables import Variable, Variables, complete_rows, study_unit
from kmrelay_engine.arrays import Bools, Column
from kmrelay_engine.cohort import CENSORED, COMPETING, EVENT, Cohort
from kmrelay_protocol.errors import InputError
from kmrelay_protocol.study import Eligibility, Study

Rows = Sequence[Sequence[object]]
"""Per batch, its rows' numbers as the user sees them."""

_DAY_ZERO = date(2000, 1, 1)


@dataclass(frozen=True)
class Reading:
    """A cohort and how it came about. The variables' values are those of the cohort's rows."""

    cohort: Cohort
    variables: Sequence[Variable]
    notes: list[str]


def read_cohort(table: Table, dataset: Dataset, study: Study) -> Reading:
    plan.check_names(dataset, study, table.header)
    makers = Variables(table, dataset, study)
    batches: Iterable[Batch] = table.batches
    ineligible, dropped, places = [], 0, None
    for rule in study.eligibility:
        batches, variable = list(batches), makers.for_rule(rule)
        count = _read([variable], batches, table, study)
        complete = complete_rows([variable], count)
        keep = _is_eligible(rule, variable.values) & complete
        ineligible.append(int(np.count_nonzero(complete & ~keep)))
        places = np.flatnonzero(keep) if places is None else places[keep]
        dropped += variable.n_missing
        parts = np.split(keep, np.cumsum([len(batch.rows) for batch in batches])[:-1]) if batches else []
        batches = [kept_rows(batch, part) for batch, part in zip(batches, parts, strict=True) if part.any()]

    analysed = (name for role, names in study.roles.items() if role != "filter" for name in names)
    variables, splits = list(map(makers.for_analysis, analysed)), list(map(makers.for_split, study.splits))
    ids: list[Column] = []
    if has_id := len(table.positions) > len(plan.request_for(dataset, study).names):
        batches = _noting_ids(batches, ids)
    count = _read([*variables, *splits], batches, table, study, partial(_check_times, variables, dataset, study))
    cohort = _cohort(variables, splits, count, study)
    kept = complete_rows((each for each in (*variables, *splits) if not each.may_be_missing), count)
    rows = (np.arange(count) if places is None else places).astype(np.uint32)[kept if cohort.n_dropped else ...]
    hashes = np.concatenate([np.zeros(0, np.uint64), *ids])[kept] if has_id else None
    cohort = replace(
        cohort,
        n_dropped=cohort.n_dropped + dropped,
        n_ineligible=tuple(ineligible),
        keys=hashes if dataset.patient_id else rows,
        id_column=dataset.patient_id,
    )
    id_heading = table.header[table.positions[-1]] if has_id else None
    concerns = find_concerns(cohort, study, [*variables, *splits], hashes, id_heading)
    return Reading(replace(cohort, concerns=(*table.concerns, *concerns)), variables, table.notes)


def _noting_ids(batches: Iterable[Batch], ids: list[Column]) -> Iterator[Batch]:
    """Each id becomes a hash at once, and an empty one 0."""
    for batch in batches:
        cells = as_distinct(batch.columns[-1])
        ids.append(hashes_of(stripped(letters_of(cells.values)))[cells.index])
        yield batch


def _read(
    variables: Sequence[Variable],
    batches: Iterable[Batch],
    table: Table,
    study: Study,
    check: Callable[[Rows, Table], None] | None = None,
) -> int:
    """Fill in the variables' values. Returns the number of rows."""
    rows: list[Sequence[object]] = []
    count = 0
    for batch in batches:
        rows.append(batch.rows)
        for variable in variables:
            cells, reader = [batch.columns[slot] for slot in variable.slots], variable.reader
            with _locating(variable, rows, table):
                if isinstance(reader, FollowUpColumn):
                    start = cells.pop(0) if cells[1:] else Distinct([_DAY_ZERO], np.zeros(len(batch.rows), np.uint8))
                    empty = reader.add(start, cells, count)
                else:
                    empty = reader.add(cells[0], count)
            if empty is not None:
                variable.gaps.append((count, empty))
        count += len(batch.rows)

    marks = {mark for v in variables if isinstance(v.reader, NumberColumn) for mark in v.reader.decimal_marks}
    for variable in variables:
        with _locating(variable, rows, table):
            if isinstance(variable.reader, NumberColumn):
                variable.values = variable.reader.finish(marks, table.delimiter)
            else:
                variable.values = variable.reader.finish()
    if check:
        check(rows, table)
    needed = [variable for variable in variables if not variable.may_be_missing]
    for variable in needed:
        if variable.gaps and study.missing == "refuse":
            with _locating(variable, rows, table):
                raise _incomplete(variable, needed)
    if "," in marks and "decimal commas" not in table.notes:
        table.notes.append("decimal commas")
    return count


def _is_eligible(rule: Eligibility, values: Column) -> Bools:
    if rule.values:
        return values < len(rule.values)
    low, high = ((end - _DAY_ZERO).days if isinstance(end, date) else end for end in (rule.min, rule.max))
    values = np.floor(values) if rule.is_of_dates else values
    keep: Bools = (values >= (-np.inf if low is None else float(low))) & (
        values <= (np.inf if high is None else float(high))
    )
    return keep


def _check_times(variables: Sequence[Variable], dataset: Dataset, study: Study, rows: Rows, table: Table) -> None:
    times = variables[: len(study.roles["time"])]
    for time in times:
        with _locating(time, rows, table):
            _check_time(time, dataset, study, table.notes)
    if study.outcome.entry:
        time, entry = times
        if (late := (entry.values > time.values) & complete_rows(times, len(time.values))).any():
            with _locating(entry, rows, table):
                problem = (
                    f"the entry comes after the time (rows like this: {np.count_nonzero(late):,}). Correct either."
                )
                raise CellError(int(np.argmax(late)), problem, has_setting=False)


def _check_time(time: Variable, dataset: Dataset, study: Study, notes: list[str]) -> None:
    reader = time.reader
    if len(time.values) and time.values.min() < 0:
        row = int(np.argmax(time.values < 0))
        what = "follow-up ends before it starts" if len(time.slots) > 1 else "the time is negative"
        raise CellError(
            row,
            f"{what} ({time.values[row]:g}; rows like this: {np.count_nonzero(time.values < 0):,}). "
            "Correct it or, if the value stands for a missing one, list it in `missing_values`.",
        )
    if isinstance(reader, FollowUpColumn):
        notes.append(
            f"follow-up in {study.outcome.unit}, from dates" + (f", {reader.order} first" * bool(reader.order))
        )
    elif dataset.time_unit and isinstance(reader, NumberColumn) and reader.seconds_per_unit:
        time.values = compact(time.values * reader.seconds_per_unit / study_unit(study, "time_unit"))
        notes.append(f"times converted from {dataset.time_unit} to {study.outcome.unit}")


def _incomplete(variable: Variable, variables: Sequence[Variable]) -> CellError:
    start, empty = variable.gaps[0]
    counts = ", ".join(f"{other.n_missing:,} in {other.name!r}" for other in variables if other.gaps)
    problem = (
        f"the value is missing (in all, {counts}). "
        'Complete the data, or set missing = "drop" in the study to leave out incomplete rows.'
    )
    if isinstance(variable.reader, FollowUpColumn) and len(variable.slots) == 2:
        problem += f" {SEVERAL_ENDS}"
    levels = variable.reader.levels if isinstance(variable.reader, CodeColumn) else ()
    if lost := [level for level in levels if is_missing(level, frozenset())]:
        problem += f" If pandas has emptied the level {lost[0]!r}, read the file with keep_default_na=False."
    return CellError(start + int(np.argmax(empty)), problem, has_setting=False)


def _cohort(variables: Sequence[Variable], splits: Sequence[Variable], count: int, study: Study) -> Cohort:
    by_name, outcome = {variable.name: variable for variable in variables}, study.outcome
    missing = [~complete_rows([by_name[name]], count) for name in study.missing_indicator]
    if needed := [variable for variable in (*variables, *splits) if variable.gaps and not variable.may_be_missing]:
        complete = complete_rows(needed, count)
        missing = [absent[complete] for absent in missing]
        for variable in (*variables, *splits):
            variable.values = variable.values[complete]
    values = {variable.name: variable.values for variable in variables}
    time, cuts = values[outcome.time], study.subgroups.numeric if study.subgroups else {}
    kinds = [EVENT] * len(outcome.event_values) + [CENSORED] * len(outcome.censored_values)
    kinds += [COMPETING] * len(outcome.competing_values)
    return Cohort(
        time=time,
        event=np.array(kinds, np.uint8 if outcome.competing_values else bool).take(values[outcome.event]),
        arm=values[study.treatment.column] if study.treatment else np.zeros(len(time), np.uint8),
        numeric=tuple(values[name] for name in study.numeric),
        categorical=tuple(values[name] for name in study.categorical),
        entry=values[outcome.entry] if outcome.entry else None,
        missing=tuple(missing),
        subgroups=tuple(
            np.searchsorted(cuts[split.name], split.values, side="right").astype(np.uint8)
            if split.name in cuts
            else split.values
            for split in splits
        ),
        n_dropped=count - len(time),
    )


@contextmanager
def _locating(variable: Variable, rows: Rows, table: Table) -> Iterator[None]:
    try:
        yield
    except CellError as error:
        position, batches = error.position, iter(rows)
        while position >= len(batch := next(batches)):
            position -= len(batch)
        columns = f"column{'s' * (len(variable.slots) > 1)} {' and '.join(map(shown, variable.headings))}"
        text = f"{columns}, {table.row_word} {batch[position]}: {error}".replace('"COLUMN"', f'"{variable.name}"')
        if batch[position] == table.unfinished_row and table.positions[variable.slots[-1]] == len(table.header) - 1:
            text += " The file stops in this cell with no line end, so its last row may be truncated."
            raise UnfinishedError(text) from None
        raise (UnsettledError if error.has_setting else InputError)(text) from None
