"""What every format is read into. Formats only cut data into cells; what a cell means is decided once, for all."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import Any, cast

import numpy as np

from kmrelay.data.dataset import Dataset
from kmrelay_engine.arrays import Bools, Column, Floats
from kmrelay_engine.cohort import Concern
from kmrelay_protocol.errors import InputError


class UnsettledError(InputError):
    """Its cure names a dataset setting, so the message will go on to say where those are written."""


class SourceUnavailableError(InputError):
    """The source is away, locked, too slow or half-written. The same read may succeed later."""


class UnfinishedError(SourceUnavailableError, UnsettledError):
    """The source may be half-written, or may need a setting."""


def too_slow(seconds: float) -> SourceUnavailableError:
    return SourceUnavailableError(f"it took over {seconds:g} seconds. Try later, or raise `timeout_seconds`.")


class CellError(Exception):
    """A fault at a position among the data rows, to be reported with its column and the row that the user sees."""

    def __init__(self, position: int, problem: str, *, has_setting: bool = True) -> None:
        super().__init__(problem)
        self.position, self.has_setting = position, has_setting


@dataclass(frozen=True)
class Request:
    """The columns to read, by the names that the site gives them.

    `with_id` adds a last one: the patients' id, if the dataset names that or a heading looks like it.
    """

    dataset: Dataset
    names: tuple[str, ...]
    with_id: bool = False


@dataclass(frozen=True)
class Distinct:
    """Cells as the values that occur and each row's place among them, so that a value is interpreted only once."""

    values: Sequence[object]
    index: Column

    def __len__(self) -> int:
        return len(self.index)

    def first_row(self, place: int) -> int:
        return int(np.argmax(self.index == place))


Cells = Distinct | Floats
"""Plain numbers need no interpreting. Among them NaN is an empty cell."""


@dataclass(frozen=True)
class Batch:
    """`rows` are numbered as the user sees them. `columns` follow the request's order."""

    rows: Sequence[object]
    columns: Sequence[Cells]


@dataclass(frozen=True)
class Labels:
    """What a statistics package stores about a column's codes."""

    names: Mapping[Any, str] = field(default_factory=dict)
    missing_ranges: Sequence[tuple[Any, Any]] = ()

    def is_missing(self, code: object) -> bool:
        return isinstance(code, str | int | float) and any(
            isinstance(code, str) == isinstance(low, str) and low <= code <= high for low, high in self.missing_ranges
        )


@dataclass
class Table:
    """`notes` say how the source was understood; they and `unfinished_row` are complete once `batches` is spent."""

    header: Sequence[str]
    positions: Sequence[int]
    batches: Iterator[Batch]
    notes: list[str]
    delimiter: str | None = None
    labels: Mapping[int, Labels] = field(default_factory=dict)
    row_word: str = "row"
    unfinished_row: int | None = None
    concerns: tuple[Concern, ...] = ()


def distinct(values: Iterable[object]) -> Distinct:
    places: dict[object, int] = {}
    index = [places.setdefault(value, len(places)) for value in values]
    return Distinct(list(places), np.array(index, dtype=np.intp))


def as_distinct(cells: Cells) -> Distinct:
    if isinstance(cells, Distinct):
        return cells
    values = np.unique(cells)
    return Distinct(values.tolist(), np.searchsorted(values, cells))


def kept_rows(batch: Batch, keep: Bools) -> Batch:
    """Values that only the other rows held are gone too, so that they are never judged."""

    def kept(cells: Cells) -> Cells:
        if not isinstance(cells, Distinct):
            return cells[keep]
        index = cells.index[keep]
        used = np.bincount(index, minlength=len(cells.values)) > 0
        return Distinct(list(compress(cells.values, used)), (np.cumsum(used) - 1)[index])

    numbers = np.arange(batch.rows.start, batch.rows.stop) if isinstance(batch.rows, range) else np.array(batch.rows)
    return Batch(cast(Sequence[object], numbers[keep]), list(map(kept, batch.columns)))


def widened(numbers: Column) -> Floats:
    """A 4-byte 0.3 is 0.30000001, which lies on the next time step. Its shortest decimal is what was entered."""
    if numbers.dtype.kind != "f" or numbers.dtype.itemsize >= 8:
        return numbers.astype(np.float64, copy=False)
    values, index = np.unique(numbers, return_inverse=True)
    return values.astype(str).astype(np.float64)[index]
