import numpy as np
import pytest

from kmrelay_engine.grid import Grid


def test_a_time_falls_on_the_step_that_ends_at_or_after_it():
    assert Grid(7, 70).steps(np.array([0, 0.5, 7, 7.5, 70])).tolist() == [0, 1, 1, 2, 10]


def test_times_that_differ_by_rounding_share_a_step():
    assert Grid(0.1, 1).steps(np.array([0.3, 0.1 + 0.2, 0.1 * 3])).tolist() == [3, 3, 3]


@pytest.mark.parametrize("resolution", [0.1, 0.01, 1 / 12, 1 / 365.25])
def test_every_multiple_of_the_resolution_has_its_own_step(resolution):
    grid, steps = Grid(resolution, 5000 * resolution), np.arange(5001)
    assert grid.last == 5000
    assert (grid.steps(steps * resolution) == steps).all()
    assert [grid.landmark_step(step * resolution) for step in steps] == steps.tolist()


def test_a_landmark_inside_a_step_leaves_that_step_out():
    assert Grid(7, 70).landmark_step(20) == 2


def test_a_horizon_inside_a_step_cuts_it_short():
    grid = Grid(7, 10)
    assert grid.times.tolist() == [0, 7, 10]
    assert grid.landmark_step(10) == 2
    assert grid.within(np.array([10, 11])).tolist() == [True, False]


def test_narrow_integers_are_not_cut_to_a_horizon_that_they_cannot_hold():
    time = np.array([3, 255], np.uint8)
    assert Grid(0.5, 1000).steps(time).tolist() == [6, 510]
    assert Grid(0.5, 1000).within(time).all()
