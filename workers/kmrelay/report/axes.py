"""Axes with round ticks."""

import math
from dataclasses import dataclass

from kmrelay.report import digits

_RATIO_TICKS = ((1, 1.25, 2), (1, 2, 5, 10), (1, 10, 100, 1000))


@dataclass(frozen=True)
class Axis:
    title: str
    low: float
    high: float
    ticks: dict[float, str]
    logarithmic: bool = False

    def share(self, value: float) -> float:
        """How far along it a value lies. One beyond an end lies at that end."""
        scale = math.log if self.logarithmic else float
        low, high, at = (scale(each) for each in (self.low, self.high, min(max(value, self.low), self.high)))
        return (at - low) / (high - low)


def round_axis(title: str, low: float, high: float, factor: float, most: int = 5) -> Axis:
    """Ticks on multiples of 1, 2 or 5 that cover the range. Labels are in the values' unit times `factor`."""
    rough = max(high - low, 1e-9) / most * (1 - 1e-9)
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(power * multiple for multiple in (1, 2, 5, 10) if power * multiple >= rough)
    first, last = math.floor(low / step + 1e-9), max(math.ceil(high / step - 1e-9), 1)
    places = max(-math.floor(math.log10(step * factor) + 1e-9), 0)
    ticks = {k * step: digits.fixed(k * step * factor, places if k else 0) for k in range(first, last + 1)}
    return Axis(title, first * step, last * step, ticks)


def ratio_axis(title: str, values: list[float]) -> Axis:
    """Logarithmic, and on each side of 1 as far as the values reach."""
    above, below = max([*values, 1]), 1 / min([*(value for value in values if value > 0), 1])
    steps = next((each for each in _RATIO_TICKS if max(above, below) <= each[-1]), _RATIO_TICKS[-1])
    right, left = (steps[: max(sum(step < reach for step in steps) + 1, 2)] for reach in (above, below))
    ticks = [*(float(f"{1 / step:.2g}") for step in left[:0:-1]), *right]
    labelled = (
        ticks if len(ticks) <= 5 else [tick for place, tick in enumerate(ticks) if (place - ticks.index(1)) % 2 == 0]
    )
    return Axis(title, ticks[0], ticks[-1], {tick: f"{tick:g}" for tick in labelled}, logarithmic=True)
