"""Numbers as a journal prints them: two significant digits at least, however rare the event."""

import math

from kmrelay_protocol.result import Interval

MISSING = "–"
Cell = tuple[str, str]  # an estimate and its limits, which may be empty


def fixed(value: float | None, places: int = 0) -> str:
    if value is None:
        return MISSING
    text = f"{value:.1e}" if abs(value) >= 1e10 or places > 7 else f"{value:,.{places}f}"
    return (text if text.strip("-0.") else text.lstrip("-")).replace("-", "−")


def significant(value: float | None, size: float | None = None) -> str:
    """Three significant digits: of the value itself, or of the `size` of those that it stands beside."""
    return fixed(value, _places(size or value or 0, 3))


def time(value: float) -> str:
    return f"{value:,.0f}" if value >= 1e5 else f"{value:,.6g}"


def p_value(p: float | None) -> str:
    if p is None:
        return MISSING
    return "< 0.001" if p < 0.001 else "> 0.99" if p > 0.99 else fixed(p, 3 if p < 0.1 else 2)


def percent(share: float) -> str:
    return probability(Interval(share, None, None))[0]


def probability(interval: Interval) -> Cell:
    """Digits follow the distance from 0 or 100%, so that a survival of 99.99% is not rounded to certainty."""
    estimate, limits = _scaled(interval, 100)
    if estimate is None:
        return MISSING, ""
    distance = round(min(estimate, 100 - estimate), 5)
    places = max(_places(distance, 2), 1) if distance else 0
    places = _telling_apart(limits, places, (0, 100), most=1)
    return f"{fixed(estimate, places)}%", _span(limits, places)


def difference(interval: Interval | None, factor: float = 1) -> Cell:
    estimate, limits = _scaled(interval, factor)
    if estimate is None:
        return MISSING, ""
    size = round(max(map(abs, (estimate, *limits))), 7)
    margin = round(limits[1] - estimate, 7) if limits else 0
    places = _telling_apart(limits, max(_places(size, 2), _places(margin, 1), 1) if size else 0, (0,))
    return fixed(estimate, places), _span(limits, places)


def ratio(interval: Interval | None) -> Cell:
    estimate, limits = _scaled(interval, 1)
    if estimate is None:
        return MISSING, ""
    extra = _telling_apart(limits, 2, (1,)) - 2 if all(0.1 < limit < 10 for limit in limits) else 0
    texts = [
        fixed(value, extra + max(_places(value, 2), 2) if value < 1 else extra + _places(value, 3))
        for value in (estimate, *limits)
    ]
    return texts[0], " to ".join(texts[1:])


def median(interval: Interval) -> Cell:
    estimate, lower, upper = (
        "not reached" if value is None else time(value) for value in (interval.estimate, interval.lower, interval.upper)
    )
    return estimate, "" if interval.lower is None else f"{lower} to {upper}"


def _places(value: float, digits: int) -> int:
    rounded = abs(float(f"{value:.{digits}g}"))
    return max(digits - 1 - math.floor(math.log10(rounded)), 0) if 0 < rounded < math.inf else 0


def _scaled(interval: Interval | None, factor: float) -> tuple[float | None, tuple[float, ...]]:
    """An interval of no width, as at a survival of 0 or 1, would claim a certainty that the data do not give."""
    if interval is None or interval.estimate is None:
        return None, ()
    if interval.lower is None or interval.upper is None or interval.lower == interval.upper:
        return interval.estimate * factor, ()
    return interval.estimate * factor, (interval.lower * factor, interval.upper * factor)


def _telling_apart(limits: tuple[float, ...], places: int, marks: tuple[float, ...], most: int = 2) -> int:
    """More places, if they stop the limits rounding onto each other or onto a value such as "no effect"."""
    for more in range(places, places + most + 1):
        if len({round(value, more) for value in (*limits, *marks)}) == len({*limits, *marks}):
            return more
    return places


def _span(limits: tuple[float, ...], places: int) -> str:
    return " to ".join(fixed(limit, places) for limit in limits)
