import math

import numpy as np
import pytest
from lifelines import CoxPHFitter, KaplanMeierFitter
from lifelines.statistics import logrank_test
from lifelines.utils import restricted_mean_survival_time
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import SurvfuncRight, survdiff

from kmrelay_engine import intervals
from kmrelay_engine.grid import Grid
from tests.support import pooled
from tests.support.cohorts import PUBLIC, cohort, confounded, public_study
from tests.support.cohorts import exact_estimates as analyse

# Worked by hand: 1 of 6 dies at time 0, 2 of 5 at time 2 beside one censored, and 1 of 2 at time 3.
SIX = cohort([0, 2, 2, 2, 3, 4], [1, 1, 1, 0, 1, 0])


def test_survival_and_greenwoods_variance_in_fractions():
    (curve,) = analyse(SIX, Grid(1, 4)).curves
    assert curve.survival == pytest.approx([5 / 6, 5 / 6, 1 / 2, 1 / 4, 1 / 4])
    assert curve.se**2 == pytest.approx([5 / 216, 5 / 216, 1 / 24, 1 / 24, 1 / 24])


def test_restricted_mean_in_fractions():
    mean = analyse(SIX, Grid(1, 4)).restricted_means.of(0)
    assert mean.value == pytest.approx(29 / 12)
    assert mean.se**2 == pytest.approx((29 / 12) ** 2 / 30 + (3 / 4) ** 2 * 2 / 15 + (1 / 4) ** 2 / 2)


def test_weighted_survival_in_fractions():
    # S(1) is the weighted share of survivors, 5/6, with the variance Σ w²(survived − 5/6)² / 6².
    (curve,) = analyse(cohort([1, 2, 3], [1, 1, 0]), Grid(1, 3), [1, 2, 3]).curves
    assert curve.survival == pytest.approx([1, 5 / 6, 1 / 2, 1 / 2])
    assert curve.se**2 == pytest.approx([0, 19 / 648, 7 / 72, 7 / 72])


def test_logrank_and_hazard_ratio_in_fractions():
    # B has 2 of the 4 at risk at time 1 and 2 of 3 at time 2. The score 1 − r/(1 + r) − 2r/(1 + 2r) is 0 at 1/√2.
    found = analyse(cohort([1, 3, 2, 3], [1, 0, 1, 0], [0, 0, 1, 1]), Grid(1, 3))
    assert found.logrank.observed.tolist() == [1, 1]
    assert found.logrank.expected == pytest.approx((5 / 6, 7 / 6))
    assert found.logrank.z == pytest.approx(-1 / 6 / math.sqrt(1 / 4 + 2 / 9))
    assert math.exp(found.log_hazard_ratios.of(1).value) == pytest.approx(1 / math.sqrt(2))


@pytest.fixture(scope="module", params=PUBLIC)
def public(request):
    settings, frames = public_study(request.param)
    rows = pooled.analyse(settings, frames)["rows"]
    return rows, cohort(rows.time, rows.event, rows.second), Grid(1, settings["outcome"]["horizon"])


def test_curves_intervals_medians_and_means_equal_lifelines(public):
    rows, patients, grid = public
    found = analyse(patients, grid)
    for (_, arm), curve, mean in zip(rows.groupby("second"), found.curves, found.restricted_means.value, strict=True):
        fitted = KaplanMeierFitter(alpha=0.1).fit(arm.time, arm.event, timeline=grid.times)
        assert curve.survival == pytest.approx(fitted.survival_function_.to_numpy().ravel())
        assert np.column_stack(intervals.confidence_band(curve.survival, curve.se, 0.9)) == pytest.approx(
            fitted.confidence_interval_.to_numpy()
        )
        assert (intervals.median_time(curve.survival, grid) or math.inf) == fitted.median_survival_time_
        assert mean == pytest.approx(restricted_mean_survival_time(fitted, grid.horizon), rel=1e-4)


def test_standard_errors_and_weighted_curves_equal_statsmodels(public):
    rows, patients, grid = public
    plain, weighted = analyse(patients, grid).curves, analyse(patients, grid, rows.weight).curves
    for second, arm in rows.groupby("second"):
        fitted = SurvfuncRight(arm.time, arm.event)
        steps = fitted.surv_times.astype(int)
        assert plain[second].se[steps] == pytest.approx(fitted.surv_prob_se)
        fitted = SurvfuncRight(arm.time, arm.event, freq_weights=arm.weight)
        assert weighted[second].survival[steps] == pytest.approx(fitted.surv_prob)


def test_logrank_equals_lifelines_and_statsmodels(public):
    rows, patients, grid = public
    z, (a, b) = analyse(patients, grid).logrank.z, (arm for _, arm in rows.groupby("second"))
    expected = logrank_test(a.time, b.time, a.event, b.event)
    assert (z**2, intervals.ChiSquared(z**2, 1).p) == pytest.approx((expected.test_statistic, expected.p_value))
    assert z**2 == pytest.approx(survdiff(rows.time, rows.event, rows.second)[0])


