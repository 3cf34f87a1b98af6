"""Which of a site's columns stands for each of the study's, and which of its settings apply to it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

from kmrelay.data import headers
from kmrelay.data.dataset import Dataset
from kmrelay.data.spelling import Key, name_key, value_key
from kmrelay.data.table import Request, UnsettledError
from kmrelay_protocol.schema import suggestion
from kmrelay_protocol.study import Study

Setting = TypeVar("Setting")


@dataclass(frozen=True)
class Source:
    """`columns` are the site's: one, or the start and ends of follow-up. `unit` may follow each number."""

    name: str
    columns: tuple[str, ...]
    missing: frozenset[Key]
    mapping: Mapping[Key, object]
    unit: str | None


def sources(dataset: Dataset, study: Study) -> list[Source]:
    found = []
    for name in study.columns:
        dates = _entries(dataset.follow_up, [name]) if name in study.roles["time"] else []
        columns = dates[0].columns if dates else (*_entries(dataset.columns, [name]), name)[:1]
        names = [name, *columns]
        missing = dataset.missing_values
        lists = _entries(missing, names) if isinstance(missing, dict) else [missing]
        mapping: dict[Key, object] = {}
        for code, target in (pair for table in _entries(dataset.codes, names) for pair in table.items()):
            if value_key(mapping.setdefault(value_key(code), target)) != value_key(target):
                raise UnsettledError(f"`codes` gives {code!r} two meanings in the column {name!r}. Keep one.")
        absent = frozenset(value_key(code) for codes in lists for code in codes)
        found.append(Source(name, columns, absent, mapping, next(iter(_entries(dataset.units, names)), None)))
    return found


def request_for(dataset: Dataset, study: Study) -> Request:
    return Request(dataset, tuple(column for source in sources(dataset, study) for column in source.columns), True)


def check_names(dataset: Dataset, study: Study, header: Sequence[str]) -> None:
    """Settings may serve other studies too. But a misspelt column name would leave codes as they are, unnoticed."""
    known = [*study.columns, *dataset.columns, *dataset.follow_up]
    by_column = dataset.missing_values if isinstance(dataset.missing_values, dict) else {}
    for setting, names in (("codes", dataset.codes), ("missing_values", by_column), ("units", dataset.units)):
        for name in names:
            if (
                name_key(name) not in map(name_key, known)
                and not headers.candidates(header, Request(dataset, (name,)))[0]
            ):
                hint = suggestion(name, [*known, *header])
                raise UnsettledError(f"`{setting}` names {name!r}, which is no column.{hint} Correct or remove it.")


def unused_settings(dataset: Dataset, study: Study) -> list[str]:
    used = {"columns": study.columns, "follow_up": study.roles["time"]}
    return [
        f"{setting}.{name}"
        for setting, names in used.items()
        for name in getattr(dataset, setting)
        if name_key(name) not in map(name_key, names)
    ]


def _entries(table: Mapping[str, Setting], names: Sequence[str]) -> list[Setting]:
    keys = set(map(name_key, names))
    return [entry for name, entry in table.items() if name_key(name) in keys]
