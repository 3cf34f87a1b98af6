import json
import math

import numpy as np
import pytest
from lifelines import KaplanMeierFitter
from lifelines.utils import median_survival_times
from scipy import stats

import kmrelay
from tests.support import pooled
from tests.support.cohorts import public_study
from tests.support.synthetic import site_data, study_settings

Z = stats.norm.ppf(0.95)


@pytest.fixture(scope="module")
def both():
    """The exact method with capped weights and 90% intervals, beside the pooled rows."""
    settings, frames = public_study("gbsg2")
    model = {**settings["propensity"], "estimand": "ATE", "weight_cap": 4}
    settings = {**settings, "method": "masked", "confidence": 0.9, "propensity": model}
    return kmrelay.run(settings, frames).to_dict(), pooled.analyse(settings, frames)


def limits(part):
    return part["estimate"], part["lower"], part["upper"]


def around(value, se):
    return np.array([value, value - Z * se, value + Z * se])


def test_the_model_and_its_standard_errors(both):
    got, want = (result["propensity"] for result in both)
    assert got["coefficients"] == pytest.approx(want["coefficients"])
    assert got["se"] == pytest.approx(want["se"])
    assert (got["converged"], got["estimand"], got["weight_cap"]) == (True, "ATE", 4)


def test_sums_of_capped_weights_and_effective_sizes(both):
    got, rows = both[0], both[1]["rows"]
    assert (rows.weight == 4).any()
    for arm, (_, weights) in zip(got["arms"], rows.groupby("second").weight, strict=True):
        assert arm["sum_of_weights"] == pytest.approx(weights.sum())
        assert arm["effective_n"] == pytest.approx(weights.sum() ** 2 / (weights**2).sum())


def test_balance_of_every_covariate_and_level(both):
    balance, rows = both[0]["propensity"]["balance"], both[1]["rows"]
    assert [row["term"] for row in balance] == ["age", "pnodes", "tgrade=I", "tgrade=II", "tgrade=III"]
    for row in balance:
        column, _, level = row["term"].partition("=")
        values = (rows[column] == level) * 1.0 if level else rows[column]
        arms = values.groupby(rows.second)
        weighted = [np.average(arm, weights=rows.weight[arm.index]) for _, arm in arms]
        assert list(row["means"]) == pytest.approx(arms.mean().tolist())
        assert list(row["weighted_means"]) == pytest.approx(weighted)
        differences = np.diff([arms.mean(), weighted]).ravel()
        assert [row["smd_before"], row["smd_after"]] == pytest.approx(differences / math.sqrt(arms.var().mean()))


@pytest.mark.parametrize("analysis", ["unweighted", "weighted"])
def test_incidence_and_its_contrasts_at_the_landmarks(both, analysis):
    got, want = (result[analysis] for result in both)
    for index, contrast in enumerate(got["contrasts"]):
        marks = [arm["landmarks"][index] for arm in want["arms"]]
        for arm, mark in zip(got["arms"], marks, strict=True):
            survival, ours = mark["survival"], arm["landmarks"][index]
            band = np.exp(-np.exp(around(math.log(-math.log(survival)), mark["se"] / survival / math.log(survival))))
            assert (ours["survival"], ours["lower"], ours["upper"]) == pytest.approx(band)
            assert limits(ours["cumulative_incidence"]) == pytest.approx(1 - band[[0, 2, 1]])
        (a, se_a), (b, se_b) = ((1 - mark["survival"], mark["se"]) for mark in marks)
        assert contrast["time"] == marks[0]["time"]
        assert limits(contrast["risk_difference"]) == pytest.approx(around(b - a, math.hypot(se_a, se_b)))
        assert limits(contrast["risk_ratio"]) == pytest.approx(
            np.exp(around(math.log(b / a), math.hypot(se_a / a, se_b / b)))
        )
    assert len(got["contrasts"]) == 3


@pytest.mark.parametrize("analysis", ["unweighted", "weighted"])
def test_tests_and_effects_at_the_chosen_confidence(both, analysis):
    got, want = (result[analysis] for result in both)
    ratio, (a, b), chi2 = want["hazard_ratio"], (arm["rmst"] for arm in want["arms"]), want["logrank"]["z"] ** 2
    assert limits(got["hazard_ratio"]) == pytest.approx(np.exp(around(math.log(ratio["estimate"]), ratio["se_log"])))
    assert limits(got["arms"][0]["rmst"]) == pytest.approx(around(a["estimate"], a["se"]))
    assert limits(got["rmst_difference"]) == pytest.approx(
        around(b["estimate"] - a["estimate"], math.hypot(a["se"], b["se"]))
    )
    test = got["logrank"]
    assert (test["chi2"], test["p"]) == pytest.approx((chi2, stats.chi2.sf(chi2, 1)))
    assert test["chi2_observed_expected"] == pytest.approx(
        stats.chisquare(test["observed"], test["expected"]).statistic
    )


def test_medians_curves_and_numbers_at_risk_equal_lifelines(both):
    arms = both[0]["unweighted"]["arms"]
    for ours, (_, rows) in zip(arms, both[1]["rows"].groupby("second"), strict=True):
        fitted = KaplanMeierFitter(alpha=0.1).fit(rows.time, rows.event)
        expected = [fitted.median_survival_time_, *median_survival_times(fitted.confidence_interval_).iloc[0]]
        assert [value or math.inf for value in limits(ours["median"])] == expected
        assert list(ours["curve"]["survival"]) == pytest.approx(fitted.predict(list(ours["curve"]["time"])).tolist())
        assert [mark["at_risk"] for mark in ours["landmarks"]] == [(rows.time >= t).sum() for t in (365, 730, 1460)]
    assert [arm["median"]["estimate"] is None for arm in arms] == [False, True]


def run_changed(method, change):
    """Also checks that the result is strict JSON."""
    result = kmrelay.run(study_settings(method=method), {site: change(rows) for site, rows in site_data().items()})
    return json.loads(json.dumps(result.to_dict(), allow_nan=False))["weighted"]


@pytest.mark.parametrize("method", ["spline", "masked"])
def test_an_arm_without_events_has_a_difference_and_a_test_but_no_ratios(method):
    found = run_changed(method, lambda rows: rows.assign(died=rows.died * (rows.drug == "old")))
    last, contrast = found["arms"][1]["landmarks"][-1], found["contrasts"][-1]
    assert (last["survival"], last["se"], found["arms"][1]["rmst"]["estimate"]) == (1, 0, 100)
    assert found["hazard_ratio"]["estimate"] is contrast["risk_ratio"]["estimate"] is None
    assert contrast["risk_difference"]["upper"] < 0
    assert found["logrank"]["z"] < -5


@pytest.mark.parametrize("method", ["spline", "masked"])
def test_a_study_without_events_has_no_test(method):
    test = run_changed(method, lambda rows: rows.assign(died=0))["logrank"]
    assert (test["z"], test["p"], test["chi2_observed_expected"]) == (None, None, None)


@pytest.mark.parametrize("method", ["spline", "masked"])
def test_curves_that_reach_zero_stay_there(method):
    found = run_changed(method, lambda rows: rows.assign(died=1, days=rows.days // 5))
    for arm in found["arms"]:
        assert [arm["landmarks"][-1][key] for key in ("survival", "se", "lower", "upper")] == [0, 0, 0, 0]
    assert found["contrasts"][-1]["risk_ratio"]["estimate"] == 1
    assert found["hazard_ratio"]["lower"] < found["hazard_ratio"]["upper"]
