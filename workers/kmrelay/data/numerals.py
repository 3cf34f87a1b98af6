"""Read a column of numbers. Whether 1,234 is above a thousand is settled by evidence or by a setting, never by luck."""

import math
import numbers
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import timedelta
from decimal import Decimal
from functools import cache, cached_property

import numpy as np

from kmrelay.data.dataset import Dataset
from kmrelay.data.spelling import Key, as_text, is_missing, shown, tidy, value_key
from kmrelay.data.table import CellError, Cells, Distinct, Labels
from kmrelay_engine.arrays import Bools, Column, Floats

_OTHER = {".": ",", ",": "."}
_WORDS = {"true": 1.0, "false": 0.0, "inf": math.inf, "+inf": math.inf, "-inf": -math.inf, "infinity": math.inf}
_MOST_REMEMBERED = 100_000
# How a value was written. A mark alone shows the decimal mark; with "?" it could also separate thousands.
_WHOLE, _DOUBTS = "whole", (".?", ",?")


@cache
def _numeral(decimal: str, separators: str) -> re.Pattern[str]:
    point = re.escape(decimal)
    plain = rf"(?:\d+(?:{point}\d*)?|{point}\d+)(?:[eE][+-]?\d+)?"
    grouped = rf"|[1-9]\d{{0,2}}([{separators}])\d{{3}}(?:\1\d{{3}})*(?:{point}\d*)?" if separators else ""
    return re.compile(rf"[+-]?(?:{plain}{grouped})", re.ASCII)


def read_numeral(text: str, dataset: Dataset) -> tuple[float, str] | None:
    """The number and how it was written. A doubtful mark is taken, for now, as the decimal mark."""
    declared = dataset.decimal or _OTHER.get(dataset.thousands or "")
    readings = {}
    for decimal in declared or ".,":
        separators = f"{_OTHER[decimal]} '" if dataset.thousands is None else dataset.thousands
        if match := _numeral(decimal, separators).fullmatch(text):
            digits = text.replace(match[1], "") if match.lastindex else text
            readings[decimal] = float(digits.replace(",", "."))
    if not readings:
        return None
    mark = "." if "." in text else "," if "," in text else None
    if mark is None:
        return next(iter(readings.values())), _WHOLE
    if len(readings) == 2:
        return readings[mark], f"{mark}?"
    decimal, number = readings.popitem()
    return number, decimal


def compact(values: Floats) -> Column:
    """Whole numbers in the fewest bytes."""
    if len(values) and np.abs(values).max() < 2**31 and (values == np.rint(values)).all():
        low, high = int(values.min()), int(values.max())
        return values.astype(np.min_scalar_type(high if low >= 0 else min(low, -high - 1)))
    return values


