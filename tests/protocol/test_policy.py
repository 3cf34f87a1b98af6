"""Each rule: what it refuses, that the refusal names the rule and a cure, and that the cure works."""

import numpy as np
import pytest

import kmrelay
from kmrelay_engine.balance import Balance
from kmrelay_engine.cohort import Counts
from kmrelay_engine.tables import Tally
from kmrelay_protocol import policy
from kmrelay_protocol.design import Design
from kmrelay_protocol.errors import InputError, StudyError
from kmrelay_protocol.messages import Plan, Summary
from kmrelay_protocol.parsing import parse_study
from kmrelay_protocol.policy import Policy
from tests.support.synthetic import site_data, study_settings


def study(**changes):
    return parse_study(study_settings(**changes))


DESIGN, PLAN = Design(study()), Plan("curves")


def summary(patients, events=(0, 0), **parts):
    return Summary(Counts(np.array(patients, float), np.array(events, float), 0.0), **parts)


@pytest.mark.parametrize(
    ("limits", "cure", "cured"),
    [
        ({"methods": ("masked",)}, r"Use one of \['masked'\]", {"method": "masked"}),
        ({"columns": ("DAYS", " died", "drug", "age")}, r"\['sex'\]. Leave", {"propensity": {"categorical": {}}}),
        ({"max_knots": 20}, "Lower `knots`", {"knots": 20}),
        ({"max_knots": 20}, "Lower `knots`", {"method": "masked"}),
        ({"least_min_cell": 5}, "min_cell = 5", {"method": "masked", "min_cell": 5}),
        ({"roles": {"covariate": ("age", "drug")}}, r"\['sex'\] in the role", {"propensity": {"categorical": {}}}),
        ({"max_passes": 4}, "Lower propensity.max_passes", {"propensity": {"max_passes": 4}}),
    ],
)
def test_refuses_a_study_until_it_is_cured(limits, cure, cured):
    with pytest.raises(StudyError, match=f"Policy rule {next(iter(limits))}: .*{cure}"):
        policy.check_study(Policy(**limits), study())
    policy.check_study(Policy(**limits), study(**cured))


def test_landmarks_cannot_smuggle_in_more_knots():
    with pytest.raises(StudyError, match="max_knots"):
        policy.check_study(Policy(max_knots=10), study(knots=10, outcome={"landmarks": list(range(5, 100, 5))}))


@pytest.mark.parametrize("patients", [(1, 50), (50, 4), (4, 0)])
def test_refuses_an_arm_of_fewer_than_five(patients):
    with pytest.raises(StudyError, match=r"min_patients_per_arm: .* Put larger sites first"):
        policy.check_summary(Policy(), DESIGN, PLAN, summary(patients))


@pytest.mark.parametrize("patients", [(0, 0), (0, 9), (5, 5)])
def test_allows_arms_of_none_or_at_least_five(patients):
    assert policy.check_summary(Policy(), DESIGN, PLAN, summary(patients)) is None


def test_refuses_more_than_one_term_per_three_patients():
    with pytest.raises(StudyError, match=r"min_patients_per_term: .* fewer covariates"):
        policy.check_summary(Policy(), DESIGN, PLAN, summary((0, 8)))


def test_refuses_a_small_cell_without_saying_its_count():
    with pytest.raises(StudyError, match=r"min_cell: a count under 11 .*masked") as caught:
        policy.check_summary(Policy(min_cell=11), DESIGN, PLAN, summary((90, 80), (7, 30)))
    assert "7" not in str(caught.value)
    policy.check_summary(Policy(min_cell=7), DESIGN, PLAN, summary((90, 80), (7, 30)))


def test_the_smallest_cell_includes_what_subtraction_gives():
    assert policy.smallest_cell(DESIGN, PLAN, summary((90, 80), (88, 30))) == (2, "patients without an event in an arm")
    totals = np.array([[90.0, 5400, 87], [80, 4800, 40]])
    balance = Balance(totals, totals * [1, 61, 1], totals, np.ones(2), np.ones(2))
    assert policy.smallest_cell(DESIGN, PLAN, summary((90, 80), (20, 30), balance=balance)) == (
        3,
        "patients in a category",
    )


