"""Each feature, alone and combined, against numerical differentiation of the pooled rows and against libraries."""

import numpy as np
import pytest
import statsmodels.api as sm
from lifelines import KaplanMeierFitter
from lifelines.statistics import multivariate_logrank_test
from statsmodels.duration.survfunc import CumIncidenceRight

import kmrelay
from tests.support import differentiated
from tests.support.synthetic import ARMS, FEATURES, METHODS, registry_data, registry_settings, site_data, study_settings

# The worst gap in an estimate, in standard errors; and in a standard error, as a share of it.
LIMITS = {"masked": [1e-4, 1e-4], "spline": [0.25, 0.06], "min_cell": [0.35, 0.1]}
ALONE = [(name,) for name in FEATURES if name not in ("eight arms", "estimated")]
COMBINED = [
    ("competing", "entry", "three arms", "site effects"),
    ("eligibility", "splines", "interactions", "indicators"),
]


def analysed(*features, method="masked", **changes):
    settings = registry_settings(*features, **METHODS[method], **changes)
    frames = registry_data((190, 150, 110), n_arms=len(settings["treatment"]["arms"]), habits=(0, 0.5, -0.5))
    return kmrelay.run(settings, frames).to_dict(), settings, differentiated.analysed_rows(settings, frames)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("features", ALONE + COMBINED, ids="+".join)
def test_estimates_and_errors_equal_numerical_derivatives(features, method):
    result, settings, rows = analysed("estimated", *features, method=method)
    assert sum(arm["n"] for arm in result["arms"]) == len(rows)
    for name in ("unweighted", "weighted"):
        gaps = differentiated.distances(result[name], differentiated.analysis(settings, rows, name == "weighted"))
        assert np.less(gaps, LIMITS[method]).all(), gaps


def test_each_subgroup_is_an_analysis_of_its_own_and_heterogeneity_is_walds_test():
    result, settings, rows = analysed("estimated", "subgroups")
    for column, groups in differentiated.subgroups(settings, rows).items():
        split, wanted = result["subgroups"][column], [differentiated.analysis(settings, each, True) for each in groups]
        for group, want in zip(split["groups"], wanted, strict=True):
            assert max(differentiated.distances(group["weighted"], want)) < 1e-4
        (a, slopes_a), (b, slopes_b) = (want["log_ratios"] for want in wanted)
        chi2 = differentiated.chi2(a - b, np.vstack([slopes_a, slopes_b]))
        assert split["heterogeneity"]["chi2"] == pytest.approx(chi2, rel=1e-4)


def test_cumulative_incidence_equals_statsmodels():
    result, _, rows = analysed("competing")
    for arm in result["unweighted"]["arms"]:
        own = rows[rows.drug == arm["name"]]
        reference = CumIncidenceRight(own.days, own.died)
        for mark in arm["landmarks"]:
            place = np.searchsorted(reference.times, mark["time"], side="right") - 1
            assert mark["cumulative_incidence"]["estimate"] == pytest.approx(reference.cinc[0][place])


def test_delayed_entry_equals_lifelines():
    result, _, rows = analysed("entry")
    for arm in result["unweighted"]["arms"]:
        own = rows[rows.drug == arm["name"]]
        fitted = KaplanMeierFitter().fit(own.days, own.died == 1, entry=own.joined + 0.5)
        assert [mark["survival"] for mark in arm["landmarks"]] == pytest.approx(fitted.predict([25, 50, 100]).tolist())
    assert result["flow"]["read"] - result["flow"]["excluded"][-1]["n"] == result["flow"]["analysed"] == len(rows)


def test_eight_arms_equal_lifelines_and_statsmodels():
    result, _, rows = analysed("eight arms")
    time, event, arm = rows.days.clip(upper=100), (rows.died == 1) & (rows.days <= 100), rows.drug.map(ARMS.index)
    assert result["unweighted"]["overall_test"]["chi2"] == pytest.approx(
        multivariate_logrank_test(time, arm, event).test_statistic
    )
    ratios = sm.PHReg(time, np.eye(8)[arm, 1:], event).fit().params
    assert [np.log(each["hazard_ratio"]["estimate"]) for each in result["unweighted"]["comparisons"]] == pytest.approx(
        ratios
    )
    logit = sm.MNLogit(arm.to_numpy(), np.column_stack([np.ones(len(rows)), rows.age, rows.sex == "M"])).fit(disp=False)
    model = result["propensity"]
    stated = [list(each["coefficients"].values()) for each in (model, *model["further_arms"])]
    assert np.transpose(stated) == pytest.approx(logit.params, abs=1e-5)


def test_table_one_person_time_and_follow_up_equal_those_of_the_rows():
    result, _, rows = analysed("indicators", outcome={"horizon": 300})
    table, arms = (
        {row["term"]: row for row in result["propensity"]["balance"]},
        [rows[rows.drug == a] for a in ARMS[:2]],
    )
    assert table["weight"]["sds"] == pytest.approx([own.weight.std() for own in arms])
    assert table["weight"]["missing"] == [own.weight.isna().sum() for own in arms]
    assert table["smoker=yes"]["counts"] == [(own.smoker == "yes").sum() for own in arms]
    for own, counts, estimates in zip(arms, result["arms"], result["unweighted"]["arms"], strict=True):
        assert estimates["person_time"] == own.days.sum()
        assert estimates["rate"] == pytest.approx((own.died == 1).sum() / own.days.sum())
        assert counts["median_follow_up"] == pytest.approx(
            KaplanMeierFitter().fit(own.days, own.died != 1).median_survival_time_, abs=2
        )


@pytest.mark.parametrize("method", METHODS)
def test_confounding_by_site_is_warned_of_and_site_effects_remove_it(method):
    frames = registry_data((1500,) * 3, habits=(-2, 0, 2))
    plain, cured = (
        kmrelay.run(registry_settings(*features, **METHODS[method]), frames).to_dict()
        for features in ((), ["site effects"])
    )
    assert plain["weighted"]["hazard_ratio"]["lower"] > 1.3
    assert any("site_effects" in text for text in plain["warnings"])
    assert cured["weighted"]["hazard_ratio"]["lower"] < 1 < cured["weighted"]["hazard_ratio"]["upper"]


@pytest.mark.parametrize("method", METHODS)
def test_a_large_offset_changes_nothing(method):
    near, far = ({site: rows.assign(age=rows.age + shift) for site, rows in site_data().items()} for shift in (0, 2e7))
    ratios = [
        kmrelay.run(study_settings(**METHODS[method]), each).to_dict()["weighted"]["hazard_ratio"]
        for each in (near, far)
    ]
    assert ratios[1] == pytest.approx(ratios[0], rel=3e-3)


def test_a_thin_early_risk_set_is_warned_of():
    late = {
        site: rows.assign(joined=np.minimum(rows.days, 30 * (rows.index > 1))) for site, rows in registry_data().items()
    }
    assert any("delayed entry" in text for text in kmrelay.run(registry_settings("entry"), late).to_dict()["warnings"])
    assert not any("delayed entry" in text for text in analysed("entry")[0]["warnings"])
