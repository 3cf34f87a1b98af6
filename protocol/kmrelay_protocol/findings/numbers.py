"""Numbers as a result states them."""

import math
from collections.abc import Iterable
from typing import Any

import msgspec
import numpy as np

from kmrelay_engine.intervals import ChiSquared, Estimate
from kmrelay_protocol import result as parts

_FROM_THE_STUDY = {"time", "to", "evaluated_at", "confidence", "weight_cap", "definition"}


def known(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def all_known(values: Iterable[float]) -> tuple[float | None, ...]:
    return tuple(map(known, values))


def short(values: Iterable[float], digits: int = 10) -> tuple[float, ...]:
    return tuple(float(f"{value:.{digits}g}") for value in values)


def difference(estimate: Estimate, z: float) -> parts.Difference:
    value, se = estimate.value, estimate.se
    return parts.Difference(value, known(value - z * se), known(value + z * se), known(se))


def ratio(log_estimate: Estimate | None, z: float) -> parts.Ratio:
    if log_estimate is None or math.isnan(log_estimate.value):
        return parts.Ratio(None, None, None, None)
    with np.errstate(over="ignore"):
        value, lower, upper = np.exp(log_estimate.value + z * log_estimate.se * np.array([0, -1, 1]))
    return parts.Ratio(known(value), known(lower), known(upper), known(log_estimate.se))


def test(statistic: ChiSquared | None) -> parts.Test:
    return parts.Test(statistic.value, statistic.df, statistic.p) if statistic else parts.Test(None, 0, None)


def to_digits(value: Any, digits: int) -> Any:
    """A result, or any part of one, with all its estimates rounded."""
    if isinstance(value, parts.Part):
        fields = msgspec.structs.asdict(value).items()
        return type(value)(**{key: item if key in _FROM_THE_STUDY else to_digits(item, digits) for key, item in fields})
    if isinstance(value, dict):
        return {key: to_digits(item, digits) for key, item in value.items()}
    if isinstance(value, tuple):
        return tuple(to_digits(item, digits) for item in value)
    return short([value], digits)[0] if isinstance(value, float) else value
