import math

import numpy as np
import pytest

from kmrelay_engine import balance, weighting
from tests.support.cohorts import cohort, model_for


def describe(patients, weights):
    model = model_for(patients)
    sums, spread, _ = balance.describe(patients, weighting.Weighting(model, np.zeros(model.size)), weights)
    return sums, balance.moments(sums, spread, model.terms)


def test_balance_in_fractions():
    patients = cohort(arm=[0, 0, 1, 1], numeric=([1, 3, 2, 6],), categorical=([0, 1, 1, 1],))
    weights = np.array([1.0, 3, 3, 1])
    sums, moments = describe(patients, weights)
    assert weighting.arm_totals(patients, 2, weights).tolist() == sums.arm_weights.tolist() == [4, 4]
    assert sums.effective_sizes == pytest.approx([16 / 10, 16 / 10])
    assert moments.standardised_differences(weighted=False) == pytest.approx([2 / math.sqrt(5), -1, 1])
    assert moments.standardised_differences(weighted=True) == pytest.approx([1 / 2 / math.sqrt(5), -1 / 2, 1 / 2])


def test_a_constant_has_no_standardised_difference():
    patients = cohort(arm=[0, 0, 0, 1, 1, 1], numeric=([0.1] * 6,))
    assert np.isnan(describe(patients, np.ones(6))[1].standardised_differences(True)).all()


def test_the_bound_on_the_largest_share_is_close_when_one_patient_stands_out():
    shares = describe(cohort(arm=[0] * 101), np.append(np.ones(100), 100))[0].largest_shares
    assert 0.49 < shares[0] <= 0.5
    assert shares[1] == 0
