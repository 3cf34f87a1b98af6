"""Whole studies against the analysis of the pooled rows."""

import pandas as pd
import pytest
from lifelines import KaplanMeierFitter
from lifelines.statistics import logrank_test

import kmrelay
from tests.support import pooled
from tests.support.cohorts import PUBLIC, public_study
from tests.support.synthetic import patients, site_data, study_settings

SPLINE = {"counts": 0, "propensity": 0.3, "survival": 0.15, "se": 0.06, "z": 0.15, "effects": 0.2}
LIMITS = {"spline": SPLINE, "masked": dict.fromkeys(SPLINE, 1e-6)}
each_method = pytest.mark.parametrize("method", LIMITS)


def agreeing_run(method, settings, frames):
    settings = {**settings, "method": method, "sites": list(frames)}
    result = kmrelay.run(settings, frames).to_dict()
    distances = pooled.distances(result, pooled.analyse(settings, frames))
    assert {kind: gap for kind, gap in distances.items() if not gap <= LIMITS[method][kind]} == {}
    return result


@each_method
@pytest.mark.parametrize("name", PUBLIC)
def test_public_cohorts(method, name):
    agreeing_run(method, *public_study(name))


@each_method
def test_sites_with_one_patient_one_arm_no_events_or_no_rows(method):
    frames = {
        "ordinary": patients(400),
        "one-patient": patients(1, seed=1),
        "one-arm": patients(80, seed=2).query("drug == 'new'"),
        "no-rows": patients(0),
        "no-events": patients(30, seed=3).assign(died=0),
    }
    agreeing_run(method, study_settings(), frames)


def test_under_masks_a_site_of_one_patient_may_go_first():
    agreeing_run("masked", study_settings(), site_data((1, 2, 200)))


def test_an_external_control_arm_is_refined_to_the_pooled_fit():
    frames = {name: patients(400, seed).query(f"drug == '{name}'") for seed, name in enumerate(("old", "new"))}
    assert agreeing_run("spline", study_settings(propensity={"estimand": "ATT"}), frames)["passes"] > 2


@each_method
def test_covariates_in_any_unit_and_far_from_zero(method):
    def widen(rows):
        order = pd.Series(range(len(rows)))
        year = 2005 + order % 11
        return rows.assign(
            age=rows.age * 1e-6, cells=order % 7 * 1e9, date=1.7e9 + order * 600, year=year, square=year**2
        )

    settings = study_settings(propensity={"numeric": ["age", "cells", "date", "year", "square"]})
    agreeing_run(method, settings, {site: widen(rows) for site, rows in site_data().items()})


@each_method
def test_events_at_time_zero_mass_censoring_and_fractional_steps(method):
    def reshape(rows):
        cut = (rows.index % 2 == 0) & (rows.days > 28)
        return rows.assign(days=(rows.days.mask(cut, 28) - 1) / 10, died=rows.died * ~cut)

    settings = study_settings(outcome={"resolution": 0.1, "horizon": 9.95, "landmarks": [0, 2.3, 7]})
    agreeing_run(method, settings, {site: reshape(rows) for site, rows in site_data((900, 600, 300)).items()})


@each_method
def test_the_order_of_rows_changes_nothing(method):
    frames = site_data()
    backwards = {site: rows.sort_values(["drug", "days"], ascending=False) for site, rows in frames.items()}
    results = [kmrelay.run(study_settings(method=method), data).to_dict() for data in (frames, backwards)]
    assert max(pooled.distances(*results).values()) < 1e-9


def test_under_masks_the_order_of_sites_changes_no_digit():
    orders = (["north", "east", "west"], ["west", "north", "east"])
    first, second = (
        kmrelay.run(study_settings(method="masked", sites=order), site_data()).to_dict() for order in orders
    )
    assert [first[part] == second[part] for part in ("propensity", "unweighted", "weighted")] == [True] * 3


@each_method
def test_a_study_without_covariates_is_unweighted(method):
    result = kmrelay.run(study_settings(method=method, propensity=None), site_data()).to_dict()
    new, old = (arm for _, arm in pd.concat(site_data().values()).groupby("drug"))
    chi2 = logrank_test(old.days, new.days, old.died, new.died, t_0=100).test_statistic
    test = result["unweighted"]["logrank"]
    assert abs(test["z"]) == pytest.approx(chi2**0.5, abs=LIMITS[method]["z"])
    assert list(test["observed"]) == pytest.approx([arm["events"] for arm in result["arms"]])
    assert (result["propensity"], result["weighted"]) == (None, None)


@each_method
def test_a_study_without_arms_is_one_curve(method):
    result = kmrelay.run(study_settings(method=method, propensity=None, treatment=None), site_data()).to_dict()
    rows = pd.concat(site_data().values())
    fitted, (arm,) = KaplanMeierFitter().fit(rows.days, rows.died), result["unweighted"]["arms"]
    for mark in arm["landmarks"]:
        assert mark["survival"] == pytest.approx(
            fitted.predict(mark["time"]), abs=LIMITS[method]["survival"] * mark["se"]
        )
    assert (result["arms"][0]["n"], result["unweighted"]["logrank"]) == (450, None)
