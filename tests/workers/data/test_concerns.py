"""Data that fit the study and would still give a wrong answer: the site is told, and the result says how many were."""

import numpy as np
import pandas as pd
import pytest

import kmrelay
from kmrelay.data.stand_ins import find_stand_ins
from tests.support.cohorts import PUBLIC, public_study
from tests.support.synthetic import METHODS, patients, site_data, study_settings
from tests.workers.data.samples import study

ROWS = patients(120)
DATES = {"follow_up": {"days": {"start": "seen", "end": "left"}}}


def csv(rows):
    return rows.to_csv(index=False)


def codes(cohort):
    return [concern.code for concern in cohort.concerns]


def dated(rows):
    seen = pd.Timestamp("2015-03-01") + pd.to_timedelta(np.arange(len(rows)), "D")
    return rows.assign(seen=seen, left=seen + pd.to_timedelta(rows.days.to_numpy(), "D")).drop(columns="days")


def warnings(east, **changes):
    return kmrelay.run(study_settings(**changes), site_data() | {"east": east}).to_dict()["warnings"]


@pytest.mark.parametrize("name", PUBLIC)
def test_public_cohorts_raise_no_concern(name):
    assert not [text for text in kmrelay.run(*public_study(name)).to_dict()["warnings"] if text.startswith("At ")]


def test_sound_data_raise_none_even_with_follow_up_far_past_the_horizon(load):
    assert codes(load(csv(ROWS.assign(mrn=range(120))))) == []
    assert codes(load(csv(ROWS), study(outcome={"horizon": 10, "landmarks": [10]}))) == []
    assert codes(load(csv(ROWS.assign(days=ROWS.days * 365)))) == ["time-unit"]


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([*range(20, 90), 999, 999], [(999, 2)]),
        ([*range(20, 90), 998, 999, -99], [(998, 1), (999, 1), (-99, 1)]),
        ([*range(20, 90), -1], [(-1, 1)]),
        ([0, 1, 2] * 9 + [9], [(9, 1)]),
        ([*range(1, 3000, 7), *[999] * 20], [(999, 20)]),
        ([*range(20, 96), 98, 99, 99], []),
        ([0, 1, 2, 3, 4, 5, 6] * 5 + [9], []),
        ([-1, 0, 1] * 9, []),
        ([*range(1, 980, 9), 999], []),
        ([999] * 30, [(999, 30)]),
    ],
)
def test_stand_ins_are_told_from_values(values, expected):
    assert list(find_stand_ins(np.array(values, float), is_time=False)) == expected


@pytest.mark.parametrize("method", METHODS)
def test_the_result_names_a_stand_in_and_its_cure_but_no_site_or_count(method):
    [text, *_] = warnings(ROWS.assign(age=ROWS.age.mask(ROWS.index < 7, 999)), **METHODS[method])
    assert text.startswith("At 1 of the 3 sites 'age' holds 999")
    assert "missing_values" in text
    assert not any(word in text for word in ("east", "7"))


def test_under_a_threshold_a_concern_about_fewer_rows_is_not_described():
    [text, *_] = warnings(ROWS.assign(age=ROWS.age.mask(ROWS.index < 2, 999)), **METHODS["min_cell"])
    assert "fewer rows than min_cell" in text
    assert "age" not in text


@pytest.mark.parametrize(("factor", "words"), [(2.2, "2 times larger"), (1 / 12, "10 times smaller")])
def test_a_covariate_in_another_unit_at_one_site_is_named(factor, words):
    assert any(f"'age' are about {words}" in text for text in warnings(ROWS.assign(age=ROWS.age * factor)))


def test_older_patients_are_no_other_unit():
    assert not any("another unit" in text for text in warnings(ROWS.assign(age=ROWS.age + 25)))


def test_a_plausible_range_warns_and_can_vouch_for_a_value(load):
    rows = csv(ROWS.assign(age=ROWS.age.mask(ROWS.index < 3, 999)))
    assert codes(load(rows, study(plausible={"age": {"min": 0, "max": 110}}))) == ["stand-in", "implausible"]
    assert codes(load(rows, study(plausible={"age": {"max": 2000}}))) == []


@pytest.mark.parametrize("settings", [{}, {"patient_id": "subject id"}])
@pytest.mark.parametrize("size", [40, 9000])
def test_repeated_ids_are_counted_among_the_eligible_rows(load, settings, size):
    once = patients(size).assign(**{"Subject ID": [f"P-{n}" for n in range(size)]})
    rows = csv(pd.concat([once.assign(endpoint="death"), once[:9].assign(endpoint="relapse")]))
    [concern] = load(rows, **settings).concerns
    assert (concern.code, concern.rows) == ("repeated-patients", 9)
    assert codes(load(rows, study(eligibility=[{"column": "endpoint", "values": ["death"]}]), **settings)) == []


def test_a_file_that_holds_everything_twice_is_noticed_without_ids(load):
    assert codes(load(csv(pd.concat([ROWS, ROWS])))) == ["repeated-patients"]


def test_a_named_id_follows_its_patient_and_serves_no_study(load, refusal):
    rows = ROWS.assign(nr=range(1000, 1120))
    forward, backward = (load(csv(each), patient_id="nr").keys for each in (rows, rows[::-1]))
    assert forward.tolist() == backward[::-1].tolist()
    assert "No study may" in refusal(csv(rows), study(propensity={"numeric": ["nr"]}), patient_id="nr")
    assert "no column 'number'" in refusal(csv(rows), patient_id="number")


def test_cnsr_under_the_default_coding_is_noticed(load):
    rows, declared = csv(ROWS.rename(columns={"died": "CNSR"})), {"event_values": [0], "censored_values": [1]}
    assert codes(load(rows, columns={"died": "CNSR"})) == ["reversed-event"]
    assert codes(load(rows, study(outcome={"event": "CNSR", **declared}))) == []


def test_a_date_in_the_future_is_named_and_the_unit_is_not_blamed(load):
    rows = dated(ROWS)
    [concern] = load(csv(rows.assign(left=rows.left.where(rows.died == 1, "2150-12-31"))), **DATES).concerns
    assert (concern.code, "2150-12-31" in concern.text) == ("future-date", True)


def test_follow_up_ends_at_the_first_date_that_is_given(load):
    rows = dated(ROWS)
    text = csv(rows.assign(left=rows.left.where(rows.died == 1), contact=rows.left.where(rows.died == 0, rows.seen)))
    lossy = load(text, study(missing="drop"), **DATES)
    assert (codes(lossy), "last_contact" in lossy.concerns[0].text) == (["most-incomplete", "only-events"], True)
    whole = load(text, follow_up={"days": {"start": "seen", "end": ["left", "contact"]}})
    assert (whole.time.tolist(), codes(whole)) == (ROWS.days.tolist(), [])


def test_a_site_that_loses_all_its_rows_is_not_counted():
    result = kmrelay.run(study_settings(missing="drop"), site_data() | {"east": ROWS.assign(age=np.nan)})
    assert result.to_dict()["sites_with_patients"] == 2
    assert "most or all rows are left out" in " ".join(result.summary().split())


def test_rounding_that_moves_the_restricted_mean_is_flagged():
    coarse, fine = (kmrelay.run(study_settings(outcome={"resolution": r}), site_data()).to_dict() for r in (10, 1))
    assert (coarse["rounding_matters"], fine["rounding_matters"]) == (True, False)
    assert "At 3 of the 3 sites rounding" in coarse["warnings"][0]
