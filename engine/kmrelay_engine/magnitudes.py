"""Coarse signs that a covariate is in another unit at some sites. Each site casts a vote, and only the sums travel."""

from dataclasses import dataclass

import numpy as np

from kmrelay_engine.arrays import Column, Floats

_STEPS = 4  # to the octave
SIZES = 2.0 ** (np.arange(-8 * _STEPS, 17 * _STEPS + 1) / _STEPS)
"""The sizes that a site can vote for."""

_FEWEST, _SAMPLE = 10, 2048
_NARROWEST = 2.0**-7  # octaves: the spread of grade 0
_TRIMMED_SPREAD = 0.66  # the standard deviation of the middle four fifths of a normal distribution
_LEAST_GAP = 0.75  # octaves; pounds against kilograms is 1.14, and rounding can take off a step
_LEAST_SPREADS = 1.5


@dataclass(frozen=True)
class Outliers:
    """How many sites stand apart, and the farthest one's size over the usual size."""

    sites: int
    ratio: float


def vote(values: Column, least: int) -> Floats:
    """Shaped [2, size]: a 1 at the values' geometric mean and, below it, a grade for the spread of their logarithms.

    Both are rounded, and rest on the middle four fifths of the values other than 0: at least `least` of them.
    """
    votes = np.zeros((2, len(SIZES)))
    sample = np.abs(values[:: len(values) // max(_SAMPLE, 4 * least) + 1].astype(np.float64))
    logs = np.sort(np.log2(sample[sample > 0]))
    middle = logs[len(logs) // 10 : len(logs) - len(logs) // 10]
    if len(logs) >= _FEWEST and len(middle) >= least and middle[0] < middle[-1]:
        place = np.abs(np.log2(SIZES) - middle.mean()).argmin()
        spread = max(middle.std() / _TRIMMED_SPREAD, _NARROWEST)
        votes[:, place] = 1, round(_STEPS * np.log2(spread / _NARROWEST))
    return votes


def outliers(votes: Floats) -> Outliers | None:
    """The sites that differ from the largest group as a change of unit would make them.

    A unit multiplies the spread along with the mean. Older or sicker patients move the mean, and leave the spread.
    """
    counts, grades = votes
    if len(occupied := np.flatnonzero(counts)) < 2:
        return None

    def size(group: Column) -> float:
        return float(np.average(np.log2(SIZES[group]), weights=counts[group]))

    def grade(group: Column) -> float:
        return float(grades[group].sum() / counts[group].sum()) / _STEPS

    gap = max(_LEAST_GAP, _LEAST_SPREADS * _NARROWEST * 2 ** min(grade(occupied), 20))
    groups = np.split(occupied, np.flatnonzero(np.diff(occupied) >= gap * _STEPS) + 1)
    usual = max(groups, key=lambda group: counts[group].sum())
    shifts = [(size(group) - size(usual), group) for group in groups if group is not usual]
    apart = [(shift, group) for shift, group in shifts if (shift + grade(group) - grade(usual)) / shift > 0.45]
    if not apart:
        return None
    return Outliers(round(sum(counts[group].sum() for _, group in apart)), 2 ** max((s for s, _ in apart), key=abs))
