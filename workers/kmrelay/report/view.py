"""The choices that the page, the figures, the tables and the terminal must all make alike."""

import math
import re
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Literal

from kmrelay.report import digits
from kmrelay.report.counts import ArmCounts, analyses, arm_counts
from kmrelay.text.prose import counted
from kmrelay_protocol.design import Design
from kmrelay_protocol.errors import InputError
from kmrelay_protocol.result import Analysis, Interval, Landmark, StudyResult

Scale = Literal["survival", "incidence"]

MIN_COUNT = 5
_RARE = 0.3  # below this incidence, survival curves crowd at the top of their axis
_CUSTOMARY_STEPS = {
    "d": (7, 14, 28, 30, 60, 90, 180, 365, 730),
    "w": (4, 13, 26, 52),
    "m": (3, 6, 12, 24, 60),
    "h": (6, 12, 24),
}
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
        if self.scale == "incidence":
            return "Cumulative incidence"
        return "Survival free of any event" if self.competing else "Survival"

    @property
    def level(self) -> str:
        return f"{self.record.confidence * 100:g}%"

    @property
    def unit(self) -> str:
        return one_line(self.record.definition.outcome.unit)

    @cached_property
    def design(self) -> Design:
        return Design(self.record.definition)

    @property
    def exact(self) -> bool:
        return self.design.exact

    @property
    def competing(self) -> bool:
        return bool(self.record.definition.outcome.competing_values)

    @property
    def main(self) -> Analysis:
        return self.record.weighted or self.record.unweighted

    @property
    def ratio_misleads(self) -> bool:
        return bool(self.main.proportional_hazards and self.main.proportional_hazards.misleading)

    @property
    def sites(self) -> str:
        listed, holding = len(self.record.sites), self.record.sites_with_patients
        return (
            counted(listed, "site")
            if holding in (None, listed)
            else f"{counted(holding or 0, 'site')} of {listed} invited"
        )

    def landmark(self, index: int) -> str:
        """With the time that was used, where that is another."""
        mark = self.record.unweighted.arms[0].landmarks[index]
        return self.when(mark.time) + (
            "" if mark.evaluated_at is None else f" (read at {digits.time(mark.evaluated_at)})"
        )

    def when(self, time: float) -> str:
        singular = time == 1 and self.unit in ("hours", "days", "weeks", "months", "years", "time units")
        return f"{digits.time(time)} {self.unit[:-1] if singular else self.unit}"

    def estimate(self, mark: Landmark) -> Interval:
        return (
            Interval(mark.survival, mark.lower, mark.upper) if self.scale == "survival" else mark.cumulative_incidence
        )

    def carried_forward(self, arm: int, landmark: int) -> bool:
        return self.record.unweighted.arms[arm].landmarks[landmark].is_carried_forward

    def mean_runs_past(self, arm: int) -> bool:
        """Whether the arm's restricted mean goes beyond its follow-up."""
        return self.record.unweighted.arms[arm].follow_up_ends is not None


def view_of(record: StudyResult, min_count: int, scale: Scale | None = None) -> View:
    if not isinstance(min_count, Integral) or min_count < 1:
        raise InputError(
            f"min_count cannot be {min_count!r}. Give a whole number: 5 hides 1 to 4, and 1 hides nothing."
        )
    if scale not in (None, "survival", "incidence"):
        raise InputError(f'scale cannot be {scale!r}. Use "survival" or "incidence".')
    lowest = min(arm.curve.survival[-1] for analysis in analyses(record).values() for arm in analysis.arms)
    ticks = _ticks(record)
    study = record.definition
    scale = scale or ("incidence" if 1 - lowest < _RARE or study.outcome.competing_values else "survival")
    min_count = max(min_count, study.min_cell or 0) if min_count > 1 else 1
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
    """Even steps of 1, 2, 2.5 or 5 times a power of ten; or such as weeks or years, where the landmarks are."""
    times, study = record.unweighted.arms[0].curve.time, record.definition
    stored, horizon, landmarks = {f"{time:.7g}": time for time in times}, times[-1], study.landmarks
    power = 10.0 ** math.floor(math.log10(horizon))
    customary = (
        step
        for step in _CUSTOMARY_STEPS.get(study.outcome.unit[:1].lower(), ())
        if 2 * sum(mark % step == 0 for mark in landmarks) > len(landmarks)
    )
    steps = (*(power * multiple for multiple in (0.1, 0.2, 0.25, 0.5, 1, 2, 2.5, 5)), *customary)
    most = 6 if max(horizon, sum(arm.n for arm in record.arms)) < 100_000 else 4  # long numbers must fit a phone
    options: list[tuple[float, tuple[float, ...]]] = [(99.0, (times[0], horizon))]
    for step in (step for step in steps if horizon / (most + 0.99) <= step <= horizon / 2):
        keys = [f"{step * multiple:.7g}" for multiple in range(int(horizon / step + 1e-6) + 1)]
        between = not all(key in stored for key in keys)
        ticks = tuple(stored.get(key, float(key)) for key in keys)
        # A tick that just misses a landmark would have that landmark's number at risk withheld.
        gaps = [min(abs(tick - mark) for tick in ticks) / horizon for mark in landmarks]
        cost = 0.15 * (len(keys) - 6) ** 2 + sum(-1.5 if gap < 1e-9 else 3 if gap < 0.01 else 0 for gap in gaps) / len(
            gaps
        )
        options.append((cost - 1.5 * (ticks[-1] == horizon) + between * (1 if len(times) > 100 else 9), ticks))
    return min(options)[1]
