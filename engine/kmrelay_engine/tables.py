"""Sums of weights per arm, kind and step: the form in which patients enter every statistic."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kmrelay_engine.arrays import Floats, Ints, ratio, tail_sums
from kmrelay_engine.cohort import CENSORED, COMPETING, ENTERED, EVENT, KINDS, Cohort
from kmrelay_engine.grid import Grid

_BLOCK_ROWS = 1 << 17
_ROUNDING = 1e-12


def cells(cohort: Cohort, grid: Grid, n_arms: int) -> tuple[Ints, ...]:
    """Each patient's place in a flattened [arm, kind, step]: that of the exit and, with delayed entry, of the entry."""
    for codes, most in ((cohort.arm, n_arms - 1), (cohort.event, COMPETING)):
        if len(codes) and not 0 <= codes.min() <= codes.max() <= most:
            raise ValueError("an arm or a kind of exit lies outside the design")
    first, steps, n_steps = cohort.arm.astype(np.intp) * len(KINDS), grid.steps(cohort.time), grid.last + 1
    exits = (first + cohort.exits(grid)) * n_steps + steps
    if cohort.entry is None:
        return (exits,)
    # Whoever enters and leaves within one step is at risk on it.
    return exits, (first + ENTERED) * n_steps + np.minimum(grid.steps(cohort.entry), steps - 1)


def tabulate(cohort: Cohort, grid: Grid, n_arms: int, weights: Floats | None = None) -> Floats:
    """[power, arm, kind, step]: sums of weight**power. Power 0 counts patients; 1 and 2 exist only with weights."""
    totals = np.zeros((1 if weights is None else 3, n_arms * len(KINDS) * (grid.last + 1)))
    for start in range(0, len(cohort), _BLOCK_ROWS):
        rows = slice(start, start + _BLOCK_ROWS)
        powers = [None] if weights is None else [None, weights[rows], weights[rows] ** 2]
        for places in cells(cohort.take(rows), grid, n_arms):
            for total, power in zip(totals, powers, strict=True):
                total += np.bincount(places, power, minlength=len(total))
    return totals.reshape(len(totals), n_arms, len(KINDS), -1)


@dataclass(frozen=True)
class Tally:
    """One arm's sums [power, step], where patients only leave by the event or by censoring."""

    events: Floats
    censored: Floats

    @property
    def at_risk(self) -> Floats:
        """At risk at a step means leaving at it or later."""
        return tail_sums(self.events + self.censored)


def to_tallies(table: Floats) -> tuple[Tally, ...]:
    return tuple(Tally(arm[:, EVENT], arm[:, CENSORED]) for arm in table.swapaxes(0, 1))


def from_tallies(tallies: Sequence[Tally]) -> Floats:
    table = np.zeros((len(tallies[0].events), len(tallies), len(KINDS), tallies[0].events.shape[1]))
    for arm, tally in enumerate(tallies):
        table[:, arm, EVENT], table[:, arm, CENSORED] = tally.events, tally.censored
    return table


@dataclass(frozen=True)
class LifeTables:
    """One analysis. `sums` of weights and `squares` are [arm, kind, step], and `at_risk` is [arm, step].

    `hazards` is [arm, 2, step]: of the event, and of competing ones. A smoothed table may bring its own, which are
    closer to the truth than exits / at_risk.
    """

    sums: Floats
    squares: Floats
    at_risk: Floats
    hazards: Floats

    @property
    def events(self) -> Floats:
        return self.sums[:, EVENT]

    @property
    def is_delayed(self) -> bool:
        return bool(self.sums[:, ENTERED].any())

    @property
    def surviving(self) -> Floats:
        """[arm, step]: the share of those at risk who get through the step."""
        share = 1 - self.hazards.sum(axis=1)
        return np.where(share < _ROUNDING, 0.0, share)


def life_tables(sums: Floats, squares: Floats, at_risk: Floats | None = None) -> LifeTables:
    if at_risk is None:
        leaving = tail_sums(sums[:, :ENTERED].sum(axis=1))
        at_risk = leaving - tail_sums(sums[:, ENTERED])
        at_risk = np.where(at_risk > _ROUNDING * leaving, at_risk, 0.0)  # a difference leaves dust where it should be 0
    return LifeTables(sums, squares, at_risk, ratio(sums[:, EVENT : COMPETING + 1], at_risk[:, None]))


def analysis_of(table: Floats, weighted: bool) -> LifeTables:
    """From sums [power, arm, kind, step]."""
    return life_tables(table[1], table[2]) if weighted else life_tables(table[0], table[0])
