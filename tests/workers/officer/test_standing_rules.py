"""What a rule approves, and what it leaves to a person."""

import pytest

from kmrelay.officer import briefing, briefing_text, decisions, standing_rules
from tests.support.synthetic import FEATURES, METHODS

SAFE = METHODS["min_cell"]


def kinds(run):
    return {caution.kind for caution in run.cautions}


@pytest.mark.parametrize(
    ("terms", "fits", "does_not"),
    [
        ({"least_min_cell": 5}, SAFE, {"method": "masked", "min_cell": 3}),
        ({"least_min_cell": 5}, SAFE, {}),
        ({"columns": ["days,died,drug,AGE", "sex"]}, {}, FEATURES["indicators"] | {"missing": "drop"}),
        ({"roles": ["covariate=age,sex"]}, {}, {"propensity": {"numeric": ["days"]}, "outcome": {"time": "age"}}),
        ({}, {}, FEATURES["eligibility"]),
        ({}, {}, FEATURES["subgroups"]),
        ({"roles": ["filter=age,stage"]}, FEATURES["eligibility"], FEATURES["subgroups"]),
    ],
)
def test_a_term_narrows_the_rule(desk, terms, fits, does_not):
    desk.allow(**terms)
    assert desk.propose(**fits).approved
    assert not desk.propose(**does_not).approved


def test_a_rule_says_what_it_lets_through(desk):
    def text(**terms):
        return " ".join(standing_rules.lets_through(desk.allow(**terms), desk.site.policy))

    assert all(part in text() for part in ("any column", "birth date", "no threshold"))
    narrow = text(least_min_cell=5, columns=["days,died,date_of_birth"])
    assert all(part in narrow for part in ("“date_of_birth”", "fewer than 5", "not differential privacy"))
    assert "any column" not in narrow


def test_a_birth_date_is_pointed_out_and_can_be_left_to_the_officer(desk):
    desk.export(desk.data.assign(x1=19400101 + 10000 * (desk.data.index % 40) + desk.data.index % 27))
    desk.allow(except_warnings=True)
    run = desk.propose(propensity={"numeric": ["x1"]})
    assert (run.approved, kinds(run)) == (False, {"identifier"})
    assert "x1" in " ".join(briefing_text.as_text(briefing.brief(desk.site, run), False))


def test_a_filter_that_leaves_out_one_patient_waits_under_any_rule(desk):
    desk.export(desk.data.assign(age=desk.data.age.mask(desk.data.index == 0, 99.0)))
    desk.allow(filters=True)
    assert desk.propose(**SAFE).approved

    run = desk.propose(**SAFE, eligibility=[{"column": "age", "max": 98}])
    assert (run.approved, kinds(run)) == (False, {"filtered repeat"})
    assert desk.propose(**SAFE, eligibility=[{"column": "age", "max": 62}]).approved


def test_two_filters_of_one_size_that_swap_a_patient_are_a_near_repeat(desk):
    desk.export(desk.data.assign(age=desk.data.age.mask(desk.data.index == 0, 99.0).mask(desk.data.index == 1, 18.0)))
    desk.allow(filters=True)
    first = desk.propose(**SAFE, eligibility=[{"column": "age", "max": 98}])
    second = desk.propose(**SAFE, eligibility=[{"column": "age", "min": 19}])
    assert (first.approved, second.approved) == (True, False)
    assert "differs in 2 patients" in second.cautions[0].text


def test_a_filter_that_nearly_repeats_an_earlier_subgroup_waits(desk):
    desk.export(desk.data.assign(age=desk.data.age.mask(desk.data.age == 60, 61).mask(desk.data.index == 0, 60)))
    desk.allow(filters=True)
    assert desk.propose(**SAFE, subgroups={"numeric": {"age": [60]}}).approved
    assert kinds(desk.propose(**SAFE, eligibility=[{"column": "age", "min": 61}])) == {"filtered repeat"}


def test_a_cohort_that_has_shrunk_sharply_waits_for_a_person_once(desk):
    desk.allow()
    assert desk.propose().phase == "done"
    desk.export(desk.data.head(106))

    run = desk.propose()
    assert (run.phase, kinds(run)) == ("waiting", {"shrunk"})
    assert "from 200 to 106" in run.cautions[0].text
    [entry] = [entry for entry in desk.parties.entries("north") if entry.code == "left to the officer"]
    assert "106" not in entry.reason

    decisions.approve(desk.site, run.id, desk.signed)
    assert desk.run(run.id).phase == "done"
    assert desk.propose().phase == "done"


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_every_feature_is_explained_before_approval_and_under_review(desk, method):
    features = [feature for feature in FEATURES if "arms" not in feature]
    run = desk.propose(*features, **METHODS[method])
    desk.site.limits.set_officers({"review_outgoing": True}, "A", "B", "typed")
    screens = []
    while run.phase in ("waiting", "running"):
        screens.append(" ".join(briefing_text.as_text(briefing.brief(desk.site, run), True)))
        (decisions.release if run.held else decisions.approve)(desk.site, run.id, desk.signed)
        run = desk.run(run.id)
    assert run.phase == "done", run.reason
    assert all(column in screens[0] for column in ("joined", "stage", "smoker"))
    assert not any("does not know" in screen for screen in screens)
