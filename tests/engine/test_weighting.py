import math

import numpy as np
import pytest

from kmrelay_engine.weighting import Weighting
from tests.support.cohorts import cohort, model_for

PAIR, ONE_IN_FOUR = cohort(arm=[0, 1]), np.array([math.log(1 / 3)])


def weights(coefficients, estimand, cap=None):
    return Weighting(model_for(PAIR), coefficients, estimand, cap).weights(PAIR)


@pytest.mark.parametrize(("estimand", "expected"), [("ATE", [4 / 3, 4]), ("ATT", [1 / 3, 1]), ("ATO", [1 / 4, 3 / 4])])
def test_weights_in_fractions(estimand, expected):
    assert weights(ONE_IN_FOUR, estimand) == pytest.approx(expected)


def test_the_cap_lowers_only_the_weights_above_it():
    assert weights(ONE_IN_FOUR, "ATE", cap=2.5) == pytest.approx([4 / 3, 2.5])


@pytest.mark.parametrize("estimand", ["ATE", "ATT", "ATO"])
@pytest.mark.parametrize("log_odds", [-1e4, 1e4])
def test_a_hopeless_model_still_gives_weights_that_can_be_squared_and_divided_by(estimand, log_odds):
    assert all(1e-18 < weight < 1e9 for weight in weights(np.array([log_odds]), estimand))


@pytest.mark.parametrize(("estimand", "tilt"), [("ATE", 1), ("ATT", 1 / 3), ("ATO", 1 / 11)])
def test_weights_of_three_arms_in_fractions(estimand, tilt):
    three = cohort(arm=[0, 1, 2])  # with the chances 1/6, 1/3 and 1/2
    found = Weighting(model_for(three, 3), np.log([2.0, 3]), estimand).weights(three)
    assert found == pytest.approx(tilt * np.array([6, 3, 2]))


@pytest.mark.parametrize("estimand", ["ATE", "ATT", "ATO"])
@pytest.mark.parametrize("cap", [None, 0.3, 3])
def test_the_slopes_of_the_log_weights_equal_finite_differences(estimand, cap):
    random = np.random.default_rng(0)
    patients, at = cohort(arm=np.arange(30) % 3, numeric=random.normal(size=(1, 30))), random.normal(size=4)
    model = model_for(patients, 3)

    def logs(coefficients):
        return np.log(Weighting(model, coefficients, estimand, cap).weights(patients))

    weighting, [(rows, design)] = Weighting(model, at, estimand, cap), model.terms.blocks(patients)
    _, slopes = weighting.derivatives(design, model.members(patients, rows), weighting.weights(patients))
    assert slopes == pytest.approx(np.array([logs(at + h) - logs(at - h) for h in np.eye(4) * 1e-6]) / 2e-6, abs=1e-7)