def test_hazard_ratio_equals_statsmodels(public):
    rows, patients, grid = public
    fitted = PHReg(rows.time, rows[["second"]] * 1.0, rows.event, ties="breslow").fit()
    assert analyse(patients, grid).log_hazard_ratios.of(1).value == pytest.approx(fitted.params[0])


def test_weighted_hazard_ratio_and_its_sandwich_equal_lifelines(public):
    # lifelines has only Efron's rule for ties, so ranks stand in for the times.
    rows = public[0][["second", "event", "weight"]].assign(time=public[0].time.rank(method="first"))
    fitted = CoxPHFitter().fit(rows, "time", "event", weights_col="weight", robust=True)
    found = analyse(cohort(rows.time, rows.event, rows.second), Grid(1, len(rows)), rows.weight).log_hazard_ratios.of(1)
    assert (found.value, found.se) == pytest.approx((fitted.params_.iloc[0], fitted.standard_errors_.iloc[0]), abs=1e-4)


SMALL, COARSE = confounded(60), Grid(10, 120)  # with many ties
WEIGHTS = np.random.default_rng(1).integers(1, 6, 60)


@pytest.mark.parametrize(
    ("statistic", "se"),
    [
        (lambda found: found.curves[1].survival, lambda found: found.curves[1].se),
        (lambda found: found.restricted_means.of(0).value, lambda found: found.restricted_means.of(0).se),
        (lambda found: found.log_hazard_ratios.of(1).value, lambda found: found.log_hazard_ratios.of(1).se),
        (
            lambda found: found.logrank.observed[1] - found.logrank.expected[1],
            lambda found: (found.logrank.observed[1] - found.logrank.expected[1]) / found.logrank.z,
        ),
    ],
    ids=["survival", "restricted mean", "hazard ratio", "log-rank"],
)
def test_variance_is_the_sum_of_squared_influences_by_finite_differences(statistic, se):
    influences = [
        (statistic(analyse(SMALL, COARSE, WEIGHTS + nudge)) - statistic(analyse(SMALL, COARSE, WEIGHTS - nudge))) / 2e-5
        for nudge in np.diag(WEIGHTS * 1e-5)
    ]
    assert se(analyse(SMALL, COARSE, WEIGHTS)) == pytest.approx(np.linalg.norm(influences, axis=0), rel=1e-5)


def test_integer_weights_give_the_estimates_of_repeated_rows():
    weighted, repeated = analyse(SMALL, COARSE, WEIGHTS), analyse(SMALL.take(np.arange(60).repeat(WEIGHTS)), COARSE)
    assert weighted.curves[0].survival == pytest.approx(repeated.curves[0].survival)
    assert weighted.restricted_means.of(1).value == pytest.approx(repeated.restricted_means.of(1).value)
    assert weighted.logrank.expected == pytest.approx(repeated.logrank.expected)
    assert weighted.log_hazard_ratios.of(1).value == pytest.approx(repeated.log_hazard_ratios.of(1).value)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_scale_of_the_weights_changes_nothing(scale):
    plain, scaled = analyse(SMALL, COARSE, WEIGHTS), analyse(SMALL, COARSE, WEIGHTS * scale)
    assert scaled.curves[0].se == pytest.approx(plain.curves[0].se)
    assert (scaled.logrank.z, scaled.log_hazard_ratios.of(1).se) == pytest.approx(
        (plain.logrank.z, plain.log_hazard_ratios.of(1).se)
    )


def test_a_curve_that_reaches_zero_has_no_spread_there():
    (curve,) = analyse(cohort([1, 2, 2]), Grid(1, 3), [0.1, 0.2, 0.7]).curves
    assert [values[2:].tolist() for values in (curve.survival, curve.se)] == [[0, 0], [0, 0]]
    assert [limit[-1] for limit in intervals.confidence_band(curve.survival, curve.se, 0.95)] == [0, 0]


def test_an_arm_without_events_has_a_test_but_no_ratio():
    found = analyse(cohort([1, 2, 3, 3], [1, 1, 0, 0], [0, 0, 1, 1]), Grid(1, 3))
    assert found.logrank.z < 0
    assert np.isnan(found.log_hazard_ratios.value[1])
    assert found.risks[3].log_ratio(1) is None


@pytest.mark.parametrize("event", [[0, 0], [1, 1]], ids=["no events", "all at once"])
@pytest.mark.parametrize("weights", [None, [1, 3]])
def test_there_is_no_test_where_nothing_could_differ(event, weights):
    assert analyse(cohort([1, 1], event, [0, 1]), Grid(1, 3), weights).logrank.z is None


def test_an_extreme_hazard_ratio_is_found():
    # On one step Breslow's estimate is the ratio of the risks: 1 in 2 against 1 in a million.
    patients = cohort([1, 1, 1, 1], [1, 0, 1, 0], [0, 0, 1, 1])
    assert math.exp(analyse(patients, Grid(1, 1), [1, 999_999, 1, 1]).log_hazard_ratios.of(1).value) == pytest.approx(
        500_000
    )
