"""Follow-up from date columns. The order of day and month is settled by evidence or by a setting."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta

import numpy as np

from kmrelay.data.clocks import split_clocks
from kmrelay.data.dataset import Dataset
from kmrelay.data.numerals import compact, read_numeral
from kmrelay.data.spelling import Key, as_text, is_missing, shown, tidy
from kmrelay.data.table import CellError, Cells, as_distinct
from kmrelay_engine.arrays import Bools, Column, Floats

_DAY = 86400.0
_UNITS = {
    1.0: "s sec second",
    60.0: "min minute",
    3600.0: "h hr hour",
    _DAY: "d day",
    7 * _DAY: "w wk week",
    365.25 / 12 * _DAY: "mo month",
    365.25 * _DAY: "y yr year",
}
_ORIGIN = datetime(1899, 12, 30)  # Excel's day 0
_YEARS = range(1901, 2200)  # outside lie the stand-ins for "unknown" and "still open", such as 9999-12-31
_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_CLOCK = r"(?:[t :,]+(?P<clock>\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?) ?(?P<half>[ap]m)? ?(?P<zone>z|utc|[+-][\d:]+)?)?"
_FORMS = [
    re.compile(form + _CLOCK, re.ASCII)
    for form in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?|[a-z]{3,})[-/.](?P<day>\d\d?)",
        r"(?P<year>(?:19|20)\d\d)(?P<month>\d\d)(?P<day>\d\d)",
        r"(?P<either>)(?P<day>\d\d?)[-/.] ?(?P<month>\d\d?)[-/.] ?(?P<year>\d{4})",
        r"(?P<day>\d\d?)[-/. ]*(?P<month>[a-z]{3,})[-/., ]*(?P<year>\d{4})",
        r"(?P<month>[a-z]{3,})[-. ]+(?P<day>\d\d?)[-, ]+(?P<year>\d{4})",
    )
]
_YEAR_LAST = re.compile(r"\d\d?[-/.]\d\d?[-/.]\d")
_MOST_REMEMBERED = 100_000
Reading = tuple[float, float, float]
"""Seconds on the local clock if the day comes first, and if the month does; and the offset from UTC. NaN for none."""


def seconds_per(unit: str) -> float | None:
    word = unit.strip().casefold()
    return next((size for size, names in _UNITS.items() if {word, word.removesuffix("s")} & set(names.split())), None)


@dataclass
class FollowUpColumn:
    """Keeps the durations under both orders of day and month until the whole column has been seen."""

    dataset: Dataset
    missing: frozenset[Key]
    seconds_per_unit: float
    _parts: tuple[list[Column], list[Column]] = field(default_factory=lambda: ([], []))
    _known: dict[object, Reading] = field(default_factory=dict)
    _examples: dict[str, tuple[int, object]] = field(default_factory=dict)
    _stored_days: set[int] = field(default_factory=set)
    _unconverted: tuple[int, object] | None = None
    _future: tuple[list[tuple[int, float]], ...] = field(default_factory=lambda: ([], []))

    @property
    def future(self) -> tuple[int, date] | None:
        """How many rows have a date after today, and the latest."""
        if not (found := self._future[self.order == "month"]):
            return None
        return sum(rows for rows, _ in found), (_ORIGIN + timedelta(seconds=max(last for _, last in found))).date()

    @property
    def order(self) -> str | None:
        return next((order for order in ("day", "month") if order in self._examples), None)

    def add(self, starts: Cells, ends: Sequence[Cells], start: int) -> Bools | None:
        """Returns which rows lack a date, if any does. A row ends at the first of `ends` that it has."""
        first, last, *others = (self._interpret(cells, start) for cells in (starts, *ends))
        for other in others:
            last = np.where(np.isnan(np.fmax(last[0], last[1])), other, last)
        tomorrow = (datetime.now() - _ORIGIN).total_seconds() + 2 * _DAY  # in any time zone
        empty: Bools = np.isnan(np.fmax(first[0], first[1]) + np.fmax(last[0], last[1]))
        if (mixed := (np.isnan(first[2]) != np.isnan(last[2])) & ~empty).any():
            problem = "one date has a time zone and the other has none. Write both alike."
            raise CellError(start + int(np.argmax(mixed)), problem, has_setting=False)
        for order, parts in enumerate(self._parts):
            # Two local midnights are calendar dates: the hour lost to summer time must not add a day's step.
            timed = (first[order] % _DAY != 0) | (last[order] % _DAY != 0)
            seconds = last[order] - first[order] - timed * np.nan_to_num(last[2] - first[2])
            if (ahead := last[order] > tomorrow).any():
                self._future[order].append((int(np.count_nonzero(ahead)), float(last[order][ahead].max())))
            parts.append(compact(np.nan_to_num(seconds / self.seconds_per_unit)))
        return empty if empty.any() else None

    def finish(self) -> Column:
        if "day" in self._examples and "month" in self._examples:
            (row, day), (other_row, month) = self._examples["day"], self._examples["month"]
            problem = f"{shown(day)} has the day first, but {shown(month)} the month. Write all dates alike."
            raise CellError(max(row, other_row), problem, has_setting=False)
        if self._unconverted and self._stored_days and max(self._stored_days) <= 12:
            raise CellError(
                self._unconverted[0],
                f"{shown(self._unconverted[1])} is text among date cells, none of which has a day above 12. The "
                "spreadsheet has probably swapped day and month in those. Import the dates again, in their own order.",
                has_setting=False,
            )
        if self.order is None and "either" in self._examples:
            row, value = self._examples["either"]
            raise CellError(
                row,
                f"{shown(value)} is ambiguous: the day or the month could come first. "
                "Set day_first = true or day_first = false.",
            )
        parts = self._parts[self.order == "month"]
        return np.concatenate(parts) if parts else np.zeros(0)

    def _interpret(self, cells: Cells, start: int) -> Floats:
        clocks: Floats | float = 0.0
        cells = as_distinct(cells)
        if "%H:%M" in (self.dataset.date_format or "%H:%M") and not any(":" in str(code) for code in self.missing):
            cells, clocks = split_clocks(cells)
        if len(self._known) > _MOST_REMEMBERED:
            self._known.clear()
        readings = []
        for place, value in enumerate(cells.values):
            if (reading := self._known.get(value)) is None:
                try:
                    reading = self._read(value)
                except ValueError as error:
                    raise CellError(start + cells.first_row(place), f"{shown(value)} {error}") from None
                if not getattr(value, "tzinfo", None):  # equal instants can be different local dates
                    self._known[value] = reading
                if isinstance(value, date):
                    self._stored_days.add(value.day)
                elif not self._unconverted and _YEAR_LAST.match(as_text(value).strip()):
                    self._unconverted = start + cells.first_row(place), value
                if (kind := _kind(reading)) and kind not in self._examples:
                    self._examples[kind] = start + cells.first_row(place), value
            readings.append(reading)
        seconds: Floats = np.array(readings).T.take(cells.index, axis=1)
        seconds[:2] += clocks
        return seconds

    def _read(self, value: object) -> Reading:
        if is_missing(value, self.missing):
            return math.nan, math.nan, math.nan
        moments = self._moments(value)
        known = [moment for moment in moments if moment]
        if not known:
            setting = "`date_format`" if self.dataset.day_first is None else "`day_first` or `date_format`"
            raise ValueError(
                f'cannot be read as a date. Correct it, or set {setting}, as in date_format = "%d/%m/%y", '
                'or date_format = "excel" for numbers of days.'
            )
        if known[0].year not in _YEARS:
            raise ValueError("is no plausible date. Correct it or, if it stands for none, list it in `missing_values`.")
        day, month = ((m.replace(tzinfo=None) - _ORIGIN).total_seconds() if m else math.nan for m in moments)
        offset = known[0].utcoffset()
        return day, month, math.nan if offset is None else offset.total_seconds()

    def _moments(self, value: object) -> tuple[datetime | None, datetime | None]:
        text, pattern = tidy(as_text(value)), self.dataset.date_format
        moment = None
        if isinstance(value, date):
            moment = value if isinstance(value, datetime) else datetime(value.year, value.month, value.day)
        elif pattern == "excel" and (number := read_numeral(text, self.dataset)):
            with suppress(OverflowError):
                moment = _ORIGIN + timedelta(seconds=round(number[0] * _DAY))
        elif pattern and pattern != "excel":
            with suppress(ValueError, re.error):
                moment = datetime.strptime(text, pattern)
        elif match := next(filter(None, (form.fullmatch(text.casefold()) for form in _FORMS)), None):
            moment = _moment(match, match["day"], match["month"])
            if "either" in match.re.groupindex:
                swapped = _moment(match, match["month"], match["day"])
                if self.dataset.day_first is None:
                    return moment, swapped
                moment = moment if self.dataset.day_first else swapped
        return moment, moment


def _kind(reading: Reading) -> str | None:
    day, month = (not math.isnan(seconds) for seconds in reading[:2])
    if day != month:
        return "day" if day else "month"
    return "either" if day and reading[0] != reading[1] else None


def _moment(match: re.Match[str], day: str, month: str) -> datetime | None:
    number = next((index + 1 for index, name in enumerate(_MONTHS) if name.startswith(month)), month)
    hour, _, rest = (match["clock"] or "0:00").partition(":")
    hours = int(hour) % 12 + 12 * (match["half"] == "pm") if match["half"] else int(hour)
    zone = "Z" if match["zone"] in ("z", "utc") else match["zone"] or ""
    try:
        return datetime.fromisoformat(f"{match['year']}-{number:0>2}-{day:0>2}T{hours:02}:{rest}{zone}")
    except ValueError:
        return None
