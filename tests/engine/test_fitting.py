from dataclasses import replace
from functools import reduce

import numpy as np
import pytest
from statsmodels.datasets import fair
from statsmodels.discrete.discrete_model import Logit

from kmrelay_engine import fitting, propensity
from kmrelay_engine.information import covariance
from tests.support.cohorts import cohort, confounded, model_for


def likelihood(patients, coefficients):
    return propensity.likelihood(patients, model_for(patients), coefficients)


def newton(patients):
    """The coefficients, their sums, and the passes that it took."""
    arms = np.bincount(patients.arm).astype(float)
    search, coefficients = None, fitting.intercept_only(arms, model_for(patients))
    for passes in range(1, 30):
        sums = likelihood(patients, coefficients)
        if fitting.remaining_step(sums) < 1e-7:
            return coefficients, sums, passes
        search = fitting.continue_search(search, coefficients, sums, arms, model_for(patients))
        coefficients = search.candidate
    pytest.fail("no convergence")


def renew_along(sites):
    model = model_for(sites[0])
    return reduce(lambda fit, site: fitting.renew(site, model, fit), sites, fitting.no_fit(model))


@pytest.fixture(scope="module")
def survey():
    """Fair's survey of 6,366 women, as statsmodels ships it, and statsmodels' fit."""
    rows = fair.load_pandas().data.sample(frac=1, random_state=0)
    arm, level = rows.affairs > 0, rows.religious.to_numpy(int) - 1
    design = np.column_stack([np.ones(len(rows)), rows.age, rows.educ, np.eye(4)[level][:, 1:]])
    patients = cohort(arm=arm, numeric=(rows.age, rows.educ), categorical=(level,))
    return patients, Logit(arm.to_numpy(float), design).fit(disp=False)


def test_newtons_method_equals_statsmodels(survey):
    patients, fitted = survey
    coefficients, sums, _ = newton(patients)
    assert coefficients == pytest.approx(fitted.params)
    assert sums.log_likelihood == pytest.approx(fitted.llf)
    assert covariance(sums.information) == pytest.approx(fitted.cov_params())


def test_one_renewing_pass_comes_close_and_the_check_knows_how_close(survey):
    patients, fitted = survey
    fit = renew_along([patients.take(slice(start, None, 6)) for start in range(6)])
    distance = np.max(np.abs(fit.coefficients - fitted.params) / fitted.bse)
    assert distance < 0.15
    assert fitting.remaining_step(likelihood(patients, fit.coefficients)) == pytest.approx(distance, rel=0.02)


def test_a_two_by_two_table_gives_its_log_odds():
    coefficients, sums, _ = newton(cohort(arm=[0, 0, 1, 0, 1, 1, 1], numeric=([0, 0, 0, 1, 1, 1, 1],)))
    assert np.exp(coefficients) == pytest.approx([1 / 2, 6])
    assert covariance(sums.information)[1, 1] == pytest.approx(1 / 2 + 1 + 1 + 1 / 3)


def test_the_warm_start_of_a_large_site_ends_at_its_own_fit():
    patients = confounded(100_000)
    assert fitting.remaining_step(likelihood(patients, renew_along([patients]).coefficients)) < 0.01


@pytest.mark.parametrize(
    "site",
    [
        cohort(arm=[1], numeric=([3.0],)),
        cohort(arm=[0] * 4, numeric=([1, 2, 3, 4],)),
        cohort(arm=[0, 0, 1, 1], numeric=([1, 2, 3, 4],)),
        cohort(arm=[0, 1, 0], numeric=([0, 0, 0],)),
    ],
    ids=["one patient", "one arm", "separation", "absent level"],
)
def test_a_site_without_a_fit_of_its_own_stays_finite_in_any_units(site):
    fit = renew_along([site])
    assert np.abs(fit.coefficients).max() < 20
    for unit in (1e-6, 1e9):
        rescaled = renew_along([replace(site, numeric=(site.numeric[0] * unit,))])
        assert rescaled.coefficients * [1, unit] == pytest.approx(fit.coefficients, abs=1e-6)


def test_a_site_without_rows_passes_the_fit_on():
    patients = confounded(50)
    fit = renew_along([patients])
    assert fitting.renew(patients.take(slice(0)), model_for(patients), fit) is fit


def test_a_rare_strong_predictor_does_not_throw_the_search_off():
    sizes = [4920, 30, 6, 44]
    coefficients, _, passes = newton(
        cohort(arm=np.repeat([0, 1, 0, 1], sizes), numeric=(np.repeat([0, 0, 1, 1], sizes),))
    )
    assert np.exp(coefficients) == pytest.approx([30 / 4920, 44 / 6 / (30 / 4920)])
    assert passes <= 10


def test_a_start_worse_than_no_model_is_abandoned():
    patients, far = confounded(200), np.array([30.0, -20, 5])
    arms = np.bincount(patients.arm).astype(float)
    search = fitting.continue_search(None, far, likelihood(patients, far), arms, model_for(patients))
    assert search.candidate == pytest.approx([np.log(arms[1] / arms[0]), 0, 0])


NOISE = np.random.default_rng(0).normal(size=(2, 20_000))


def test_dropping_an_aliased_term_keeps_the_predictions():
    patients = cohort(arm=NOISE[1] > 0, numeric=(NOISE[0], 2 * NOISE[0] + 1))
    information = likelihood(patients, np.zeros(3)).information
    assert fitting.without_aliased(fitting.Fit(np.array([1.0, 2, 3]), information)) == pytest.approx([4, 8, 0])
