"""The propensity model's terms: from a cohort's columns to a design matrix."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from kmrelay_engine.arrays import Bools, Floats
from kmrelay_engine.cohort import Cohort

_BLOCK_ROWS = 8192  # a block of the design matrix stays in the processor's cache


@dataclass(frozen=True)
class Terms:
    """In order: intercept, numbers, level indicators, splines' curved terms, products, and missing-value indicators.

    Columns are numbered with the numeric ones first. `centre` is subtracted from the terms, so that a large offset
    does not cost their sums of squares its digits.
    """

    n_numeric: int = 0
    n_levels: tuple[int, ...] = ()
    splines: tuple[tuple[int, tuple[float, ...]], ...] = ()
    interactions: tuple[tuple[int, int], ...] = ()
    indicators: tuple[int, ...] = ()
    centre: Floats | None = None

    def __len__(self) -> int:
        return len(self.columns)

    @cached_property
    def plain(self) -> tuple[range, ...]:
        """Per column, its linear term or its level indicators."""
        widths = [1] * self.n_numeric + [levels - 1 for levels in self.n_levels]
        return tuple(range(1 + sum(widths[:column]), 1 + sum(widths[: column + 1])) for column in range(len(widths)))

    @cached_property
    def products(self) -> tuple[tuple[int, int], ...]:
        """The pairs of plain terms that the interactions multiply."""
        return tuple(pair for a, b in self.interactions for pair in product(self.plain[a], self.plain[b]))

    @cached_property
    def columns(self) -> tuple[tuple[int, ...], ...]:
        """Per term, the columns that it is made of."""
        plain = [(), *((column,) for column, terms in enumerate(self.plain) for _ in terms)]
        curved = ((column,) for column, knots in self.splines for _ in knots[2:])
        products = ((*plain[a], *plain[b]) for a, b in self.products)
        return (*plain, *curved, *products, *((column,) for column in self.indicators))

    def blocks(self, cohort: Cohort) -> Iterator[tuple[slice, Floats]]:
        """The design matrix [term, patient], a block of patients at a time."""
        for start in range(0, len(cohort), _BLOCK_ROWS):
            rows = slice(start, min(start + _BLOCK_ROWS, len(cohort)))
            block = np.empty((len(self), rows.stop - start))
            terms = iter(block)
            next(terms)[:] = 1
            for column in cohort.numeric:
                next(terms)[:] = column[rows]
            for column, levels in zip(cohort.categorical, self.n_levels, strict=True):
                for level in range(1, levels):
                    next(terms)[:] = column[rows] == level
            for number, knots in self.splines:
                for curved in restricted_cubic(block[1 + number], knots):
                    next(terms)[:] = curved
            for a, b in self.products:
                next(terms)[:] = block[a] * block[b]
            for absent in cohort.missing:
                next(terms)[:] = absent[rows]
            if self.centre is not None:
                block -= self.centre[:, None]
            yield rows, block

    def categories(self, cohort: Cohort) -> Iterator[tuple[tuple[int, ...], Bools]]:
        """The sets of patients that some combination of terms can single out, each with the columns that define it."""
        sets = [list(self._of_column(cohort, column)) for column in range(len(self.plain))]
        for column, marked in enumerate(sets):
            yield from (((column,), rows) for rows in marked)
        for column, knots in self.splines:
            yield (column,), cohort.numeric[column] > knots[-3]
            yield (column,), cohort.numeric[column] < knots[2]
        for a, b in self.interactions:
            yield from (((a, b), first & second) for first, second in product(sets[a], sets[b]))

    def _of_column(self, cohort: Cohort, column: int) -> Iterator[Bools]:
        """A number may be a code. Its sums then rest on those who differ from the usual one."""
        if column < self.n_numeric:
            marked = [cohort.numeric[column] != usual for usual in (0, 1, 2)]
        else:
            place = column - self.n_numeric
            marked = [cohort.categorical[place] == level for level in range(self.n_levels[place])]
        if column in self.indicators:
            absent = cohort.missing[self.indicators.index(column)]
            marked = [absent, ~absent, *(rows & ~absent for rows in marked)]
        yield from marked


def restricted_cubic(x: Floats, knots: tuple[float, ...]) -> Floats:
    """The terms [len(knots) − 2, patient] that make x a cubic spline, straight beyond the outer knots, in x's unit."""
    at = np.array(knots)[:, None]
    past = np.maximum(x - at, 0)
    cubes, last = past * past * past, at[-1] - at[-2]
    curved: Floats = cubes[:-2] - cubes[-2] * (at[-1] - at[:-2]) / last + cubes[-1] * (at[-2] - at[:-2]) / last
    return curved / (knots[-1] - knots[0]) ** 2
