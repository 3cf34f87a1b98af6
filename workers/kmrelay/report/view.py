"""The choices that the page, the figures, the tables and the terminal must all make alike."""

import math
import re
from dataclasses import dataclass
from numbers import Integral
from typing import Literal

from kmrelay.report import digits
from kmrelay.report.counts import ArmCounts, analyses, arm_counts
from kmrelay_protocol.errors import InputError
from kmrelay_protocol.result import Analysis, Interval, Landmark, StudyResult

Scale = Literal["survival", "incidence"]

MIN_COUNT = 5
_RARE = 0.3  # below this incidence, survival curves crowd at the top of their axis
_BARE_CODE = re.compile(r"[-+\d.]+|[a-z]|yes|no|true|false", re.IGNORECASE)
_UNPRINTABLE = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ufffe\uffff]")


@dataclass(frozen=True)
class View:
    record: StudyResult
    min_count: int
    scale: Scale
    labels: tuple[str, ...]
    ticks: tuple[float, ...]
    counts: tuple[ArmCounts, ...]

    @property
    def analyses(self) -> dict[str, Analysis]:
        return analyses(self.record)

    @property
    def quantity(self) -> str:
        return "Survival" if self.scale == "survival" else "Cumulative incidence"

    @property
    def level(self) -> str:
        return f"{self.record.confidence * 100:g}%"

    @property
    def unit(self) -> str:
        return one_line(self.record.definition.outcome.unit)

    @property
    def exact(self) -> bool:
        return self.record.method == "masked"

    def when(self, time: float) -> str:
        singular = time == 1 and self.unit in ("hours", "days", "weeks", "months", "years", "time units")
        return f"{digits.time(time)} {self.unit[:-1] if singular else self.unit}"

    def estimate(self, mark: Landmark) -> Interval:
        return (
            Interval(mark.survival, mark.lower, mark.upper) if self.scale == "survival" else mark.cumulative_incidence
        )

    def carried_forward(self, arm: int, landmark: int) -> bool:
        return self.record.unweighted.arms[arm].landmarks[landmark].is_carried_forward


def view_of(record: StudyResult, min_count: int, scale: Scale | None = None) -> View:
    if not isinstance(min_count, Integral) or min_count < 1:
        raise InputError(
            f"min_count cannot be {min_count!r}. Give a whole number: 5 hides 1 to 4, and 1 hides nothing."
        )
    if scale not in (None, "survival", "incidence"):
        raise InputError(f'scale cannot be {scale!r}. Use "survival" or "incidence".')
    lowest = min(arm.curve.survival[-1] for analysis in analyses(record).values() for arm in analysis.arms)
    ticks = _ticks(record)
    scale = scale or ("incidence" if 1 - lowest < _RARE else "survival")
    return View(record, min_count, scale, _labels(record), ticks, arm_counts(record, ticks, min_count))


def visible(text: str) -> str:
    """Control characters and direction overrides are shown, not obeyed: an override could reverse a number."""
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], text)


def one_line(text: str) -> str:
    return visible(" ".join(text.split()))


def shortened(text: str, most: int) -> str:
    """Cut in the middle: long names that share a start, such as the levels of one column, differ at the end."""
    half = (most - 1) // 2
    return text if len(text) <= most else f"{text[:half]}…{text[-half:]}"


def _labels(record: StudyResult) -> tuple[str, ...]:
    """Arms coded 0 and 1, or no and yes, mean nothing without their column."""
    treatment = record.definition.treatment
    if treatment is None:
        return ("All patients",)
    bare = all(_BARE_CODE.fullmatch(arm.name) for arm in record.arms)
    return tuple(one_line(f"{treatment.column}={arm.name}" if bare else arm.name) for arm in record.arms)


def _ticks(record: StudyResult) -> tuple[float, ...]:
    """The roundest even steps. Under `masked` stored times are preferred, as their numbers at risk are exact."""
    times, landmarks = record.unweighted.arms[0].curve.time, record.definition.landmarks
    stored, horizon = {f"{time:.7g}": time for time in times}, times[-1]
    power = 10.0 ** math.floor(math.log10(horizon))
    steps = (*times, *(power * multiple for multiple in (0.2, 0.25, 0.5, 1, 2, 2.5)))
    most = 6 if max(horizon, sum(arm.n for arm in record.arms)) < 100_000 else 4  # long numbers must fit a phone
    options: list[tuple[float, tuple[float, ...]]] = [(9.0, (times[0], horizon))]
    for step in (step for step in steps if horizon / (most + 0.99) <= step <= horizon / 2):
        keys = [f"{step * multiple:.7g}" for multiple in range(int(horizon / step + 1e-6) + 1)]
        between = not all(key in stored for key in keys)
        if len(times) > 100 or not between:
            ticks = tuple(stored.get(key, float(key)) for key in keys)
            figures = f"{step:.3e}".partition("e")[0].replace(".", "").rstrip("0")
            cost = len(figures) - 0.5 * (len(figures) > 1 and figures.endswith("5")) + 0.15 * (len(keys) - 6) ** 2
            # A tick that just misses a landmark would have that landmark's number at risk withheld.
            gaps = [min(abs(tick - mark) for tick in ticks) / horizon for mark in landmarks]
            cost += sum(-1.5 if gap < 1e-9 else 3 if gap < 0.01 else 0 for gap in gaps) / len(gaps)
            options.append((cost - 1.5 * (ticks[-1] == horizon) + 2 * (between and record.method == "masked"), ticks))
    return min(options)[1]
