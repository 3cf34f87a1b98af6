"""From a table's cells to a cohort, coded as the study asks."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from kmrelay.data import plan
from kmrelay.data.codes import CodeColumn
from kmrelay.data.dataset import Dataset
from kmrelay.data.dates import FollowUpColumn, seconds_per
from kmrelay.data.numerals import NumberColumn, compact
from kmrelay.data.spelling import is_missing, listed, shown
from kmrelay.data.table import CellError, Labels, Table, UnsettledError
from kmrelay_engine.arrays import Bools, Column
from kmrelay_engine.cohort import Cohort
from kmrelay_protocol.errors import InputError
from kmrelay_protocol.study import Study

Reader = NumberColumn | CodeColumn | FollowUpColumn


@dataclass
class Variable:
    """One of the study's columns. `slots` are its places in a batch; `gaps` mark empty cells, from a row onwards."""

    name: str
    headings: list[str]
    slots: range
    reader: Reader
    gaps: list[tuple[int, Bools]] = field(default_factory=list)
    values: Column = field(default_factory=lambda: np.zeros(0))

    @property
    def n_missing(self) -> int:
        return sum(int(np.count_nonzero(empty)) for _, empty in self.gaps)


@dataclass(frozen=True)
class Reading:
    """A cohort and how it came about. The variables' values are those of the cohort's rows."""

    cohort: Cohort
    variables: Sequence[Variable]
    notes: list[str]


def read_cohort(table: Table, dataset: Dataset, study: Study) -> Reading:
    plan.check_names(dataset, study, table.header)
    variables = list(_variables(table, dataset, study))
    rows: list[Sequence[object]] = []
    count = 0
    for batch in table.batches:
        rows.append(batch.rows)
        for variable in variables:
            cells, reader = [batch.columns[slot] for slot in variable.slots], variable.reader
            with _locating(variable, rows, table):
                if isinstance(reader, FollowUpColumn):
                    empty = reader.add(cells[0], cells[1], count)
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
    with _locating(variables[0], rows, table):
        _check_times(variables[0], dataset, study, table.notes)
    for variable in variables:
        if variable.gaps and study.missing == "refuse":
            with _locating(variable, rows, table):
                raise _incomplete(variable, variables)
    if "," in marks:
        table.notes.append("decimal commas")
    return Reading(_cohort(variables, count, study), variables, table.notes)


def _variables(table: Table, dataset: Dataset, study: Study) -> Iterator[Variable]:
    outcome, slot = study.outcome, 0
    for source in plan.sources(dataset, study):
        slots = range(slot, slot := slot + len(source.columns))
        labels = table.labels.get(slots[0], Labels())
        reader: Reader
        if len(slots) == 2:
            reader = FollowUpColumn(dataset, source.missing, _study_unit(study, "follow_up"))
        elif source.name == outcome.time or source.name in study.numeric:
            unit = seconds_per(dataset.time_unit or outcome.unit) if source.name == outcome.time else None
            reader = NumberColumn(dataset, source.missing, source.mapping, labels, unit)
        else:
            levels, expected, cure = _levels(source.name, study)
            reader = CodeColumn(levels, expected, cure, source.missing, source.mapping, labels, not dataset.encoding)
        yield Variable(source.name, [table.header[table.positions[index]] for index in slots], slots, reader)


def _levels(name: str, study: Study) -> tuple[Sequence[str], str, str]:
    """The values that a column may hold, those in words, and what to do about others."""
    events, censored = study.outcome.event_values, study.outcome.censored_values
    if name == study.outcome.event:
        expected = f"{listed(events)} for an event and {listed(censored)} for censoring"
        return events + censored, expected, "Declare outcome.event_values and outcome.censored_values in the study"
    if name in study.categorical:
        levels = study.categorical[name]
        return levels, f"the levels {listed(levels)}", "Add the level to the study's propensity.categorical"
    return study.arms, f"the two arms {listed(study.arms)}", "Leave out patients who are in neither arm"


def _study_unit(study: Study, setting: str) -> float:
    if (seconds := seconds_per(study.outcome.unit)) is None:
        raise InputError(
            f"`{setting}` cannot convert to the study's unit, {study.outcome.unit!r}. "
            "Set outcome.unit in the study to seconds, minutes, hours, days, weeks, months or years."
        )
    return seconds


def _check_times(time: Variable, dataset: Dataset, study: Study, notes: list[str]) -> None:
    reader = time.reader
    if len(time.values) and time.values.min() < 0:
        row = int(np.argmax(time.values < 0))
        what = "follow-up ends before it starts" if len(time.slots) == 2 else "the time is negative"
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
        time.values = compact(time.values * reader.seconds_per_unit / _study_unit(study, "time_unit"))
        notes.append(f"times converted from {dataset.time_unit} to {study.outcome.unit}")


def _incomplete(variable: Variable, variables: Sequence[Variable]) -> CellError:
    start, empty = variable.gaps[0]
    counts = ", ".join(f"{other.n_missing:,} in {other.name!r}" for other in variables if other.gaps)
    problem = (
        f"the value is missing (in all, {counts}). "
        'Complete the data, or set missing = "drop" in the study to leave out incomplete rows.'
    )
    levels = variable.reader.levels if isinstance(variable.reader, CodeColumn) else ()
    if lost := [level for level in levels if is_missing(level, frozenset())]:
        problem += f" If pandas has emptied the level {lost[0]!r}, read the file with keep_default_na=False."
    return CellError(start + int(np.argmax(empty)), problem, has_setting=False)


def _cohort(variables: Sequence[Variable], count: int, study: Study) -> Cohort:
    if any(variable.gaps for variable in variables):
        complete = np.ones(count, bool)
        for start, empty in (gap for variable in variables for gap in variable.gaps):
            complete[start : start + len(empty)] &= ~empty
        for variable in variables:
            variable.values = variable.values[complete]
    values = {variable.name: variable.values for variable in variables}
    time = values[study.outcome.time]
    return Cohort(
        time=time,
        event=values[study.outcome.event] < len(study.outcome.event_values),
        arm=values[study.treatment.column] if study.treatment else np.zeros(len(time), np.uint8),
        numeric=tuple(values[name] for name in study.numeric),
        categorical=tuple(values[name] for name in study.categorical),
        n_levels=study.n_levels,
        n_dropped=count - len(time),
    )


@contextmanager
def _locating(variable: Variable, rows: Sequence[Sequence[object]], table: Table) -> Iterator[None]:
    try:
        yield
    except CellError as error:
        position, batches = error.position, iter(rows)
        while position >= len(batch := next(batches)):
            position -= len(batch)
        columns = f"column{'s' * (len(variable.slots) - 1)} {' and '.join(map(shown, variable.headings))}"
        text = f"{columns}, {table.row_word} {batch[position]}: {error}"
        if batch[position] == table.unfinished_row and table.positions[variable.slots[-1]] == len(table.header) - 1:
            text += " The file stops in this cell with no line end, so its last row may be truncated."
        raise (UnsettledError if error.has_setting else InputError)(text) from None
