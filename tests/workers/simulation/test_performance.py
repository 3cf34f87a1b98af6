import numpy as np
import pytest

from kmrelay.simulation.performance import summarise, worst_gap
from kmrelay.simulation.repeats import Design, Repeat, run_repeats
from kmrelay.simulation.scenarios import HAZARD_RATIOS, SCENARIOS


def test_measures_and_targets_on_known_errors():
    scenario = SCENARIOS["A"]
    truth = np.array([[scenario.survival(hr)[scenario.landmark_steps] for hr in (1, ratio)] for ratio in HAZARD_RATIOS])

    def repeat(error, z):
        limits = [[truth + error + shift + reach for reach in (0, -0.025, 0.025)] for shift in (0, 0.01)]
        return Repeat(np.array([[z] * 3, [-z] * 3]), np.moveaxis(np.array(limits), 1, -2))

    simulation = summarise(Design(("A",), ("spline",), 3, 0), [repeat(-0.02, 0), repeat(0, 1.9), repeat(0.02, 2)])
    for cell in simulation.select(method="spline"):
        assert (cell.bias, cell.spread, cell.coverage, cell.rejection) == pytest.approx((0.01, 0.02, 2 / 3, 1 / 3))
        assert (cell.bias_gap, cell.spread_gap, cell.coverage_gap) == pytest.approx((0.5, 0, -1 / 3))
    assert [target.measure for target in simulation.targets if not target.met] == ["bias", "coverage"]


def test_every_method_follows_pooling_in_every_scenario():
    design = Design(tuple(SCENARIOS), ("spline", "paper", "masked"), 1, 1)
    for repeat in run_repeats(design, jobs=1):
        estimate, lower, upper = np.moveaxis(repeat.survival, -2, 0)
        errors = np.abs(estimate - estimate[0]) / ((upper - lower)[0] / 3.92)
        assert (errors.max(axis=(1, 2, 3))[1:] < [0.25, 0.5, 1e-4]).all()
        assert (np.abs(repeat.z - repeat.z[0]).max(axis=1)[1:] < [0.25, 0.5, 1e-4]).all()


def test_a_short_run_of_the_hardest_scenario_meets_the_targets_for_bias_and_spread():
    design = Design(("E",), ("spline",), 25, 1)
    cells = summarise(design, list(run_repeats(design, jobs=1))).select(method="spline")
    assert worst_gap(cells, "bias") < 0.1
    assert worst_gap(cells, "spread") < 0.03
    assert np.mean([cell.coverage for cell in cells]) > 0.9
