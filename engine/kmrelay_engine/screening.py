"""Coarse signs that a site's times do not fit the study's grid. Each site casts votes, and only the sums travel."""

import math
from dataclasses import dataclass

import numpy as np

from kmrelay_engine.arrays import Floats
from kmrelay_engine.cohort import Cohort
from kmrelay_engine.grid import Grid

_FEWEST_TO_VOTE, _SAMPLE = 10, 4096
_OCTAVES = 12  # on either side of the horizon
SUSPECT_GAP = 3  # octaves; days against weeks is 2.8, months against years 3.6


@dataclass(frozen=True)
class Screening:
    """Numbers of sites: with patients; whose follow-up crowds one step; and per octave of follow-up over horizon."""

    sites_with_patients: float
    sites_too_coarse: float
    sites_per_octave: Floats


def no_votes() -> Screening:
    return Screening(0.0, 0.0, np.zeros(2 * _OCTAVES + 1))


def screen(cohort: Cohort, grid: Grid) -> Screening:
    votes = no_votes().sites_per_octave
    if (octave := follow_up_octave(cohort, grid)) is not None:
        votes[octave + _OCTAVES] = 1
    return Screening(float(len(cohort) > 0), float(is_too_coarse(cohort, grid)), votes)


def follow_up_octave(cohort: Cohort, grid: Grid) -> int | None:
    """log2 of the follow-up's 90th percentile over the horizon, rounded; None for a site that cannot tell."""
    if len(cohort) < _FEWEST_TO_VOTE or any(concern.distorts_times for concern in cohort.concerns):
        return None
    rank = int(0.9 * (len(cohort) - 1))
    relative = float(np.partition(cohort.time, rank)[rank]) / grid.horizon
    return round(math.log2(min(max(relative, 2.0**-_OCTAVES), 2.0**_OCTAVES)))


def is_too_coarse(cohort: Cohort, grid: Grid) -> bool:
    """Whether one step holds most of the follow-up that ends within the horizon, and merges different times."""
    time = cohort.time[grid.within(cohort.time)]
    if len(time) < _FEWEST_TO_VOTE:
        return False
    middle = len(time) // 2
    step = int(grid.steps(np.partition(time, middle)[middle : middle + 1])[0])  # a step with most holds the median
    slack = grid.resolution * 1e-6
    crowd = time[(time > (step - 1) * grid.resolution + slack) & (time <= step * grid.resolution + slack)]
    return len(crowd) > len(time) / 2 and float(crowd.max()) - float(crowd.min()) > slack


def time_added_by_rounding(cohort: Cohort, grid: Grid) -> float:
    """As a share of the time at risk within the horizon."""
    time = np.minimum(cohort.time[:: len(cohort) // _SAMPLE + 1].astype(np.float64), grid.horizon)
    total = float(time.sum())
    return float(grid.times[grid.steps(time)].sum()) / total - 1 if total else 0.0


def usual_octaves(screening: Screening) -> tuple[int, int] | None:
    """Where the sites fall into groups far apart, the lowest and highest octave of the largest group."""
    occupied = np.flatnonzero(screening.sites_per_octave > 0.5)
    groups = np.split(occupied, np.flatnonzero(np.diff(occupied) >= SUSPECT_GAP) + 1)
    if len(groups) < 2:
        return None
    largest = max(groups, key=lambda group: (screening.sites_per_octave[group].sum(), -abs(group.mean() - _OCTAVES)))
    return int(largest[0]) - _OCTAVES, int(largest[-1]) - _OCTAVES