def test_the_smallest_cell_passes_over_empty_ones():
    tally = Tally(np.array([[0.0, 6, 14]]), np.array([[0.0, 0, 70]]))
    assert policy.smallest_cell(DESIGN, PLAN, summary((90, 90), (20, 20), tallies=(tally, tally)))[0] == 6
    assert policy.smallest_cell(DESIGN, PLAN, summary((0, 0))) is None


def test_only_nearly_all_of_an_arms_weight_is_unsafe():
    totals, patients = np.array([100.0, 100.0]), np.array([20.0, 20.0])
    assert policy.weights_are_safe(Policy(), np.array([60.0, 5.0]), totals, patients)
    assert not policy.weights_are_safe(Policy(), np.array([5.0, 96.0]), totals, patients)


def test_a_study_stops_on_weights_over_the_limit_and_names_the_cure():
    with pytest.raises(StudyError, match=r"max_weight_share: .*weight_cap"):
        kmrelay.run(study_settings(), site_data(), policy={"max_weight_share": 0.001})


@pytest.mark.parametrize("method", ["spline", "paper"])
def test_a_one_patient_site_can_take_part_but_not_go_first(method):
    data = site_data((1, 150, 100))
    with pytest.raises(StudyError, match=r"north stopped.*min_patients_per_arm"):
        kmrelay.run(study_settings(method=method), data)
    result = kmrelay.run(study_settings(method=method, sites=["east", "north", "west"]), data)
    assert sum(arm["n"] for arm in result.to_dict()["arms"]) == 251


def test_under_masks_a_one_patient_site_goes_first_and_the_limits_judge_the_totals():
    result = kmrelay.run(study_settings(method="masked"), site_data((1, 150, 100)))
    assert sum(arm["n"] for arm in result.to_dict()["arms"]) == 251
    with pytest.raises(StudyError, match=r"min_patients_per_arm: an arm of the totals .* Add sites"):
        kmrelay.run(study_settings(method="masked"), site_data((1, 150, 100)), policy={"min_patients_per_arm": 200})


@pytest.mark.parametrize("changes", [{"policy": {"min_patients_per_arm": 1}}, {"min_patients_per_arm": 1}])
def test_a_study_has_no_way_to_loosen_the_policy(changes):
    with pytest.raises(InputError, match="unknown key"):
        study(**changes)


@pytest.mark.parametrize("limits", [{"min_patients_per_arm": 0}, {"max_weight_share": 2}, {"min_cells": 5}])
def test_a_mistyped_limit_is_an_error_and_not_no_limit(limits):
    with pytest.raises(InputError, match=next(iter(limits))):
        kmrelay.run(study_settings(), site_data(), policy=limits)


def test_a_threshold_below_the_sites_least_is_refused():
    with pytest.raises(StudyError, match="at least 11"):
        policy.check_study(Policy(least_min_cell=11), study(method="masked", min_cell=10))


@pytest.mark.parametrize("sites", [["north", "east"], ["north", "east", "west"]])
def test_two_sites_with_patients_may_use_a_threshold_only_where_the_policy_says_so(sites):
    settings, data = study_settings(method="masked", min_cell=5, sites=sites), site_data((200, 150, 0))
    with pytest.raises(StudyError, match="allow_two_sites"):
        kmrelay.run(settings, data)
    assert kmrelay.run(settings, data, policy={"allow_two_sites": True}).to_dict()["sites_with_patients"] == 2


def test_tightening_never_loosens():
    loose = {"min_cell": 2, "max_passes": 40, "columns": ["age", "zip"], "allow_two_sites": True}
    strict = Policy(min_cell=5, max_passes=9, columns=("AGE", "sex"), review_outgoing=True)
    assert policy.tightened(strict, loose | {"review_outgoing": False}) == Policy(
        min_cell=5, max_passes=9, columns=("AGE",), review_outgoing=True
    )
