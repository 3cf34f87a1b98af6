"""A reader for each use that a study makes of a column."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from kmrelay.data import plan
from kmrelay.data.codes import CodeColumn
from kmrelay.data.dataset import Dataset
from kmrelay.data.dates import FollowUpColumn, seconds_per
from kmrelay.data.numerals import NumberColumn
from kmrelay.data.spelling import listed
from kmrelay.data.table import Labels, Table, UnsettledError
from kmrelay_engine.arrays import Bools, Column
from kmrelay_protocol.errors import InputError
from kmrelay_protocol.study import Eligibility, Study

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
    may_be_missing: bool = False

    @property
    def n_missing(self) -> int:
        return sum(int(np.count_nonzero(empty)) for _, empty in self.gaps)


class Variables:
    """Makes a reader for each use of a column. One column can be a rule's, a covariate and a subgroup's at once."""

    def __init__(self, table: Table, dataset: Dataset, study: Study) -> None:
        self._table, self._dataset, self._study = table, dataset, study
        self._sources, slot = {}, 0
        for source in plan.sources(dataset, study):
            self._sources[source.name] = source, range(slot, slot := slot + len(source.columns))

    def for_analysis(self, name: str) -> Variable:
        study = self._study
        numeric = name in study.roles["time"] or name in study.numeric
        variable = self._numbers(name) if numeric else self._codes(name, *_levels(name, study))
        variable.may_be_missing = name in study.missing_indicator
        return variable

    def for_split(self, name: str) -> Variable:
        assert self._study.subgroups
        if (levels := self._study.subgroups.categorical.get(name)) is None:
            return self._numbers(name)
        return self._codes(name, levels, f"the subgroups {listed(levels)}", "Add the level to subgroups.categorical")

    def for_rule(self, rule: Eligibility) -> Variable:
        if rule.values:
            return self._codes(rule.column, rule.values, "", "", others_allowed=True)
        if rule.is_of_dates:
            source, _ = self._sources[rule.column]
            return self._variable(rule.column, FollowUpColumn(self._dataset, source.missing, 86400.0))
        return self._numbers(rule.column)

    def _numbers(self, name: str) -> Variable:
        (source, slots), dataset, study = self._sources[name], self._dataset, self._study
        if len(slots) > 1:
            return self._variable(name, FollowUpColumn(dataset, source.missing, study_unit(study, "follow_up")))
        unit = seconds_per(dataset.time_unit or study.outcome.unit) if name in study.roles["time"] else None
        if unit and source.unit and seconds_per(source.unit) not in (None, unit):
            raise UnsettledError(f"`units` says that {name!r} is in {source.unit}. Set `time_unit` to convert it.")
        reader = NumberColumn(dataset, source.missing, source.mapping, self._labels(name), unit, source.unit)
        return self._variable(name, reader)

    def _codes(
        self, name: str, levels: Sequence[str], expected: str, cure: str, others_allowed: bool = False
    ) -> Variable:
        source, try_pages = self._sources[name][0], not self._dataset.encoding
        reader = CodeColumn(
            levels, expected, cure, source.missing, source.mapping, self._labels(name), try_pages, others_allowed
        )
        return self._variable(name, reader)

    def _labels(self, name: str) -> Labels:
        return self._table.labels.get(self._sources[name][1][0], Labels())

    def _variable(self, name: str, reader: Reader) -> Variable:
        table, slots = self._table, self._sources[name][1]
        return Variable(name, [table.header[table.positions[index]] for index in slots], slots, reader)


def _levels(name: str, study: Study) -> tuple[Sequence[str], str, str]:
    """The values that a column may hold, those in words, and what to do about others."""
    events, censored, competing = (
        study.outcome.event_values,
        study.outcome.censored_values,
        study.outcome.competing_values,
    )
    if name == study.outcome.event:
        expected = f"{listed(events)} for an event and {listed(censored)} for censoring"
        expected += f", with {listed(competing)} for a competing event" * bool(competing)
        cure = "Declare outcome.event_values and outcome.censored_values (or outcome.competing_values) in the study"
        return events + censored + competing, expected, cure
    if name in study.categorical:
        levels = study.categorical[name]
        return levels, f"the levels {listed(levels)}", "Add the level to the study's propensity.categorical"
    arms = f"the {'two ' * (len(study.arms) == 2)}arms {listed(study.arms)}"
    return study.arms, arms, "Add the arm to treatment.arms, or leave its patients out with [[eligibility]]"


def study_unit(study: Study, setting: str) -> float:
    if (seconds := seconds_per(study.outcome.unit)) is None:
        raise InputError(
            f"`{setting}` cannot convert to the study's unit, {study.outcome.unit!r}. "
            "Set outcome.unit in the study to seconds, minutes, hours, days, weeks, months or years."
        )
    return seconds


def complete_rows(variables: Iterable[Variable], count: int) -> Bools:
    complete = np.ones(count, bool)
    for start, empty in (gap for variable in variables for gap in variable.gaps):
        complete[start : start + len(empty)] &= ~empty
    return complete
