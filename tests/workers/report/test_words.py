import pytest

from kmrelay.report import words
from kmrelay.report.view import view_of
from tests.workers.report.results import each_site, edited, run, shape


def finding(result):
    return words.finding(view_of(result._record, 5))


def test_finding_gives_the_difference_in_survival_with_its_own_sign():
    weighted = shape("usual").to_dict()["weighted"]
    old, new = (100 * arm["landmarks"][-1]["survival"] for arm in weighted["arms"])
    risk = weighted["contrasts"][-1]["risk_difference"]
    assert finding(shape("usual")) == (
        f"After weighting for the measured covariates, survival at 100 days was {new:.1f}% in the new arm and "
        f"{old:.1f}% in the old arm, a difference of {new - old:.1f} percentage points "
        f"(95% CI {-100 * risk['upper']:.1f} to {-100 * risk['lower']:.1f})."
    )


@pytest.mark.parametrize(
    ("name", "phrase"),
    [
        ("few_events", "cumulative incidence at 100 days"),
        ("unweighted", "Without adjustment"),
        ("no_covariates", "Without adjustment"),
        ("one_curve", "Estimated survival at 100 days"),
        ("masked", "90% CI"),
        ("arm_without_events", "no reliable interval"),
        ("no_events", "No events were recorded within 100 days."),
        ("reaches_zero", "at 50 days"),
        ("hostile", "compatible with no difference"),
        ("large", "at 100 days"),  # its landmarks are listed in falling order
    ],
)
def test_finding_suits_the_result(name, phrase):
    assert phrase in finding(shape(name))


def test_finding_passes_over_a_landmark_that_nobody_was_followed_to():
    assert "at 50 days" in finding(run(outcome={"horizon": 300, "landmarks": [50, 300]}))
    assert "carries the last estimate forward" in finding(run(outcome={"horizon": 300, "landmarks": [300]}))


def test_arms_that_are_bare_codes_are_named_with_their_column():
    data = each_site(lambda frame: frame.assign(drug=(frame.drug == "new").astype(int)))
    assert "in the drug=1 arm" in finding(run(data, treatment={"arms": [0, 1]}))


@pytest.mark.parametrize(
    ("name", "said", "unsaid"),
    [
        ("usual", ["monotone cubic", "age and sex", "(ATE)", "not capped", "95%", "conservative", "Cox"], ["mask"]),
        ("masked", ["masks", "new arm (ATT)", "capped at 3", "90%"], ["95%", "renewable", "approximate"]),
        ("paper", ["sequential algorithm", "logit", "prespecified times only"], ["Cox", "restricted mean"]),
        ("unweighted", ["not adjusted for confounding"], ["propensity", "weights"]),
        ("one_curve", ["3 sites"], ["log-rank", "propensity"]),
    ],
)
def test_methods_describe_what_was_done_and_nothing_else(name, said, unsaid):
    text = words.methods(view_of(shape(name)._record, 5))
    assert [phrase for phrase in [*said, "Risk, Shi and Zhao"] if phrase not in text] == []
    assert [phrase for phrase in unsaid if phrase in text] == []


def test_methods_admit_a_fit_that_did_not_converge():
    result = edited(shape("usual"), lambda content: content["propensity"].update(converged=False))
    assert "did not converge" in words.methods(view_of(result._record, 5))
