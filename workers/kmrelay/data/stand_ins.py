"""Find numbers that were written for "unknown", such as 999 among ages."""

from collections.abc import Iterator

import numpy as np

from kmrelay_engine.arrays import Column
from kmrelay_protocol.concerns import STAND_INS

_FEWEST_OTHERS = 5
_SPIKE = 8  # times as common as any neighbour
_SPIKY = (99, 888, 997, 998, 999, 999.9, 999.99, 8888, 9998, 9999, 99999)


def find_stand_ins(values: Column, is_time: bool) -> Iterator[tuple[float, int]]:
    """Each with its number of rows. One lies apart from all other values, or is far more common than its neighbours."""
    if len(values) <= _FEWEST_OTHERS:
        return
    low, high = float(values.min()), float(values.max())
    apart = dict(_apart(values)) if low in STAND_INS or high in STAND_INS else {}
    yield from apart.items()
    for number in _SPIKY[is_time:]:  # follow-up can well end for many at 99 days
        if low <= number <= high and number not in apart and (rows := _spike(values, number)):
            yield number, rows


def _apart(values: Column) -> Iterator[tuple[float, int]]:
    """Several can lie together at either end, as 998 and 999 do."""
    distinct, counts = (each.tolist() for each in np.unique(values, return_counts=True))
    below = next((n for n, value in enumerate(distinct) if value >= 0 or value not in STAND_INS), len(distinct))
    above = len(distinct)
    while above > below + 1 and distinct[above - 1] in STAND_INS and distinct[above - 1] > 0:
        above -= 1
    for end in range(above, len(distinct) + 1):  # the least that leaves a gap
        rest = distinct[below:end]
        if rest and (end == len(distinct) or _is_far(distinct[end], rest)):
            break
    if sum(counts[below:end]) < _FEWEST_OTHERS:
        return
    yield from zip(distinct[end:], counts[end:], strict=True)
    if below and (_is_far(distinct[below - 1], rest) or (rest[0] >= 0 and len(rest) >= 2 * _FEWEST_OTHERS)):
        yield from zip(distinct[:below], counts[:below], strict=True)


def _is_far(number: float, rest: list[float]) -> bool:
    """A small code must lie further off: a count can jump from 5 to 9."""
    gap, span = max(number - rest[-1], rest[0] - number), rest[-1] - rest[0]
    return gap > (span if abs(number) < 100 else span / 2)


def _spike(values: Column, number: float) -> int:
    rows = int(np.count_nonzero(values == number))
    if rows < _SPIKE:
        return 0
    near = values[(values > 0.9 * number) & (values < 1.1 * number) & (values != number)]
    return rows if rows >= _SPIKE * np.unique(near, return_counts=True)[1].max(initial=1) else 0
