import math

import numpy as np
import pytest

from kmrelay_engine import weighting
from tests.support.cohorts import cohort

PAIR, ONE_IN_FOUR = cohort(arm=[0, 1]), np.array([math.log(1 / 3)])


@pytest.mark.parametrize(("estimand", "expected"), [("ATE", [4 / 3, 4]), ("ATT", [1 / 3, 1]), ("ATO", [1 / 4, 3 / 4])])
def test_weights_in_fractions(estimand, expected):
    assert weighting.weights(PAIR, ONE_IN_FOUR, estimand) == pytest.approx(expected)


def test_the_cap_lowers_only_the_weights_above_it():
    assert weighting.weights(PAIR, ONE_IN_FOUR, "ATE", cap=2.5) == pytest.approx([4 / 3, 2.5])


@pytest.mark.parametrize("estimand", ["ATE", "ATT", "ATO"])
@pytest.mark.parametrize("log_odds", [-1e4, 1e4])
def test_a_hopeless_model_still_gives_weights_that_can_be_squared_and_divided_by(estimand, log_odds):
    assert all(1e-18 < weight < 1e9 for weight in weighting.weights(PAIR, np.array([log_odds]), estimand))


def test_balance_in_fractions():
    patients = cohort(arm=[0, 0, 1, 1], numeric=([1, 3, 2, 6],), categorical=([0, 1, 1, 1],), n_levels=(2,))
    weights = np.array([1.0, 3, 3, 1])
    sums = weighting.balance(patients, weights)
    moments = weighting.moments(sums, patients.n_levels)
    assert weighting.arm_totals(patients, weights).tolist() == sums.arm_weights.tolist() == [4, 4]
    assert sums.effective_sizes == pytest.approx([16 / 10, 16 / 10])
    assert moments.standardised_differences(weighted=False) == pytest.approx([2 / math.sqrt(5), -1, 1])
    assert moments.standardised_differences(weighted=True) == pytest.approx([1 / 2 / math.sqrt(5), -1 / 2, 1 / 2])


def test_a_constant_has_no_standardised_difference():
    patients = cohort(arm=[0, 0, 0, 1, 1, 1], numeric=([0.1] * 6,))
    assert np.isnan(weighting.moments(weighting.balance(patients, np.ones(6)), ()).standardised_differences(True)).all()


def test_the_bound_on_the_largest_share_is_close_when_one_patient_stands_out():
    shares = weighting.balance(cohort(arm=[0] * 101), np.append(np.ones(100), 100)).largest_shares
    assert 0.49 < shares[0] <= 0.5
    assert shares[1] == 0