@dataclass
class NumberColumn:
    """`seconds_per_unit` is that of the values, if they are times and it is known. Empty cells hold 0."""

    dataset: Dataset
    missing: frozenset[Key]
    mapping: Mapping[Key, object]
    labels: Labels
    seconds_per_unit: float | None = None
    unit: str | None = None
    _parts: list[Column] = field(default_factory=list)
    _doubtful: list[tuple[str, int, Bools]] = field(default_factory=list)
    _examples: dict[str, tuple[int, object]] = field(default_factory=dict)
    _known: dict[object, tuple[float, str]] = field(default_factory=dict)

    @property
    def decimal_marks(self) -> set[str]:
        return self._examples.keys() & _OTHER.keys()

    def add(self, cells: Cells, start: int) -> Bools | None:
        """Returns which cells are empty, if any is."""
        if isinstance(cells, Distinct):
            values, index = self._interpret(cells, start), cells.index
        else:
            values, index = self._recode(cells, start), None
        if (endless := np.isinf(values)).any():
            row = int(np.argmax(endless if index is None else endless[index]))
            raise CellError(start + row, "the value is infinite. Correct it, or leave it empty.", has_setting=False)
        empty = np.isnan(values)
        small = compact(np.where(empty, 0.0, values))
        self._parts.append(small if index is None else small.take(index))
        return None if not empty.any() else empty if index is None else empty[index]

    def finish(self, marks_elsewhere: set[str], delimiter: str | None) -> Column:
        values = np.concatenate(self._parts) if self._parts else np.zeros(0)
        self._parts.clear()
        if len(self.decimal_marks) == 2:
            (_, earlier), (row, later) = sorted((self._examples[mark] for mark in _OTHER), key=lambda seen: seen[0])
            problem = f"{shown(later)} and the earlier {shown(earlier)} have different decimal marks. Write them alike."
            raise CellError(row, problem, has_setting=False)
        for doubt, start, rows in self._doubtful:
            if not self._is_decimal(doubt[0], marks_elsewhere, delimiter):
                values = values.astype(np.float64, copy=False)
                part = values[start : start + len(rows)]
                part[rows] = np.rint(part[rows] * 1000)
            if self._special and np.isin(values[start : start + len(rows)][rows], self._special).any():
                raise self._ambiguous(doubt[0])  # too late to recode them; with the setting, nothing is deferred
        return values

    def _is_decimal(self, mark: str, elsewhere: set[str], delimiter: str | None) -> bool:
        """Only the column's own values can make a mark separate thousands."""
        if self.decimal_marks:
            return mark in self.decimal_marks
        # Grouping leaves numbers below a thousand bare, as in 883 and 1.022; three fixed decimals leave none so.
        uses_points = delimiter == "," or (delimiter != ";" and _WHOLE not in self._examples)
        marks = elsewhere or ({"."} if uses_points else set())
        if marks != {mark} or f"{_OTHER[mark]}?" in self._examples:
            raise self._ambiguous(mark)
        return True

    def _ambiguous(self, mark: str) -> CellError:
        row, value = self._examples[f"{mark}?"]
        text = tidy(as_text(value))
        return CellError(
            row,
            f'{shown(value)} is ambiguous. If "{mark}" is the decimal mark, set decimal = "{mark}"; '
            f'if the number is {text.replace(mark, "")}, set thousands = "{mark}".',
        )

    @cached_property
    def _special(self) -> list[float]:
        """The numbers that do not stand for themselves."""
        return [key for key in (*self.missing, *self.mapping) if isinstance(key, float)]

    @cached_property
    def _is_plain(self) -> bool:
        return not (self.missing or self.mapping or self.labels.missing_ranges)

    def _recode(self, values: Floats, start: int) -> Floats:
        recoded = values.copy() if self._special else values
        for number in self._special:
            if (rows := values == number).any():
                try:
                    recoded[rows] = self._read(number)[0]
                except ValueError as error:
                    raise CellError(start + int(np.argmax(rows)), f"{shown(number)} {error}") from None
        return recoded

    def _interpret(self, cells: Distinct, start: int) -> Floats:
        if len(self._known) > _MOST_REMEMBERED:
            self._known.clear()
        readings = []
        for place, value in enumerate(cells.values):
            if (reading := self._known.get(value)) is None:
                try:
                    reading = self._known[value] = self._read(value)
                except ValueError as error:
                    raise CellError(start + cells.first_row(place), f"{shown(value)} {error}") from None
                if reading[1] not in self._examples:
                    self._examples[reading[1]] = start + cells.first_row(place), value
            readings.append(reading)
        found, styles = zip(*readings, strict=True)
        values = np.array(found, dtype=np.float64)
        for doubt in _DOUBTS:
            if doubt in self._examples and doubt in styles:
                doubtful = np.array(styles) == doubt
                if doubt[0] in self._examples:
                    values[doubtful] = self._recode(values[doubtful], start)
                else:
                    self._doubtful.append((doubt, start, doubtful[cells.index]))
        return values

    def _read(self, value: object) -> tuple[float, str]:
        if type(value) is str and value.isdigit() and value.isascii() and self._is_plain:
            return float(value), _WHOLE
        if self.mapping and (key := value_key(value)) in self.mapping:
            if not isinstance(target := value_key(self.mapping[key]), float):
                raise ValueError(f"is mapped to {shown(self.mapping[key])}, which is no number. Correct `codes`.")
            return target, ""
        if is_missing(value, self.missing) or self.labels.is_missing(value):
            return math.nan, ""
        if isinstance(value, timedelta):
            if self.seconds_per_unit is None:
                raise ValueError("is a duration. Only a study's time can be one, and outcome.unit must name its unit.")
            return value.total_seconds() / self.seconds_per_unit, ""
        if isinstance(value, numbers.Real | Decimal) and not isinstance(value, np.floating):
            with suppress(OverflowError):
                return self._unless_relabelled(float(value)), _WHOLE if float(value).is_integer() else ""
        text = tidy(as_text(value))
        if self.unit:
            text = re.sub(rf"(?i)(?<=\d) ?{re.escape(tidy(self.unit).removesuffix('s'))}s?$", "", text)
        if text.casefold() in _WORDS:
            return _WORDS[text.casefold()], ""
        if reading := read_numeral(text, self.dataset):
            number, style = reading
            return (self._read(number)[0], style) if number in self._special and style not in _DOUBTS else reading
        raise ValueError(self._why_not(value, text))

    def _unless_relabelled(self, number: float) -> float:
        """R saves a factor of 0, 1, 2 as the codes 1, 2, 3 with those labels."""
        label = self.labels.names.get(number)
        if label is not None and isinstance(meant := value_key(label), float) and meant != number:
            raise ValueError(f"has the label {shown(label)}, another number. Say under `codes` which is meant.")
        return number

    def _why_not(self, value: object, text: str) -> str:
        if hasattr(value, "isoformat") or re.fullmatch(r"\d+([-/.])\w+\1\d+( .*)?", text):
            return "is a date or a time of day, not a number. Correct it, or derive the time under `follow_up`."
        if read_numeral(text, Dataset()):
            return "does not fit the `decimal` and `thousands` that are set. Correct it, or them."
        if (parts := re.fullmatch(r"(.*\d) ?([a-zA-Zµ]+(?:/\w+)?|%)", text)) and read_numeral(parts[1], Dataset()):
            if self.unit:
                return f"is not in {self.unit}, the column's unit under `units`. Convert it."
            setting = f'units = {{ "COLUMN" = "{parts[2]}" }}'
            return f"is not a plain number. If the study expects this unit, drop it with {setting}."
        what = "a spreadsheet error, not a number" if text.startswith("#") else "not a number"
        return f"is {what}. Correct it or, if it means that the value is missing, list it in `missing_values`."
