from functools import reduce

import numpy as np

from kmrelay_engine import screening, vectors
from kmrelay_engine.grid import Grid
from tests.support.cohorts import cohort

DAYS, GRID = np.arange(1.0, 366), Grid(1, 365)


def votes(*times):
    return reduce(vectors.add, (screening.screen(cohort(time), GRID) for time in times))


def test_years_on_a_grid_of_days_are_too_coarse():
    assert votes(DAYS, DAYS / 365).sites_too_coarse == 1


def test_mass_censoring_on_one_day_is_not_too_coarse():
    assert votes(np.append(DAYS, np.full(1000, 21))).sites_too_coarse == 0


def test_a_site_in_months_stands_apart_from_those_in_days():
    assert screening.usual_octaves(votes(DAYS, DAYS * 2, DAYS / 30)) == (0, 1)


def test_ordinary_differences_in_follow_up_set_no_site_apart():
    assert screening.usual_octaves(votes(DAYS, DAYS * 4, DAYS / 3)) is None


def test_a_tiny_site_is_counted_but_casts_no_vote():
    tiny = votes(DAYS[:9] / 365, [])
    assert (tiny.sites_with_patients, tiny.sites_too_coarse, tiny.sites_per_octave.sum()) == (1, 0, 0)
