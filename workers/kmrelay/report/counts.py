"""Which counts a report shows. A small count is hidden, and so is any that would give it away by subtraction."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kmrelay_protocol.result import Analysis, Arm, ArmEstimates, StudyResult

WITHHELD = "*"
Count = float | str | None  # the number, the mark that hides it, or None where there is no such count


@dataclass(frozen=True)
class ArmCounts:
    """Dicts are keyed by analysis, then by time or term. A weighted count is hidden whenever its raw one is."""

    n: Count
    events: Count
    competing: Count
    sum_of_weights: Count
    effective_n: Count
    observed: dict[str, Count]
    expected: dict[str, Count]
    at_risk: dict[str, dict[float, Count]]
    means: dict[str, dict[str, Count]]


def analyses(record: StudyResult) -> dict[str, Analysis]:
    return {"unweighted": record.unweighted, **({"weighted": record.weighted} if record.weighted else {})}


def shown(count: int, min_count: int) -> Count:
    return f"<{min_count}" if 0 < count < min_count else count


def total(parts: Sequence[Count]) -> Count:
    return WITHHELD if _any_hidden(*parts) else sum(float(part or 0) for part in parts)


def arm_counts(record: StudyResult, ticks: Sequence[float], min_count: int) -> tuple[ArmCounts, ...]:
    sizes = [shown(arm.n, min_count) for arm in record.arms]
    events, competing = zip(*(_exits(arm, min_count) for arm in record.arms), strict=True)
    tests = {name: analysis.logrank for name, analysis in analyses(record).items() if analysis.logrank}
    return tuple(
        ArmCounts(
            n=sizes[index],
            events=events[index],
            competing=competing[index],
            # Each arm's weights add up to about the size of the other arm, or of both.
            sum_of_weights=_unless(_any_hidden(*sizes), arm.sum_of_weights),
            effective_n=_unless(_any_hidden(sizes[index]), arm.effective_n),
            observed={name: _unless(_any_hidden(events[index]), test.observed[index]) for name, test in tests.items()},
            # Expected events add up to the observed ones of both arms.
            expected={name: _unless(_any_hidden(*events), test.expected[index]) for name, test in tests.items()},
            at_risk=_at_risk(record, index, ticks, min_count, _any_hidden(*sizes)),
            means=_means(record, index, min_count),
        )
        for index, arm in enumerate(record.arms)
    )


def of_parts(parts: Sequence[int], min_count: int) -> list[Count]:
    """Counts whose total is known."""
    hidden = _small_parts({str(place): count for place, count in enumerate(parts)}, min_count)
    return [
        shown(count, min_count) if count < min_count else _unless(str(place) in hidden, count)
        for place, count in enumerate(parts)
    ]


def _exits(arm: Arm, min_count: int) -> tuple[Count, Count]:
    if arm.competing is None:
        hidden = arm.events >= min_count and 0 < arm.n - arm.events < min_count
        return _unless(hidden, arm.events) if hidden else shown(arm.events, min_count), None
    events, competing, _ = of_parts([arm.events, arm.competing, arm.n - arm.events - arm.competing], min_count)
    return events, competing


def _any_hidden(*counts: Count) -> bool:
    return any(isinstance(count, str) for count in counts)


def _unless(hidden: bool, count: float | None) -> Count:
    return WITHHELD if hidden and count is not None else count


def _at_risk(
    record: StudyResult, arm: int, ticks: Sequence[float], min_count: int, hide_weights: bool
) -> dict[str, dict[float, Count]]:
    """One choice serves every figure and table, so that no two numbers shown anywhere differ by a small count."""
    raw: dict[float, Count] = {}
    public = {record.arms[arm].n}
    for time, at_risk in _risk_sets(record, record.unweighted.arms[arm], ticks).items():
        count = round(at_risk)
        near = count > 0 and any(0 < abs(count - other) < min_count for other in public)
        raw[time] = _unless(near, count) if count >= min_count else shown(count, min_count)
        if raw[time] == count:
            public.add(count)
    if not record.weighted:
        return {"unweighted": raw}
    sums = _risk_sets(record, record.weighted.arms[arm], ticks)
    return {"unweighted": raw, "weighted": {t: _unless(hide_weights or _any_hidden(raw[t]), sums[t]) for t in raw}}


def _risk_sets(record: StudyResult, arm: ArmEstimates, ticks: Sequence[float]) -> dict[float, float]:
    at_ticks = np.interp(ticks, arm.curve.time, arm.curve.at_risk).tolist()
    if record.definition.min_cell:  # they move by whole periods, and nothing lies between
        at_ticks = [arm.curve.at_risk[place - 1] for place in np.searchsorted(arm.curve.time, ticks, side="right")]
    return dict(zip(ticks, at_ticks, strict=True)) | {mark.time: mark.at_risk for mark in arm.landmarks}


def _means(record: StudyResult, arm: int, min_count: int) -> dict[str, dict[str, Count]]:
    """The share of a level, or the mean of a column of 0 and 1, is a count divided by the size of the arm."""
    rows = {row.term: row for row in record.propensity.balance} if record.propensity else {}
    n, hidden = record.arms[arm].n, set()
    for column, levels in record.definition.categorical.items():
        terms = (*(f"{column}={level}" for level in levels), f"{column} missing")
        hidden |= _small_parts({term: round(rows[term].means[arm] * n, 0) for term in terms if term in rows}, min_count)
    for term, row in rows.items():
        ones = row.means[arm] * n
        counted = 0 <= ones <= n and abs(ones - round(ones)) < 1e-6
        if 0 < n < min_count or (counted and 0 < round(min(ones, n - ones)) < min_count):
            hidden.add(term)
    return {
        "unweighted": {term: _unless(term in hidden, row.means[arm]) for term, row in rows.items()},
        "weighted": {term: _unless(term in hidden, row.weighted_means[arm]) for term, row in rows.items()},
    }


def _small_parts(parts: dict[str, float], min_count: int) -> set[str]:
    """Of parts with a known total: the small ones, and the next smallest until what is hidden is no small count."""
    hidden = {name for name, count in parts.items() if 0 < count < min_count}
    if 0 < sum(parts[name] for name in hidden) < min_count:
        hidden.update(sorted((name for name in parts if parts[name] >= min_count), key=parts.__getitem__)[:1])
    return hidden
