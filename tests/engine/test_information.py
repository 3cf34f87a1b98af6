import numpy as np
import pytest

from kmrelay_engine import information

NOISE = np.random.default_rng(0).normal(size=(2, 20_000))


def squares(*columns):
    design = np.array([np.ones(len(columns[0])), *columns])
    return design @ design.T / 4


def estimable(*columns):
    return information.estimable(squares(*columns)).tolist()


def test_constant_absent_and_repeated_terms_cannot_be_estimated():
    columns = (np.full(20_000, 1e9 / 3), NOISE[0], np.zeros(20_000), 2.2 * NOISE[0] + 1, NOISE[1])
    assert estimable(*columns) == [True, False, True, False, False, True]


def test_a_duration_adds_nothing_to_its_two_dates():
    start, duration = 1.7e9 + 3e7 * NOISE[0], 1e6 * np.abs(NOISE[1])
    assert estimable(start, start + duration, duration) == [True, True, True, False]


def test_a_squared_calendar_year_can_be_estimated():
    year = 2010 + (3 * NOISE[0]).round()
    assert estimable(year, year**2) == [True] * 3


def test_a_term_that_only_the_sites_rounding_sets_apart_cannot_be_estimated():
    matrix = squares(NOISE[0], NOISE[0] + NOISE[1] / 1000)
    assert information.estimable(matrix).all()
    assert information.estimable(matrix, noise=np.full((3, 3), 0.01)).tolist() == [True, True, False]


def test_the_covariance_is_the_inverse_in_any_units_and_0_for_an_aliased_term():
    units = np.array([1, 1e-12, 1e12])
    found = information.covariance(squares(NOISE[0] * 1e-12, NOISE[1] * 1e12, NOISE[0]))
    assert found[:3, :3] * np.outer(units, units) == pytest.approx(np.linalg.inv(squares(*NOISE)))
    assert not found[3].any()
