"""Tables that are summed over periods of several steps, and spread over the grid again by monotone splines."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kmrelay_engine import rounding
from kmrelay_engine.arrays import Floats, ratio, tail_sums
from kmrelay_engine.cohort import CENSORED, ENTERED, KINDS
from kmrelay_engine.grid import Grid
from kmrelay_engine.monotone import interpolate
from kmrelay_engine.tables import LifeTables, life_tables

PeriodSums = tuple[tuple[Floats, ...], ...]
"""By arm and by the design's kinds: sums [power, period]."""


@dataclass(frozen=True)
class Periods:
    """For one arm and kind, the last step of each period.

    Those followed to the horizon all leave on the last step, and many enter on step 0. `spike` is the share of the last
    period of censorings, or the first of entries, that lies on that one step.
    """

    ends: tuple[int, ...]
    spike: float = 1.0

    @property
    def starts(self) -> list[int]:
        return [0, *(end + 1 for end in self.ends[:-1])]


Layout = tuple[tuple[Periods, ...], ...]
"""By arm and by the design's kinds."""


def shared_layout(ends: Sequence[int], n_arms: int, n_kinds: int) -> Layout:
    return ((Periods(tuple(ends)),) * n_kinds,) * n_arms


def ladder(grid: Grid, landmarks: Sequence[float], rungs: int, delayed: bool) -> tuple[int, ...]:
    """Period ends that owe nothing to the data: the landmarks, and rungs that are dense where time starts.

    No rung makes a period of one step, which would give a lone patient's exact time.
    """
    fixed = {grid.landmark_step(time) for time in landmarks} | {grid.last - 1, grid.last} | ({0} if delayed else set())
    ends = {0, *fixed}
    for rung in range(1, rungs := max(rungs - len(fixed), rungs // 2)):
        step = round(grid.last * (rung / rungs) ** 1.6)
        if not ends & {step - 1, step, step + 1}:
            ends.add(step)
    return tuple(sorted(ends - ({0} - fixed)))


def gather(table: Floats, kinds: Sequence[int], layout: Layout) -> PeriodSums:
    """From sums [power, arm, kind, step]."""
    return tuple(
        tuple(np.add.reduceat(table[:, arm, kind], each.starts, axis=1) for kind, each in zip(kinds, row, strict=True))
        for arm, row in enumerate(layout)
    )


def rounded(sums: PeriodSums) -> PeriodSums:
    return tuple(tuple(map(rounding.weight_sums, row)) for row in sums)


def spread_evenly(sums: Floats, periods: Periods, kind: int) -> Floats:
    """Sums [power, period] become [power, step], by the clock."""
    widths = np.ones(periods.ends[-1] + 1)
    widths[0] = 0
    if kind == ENTERED:  # entries often begin abruptly, so the empty periods before them must not bend the spline
        widths[: periods.starts[int(np.argmax(sums[0] > 0))]] = widths[-1] = 0
    return _spread_kind(sums, periods, widths, kind)


def spread(sums: PeriodSums, kinds: Sequence[int], layout: Layout, weighted: bool) -> LifeTables:
    n_steps = layout[0][0].ends[-1] + 1
    tables = np.zeros((2, len(layout), len(KINDS), n_steps))
    for arm, (totals, periods) in enumerate(zip(sums, layout, strict=True)):
        rows = {kind: total[[1, 2] if weighted else [0, 0]] for kind, total in zip(kinds, totals, strict=True)}
        patients = sum(float(total[0].sum()) for kind, total in zip(kinds, totals, strict=True) if kind != ENTERED)
        tables[:, arm] = _spread_arm(rows, dict(zip(kinds, periods, strict=True)), n_steps, patients)
    return life_tables(*tables)


def _spread_arm(sums: dict[int, Floats], periods: dict[int, Periods], n_steps: int, patients: float) -> Floats:
    """[weights and their squares, kind, step]. Exits follow the clock, or with delayed entry the time at risk."""
    table = np.zeros((2, len(KINDS), n_steps))
    for kind in sums:
        table[:, kind] = spread_evenly(sums[kind], periods[kind], kind)
    if ENTERED not in sums or all(len(each.ends) == n_steps for each in periods.values()):
        return table
    total = sum(rows[0].sum() for kind, rows in sums.items() if kind != ENTERED)
    table[0, ENTERED] *= ratio(total, table[0, ENTERED].sum(keepdims=True))  # rounding has set them slightly apart
    arrived = np.append(0, np.cumsum(table[0, ENTERED])[:-1])
    at_risk = arrived
    for _ in range(4):
        for kind in sums.keys() - {ENTERED}:
            table[:, kind] = _spread_kind(sums[kind], periods[kind], at_risk, kind)
        left = np.cumsum(table[0, :ENTERED].sum(axis=0))
        at_risk = (at_risk + np.maximum(arrived - np.append(0, left[:-1]), 0.02 * arrived)) / 2
    # Nobody leaves before they have entered, and a risk set that empties too early would take survival to 0.
    needed = np.where(left > 0, np.minimum(left + total / max(patients, 1), total), 0)
    table[0, ENTERED] = np.diff(np.append(np.maximum(arrived, needed)[1:], total), prepend=0).clip(0)
    return table


def _spread_kind(sums: Floats, periods: Periods, widths: Floats, kind: int) -> Floats:
    """Rows [row, period] become [row, step], all in the shape of the first. Steps of width 0 get nothing."""
    if len(periods.ends) == len(widths):
        return sums
    ends, sums, widths, on_spike = np.array(periods.ends), sums.copy(), widths.copy(), np.zeros(len(sums))
    if (spike := {CENSORED: -1, ENTERED: 0}.get(kind)) is not None:
        on_spike, widths[spike] = sums[:, spike] * periods.spike, 0
        sums[:, spike] -= on_spike
    period, clock = np.searchsorted(ends, np.arange(len(widths))), np.cumsum(widths)
    density = np.zeros(len(widths))
    if (wide := np.diff(clock[ends], prepend=0) > 0).any():
        gone = interpolate(np.append(0, clock[ends][wide]), np.append(0, np.cumsum(sums[0, wide]))[None], clock)
        density = np.diff(gone[0], prepend=0).clip(0)
    density = np.where(np.add.reduceat(density, periods.starts)[period] > 0, density, 1)
    steps: Floats = sums[:, period] * density / np.add.reduceat(density, periods.starts)[period]
    steps[:, spike or 0] += on_spike
    return steps


def at_risk_at_most(sums: PeriodSums, kinds: Sequence[int], layout: Layout, weighted: bool) -> Floats:
    """[arm, step], from whole periods only: as if all left at their period's end, and entered at its start."""
    table = np.zeros((len(layout), layout[0][0].ends[-1] + 1))
    for arm, (totals, periods) in enumerate(zip(sums, layout, strict=True)):
        for kind, total, each in zip(kinds, totals, periods, strict=True):
            steps, sign = (each.starts, -1) if kind == ENTERED else (list(each.ends), 1)
            table[arm, steps] += sign * total[int(weighted)]
    at_risk = tail_sums(table).clip(0)
    # Sums of weights were rounded, so entries and exits need not cancel where nobody is at risk.
    return at_risk * (at_risk_at_most(sums, kinds, layout, False) > 0.5) if weighted else at_risk
