import numpy as np
import pytest

from kmrelay_engine.cohort import Counts
from kmrelay_protocol import planning, summaries
from kmrelay_protocol.contribution import contribute
from kmrelay_protocol.errors import RefusalError, StudyError
from kmrelay_protocol.messages import Plan, Totals
from kmrelay_protocol.parsing import parse_study
from kmrelay_protocol.policy import Policy
from tests.support.cohorts import confounded
from tests.support.synthetic import study_settings

PATIENTS = confounded(900)
ALIKE = [PATIENTS.take(slice(start, None, 3)) for start in range(3)]
BY_ARM = [PATIENTS.take(rows) for rows in np.array_split(np.argsort(PATIENTS.arm, kind="stable"), 3)]


def study_with(method="spline", **model):
    return parse_study(study_settings(method=method, propensity={"numeric": ["a", "b"], "categorical": {}, **model}))


def tasks(study, sites):
    """The passes of a run, each checked as a site would check it."""
    progress, answered = planning.Progress(planning.first_plan(study)), []
    while progress:
        plan, number = progress.plan, len(answered) + 1
        planning.check_plan(study, answered, plan)
        answered.append((plan.task, plan.final))
        summary = summaries.blank(study, plan, number)
        for site in sites:
            summary = contribute(study, plan, number, summary, site, Policy())
        progress = planning.after_pass(study, number, progress, summary)
    return [task for task, _ in answered]


def test_an_ordinary_study_takes_two_passes():
    assert tasks(study_with(), ALIKE) == ["fit", "curves"]


def test_a_fit_that_is_off_is_refined_and_the_curves_are_run_again():
    first, second, *between, last = tasks(study_with(), BY_ARM)
    assert (first, second, set(between), last) == ("fit", "curves", {"refine"}, "curves")


def test_a_tighter_tolerance_asks_for_refinement():
    assert "refine" in tasks(study_with(tolerance=1e-6), ALIKE)


def test_masks_start_with_counts_and_send_the_curves_once():
    first, *between, last = tasks(study_with("masked"), BY_ARM)
    assert (first, set(between), last) == ("count", {"refine"}, "curves")


@pytest.mark.parametrize(("method", "expected"), [("spline", ["curves"]), ("masked", ["count", "curves"])])
def test_without_a_model_nothing_is_fitted(method, expected):
    assert tasks(parse_study(study_settings(method=method, propensity=None)), ALIKE) == expected


@pytest.mark.parametrize(
    ("method", "most"), [("spline", 2), ("spline", 3), ("spline", 4), ("masked", 3), ("masked", 4)]
)
def test_the_last_pass_allowed_carries_the_curves(method, most):
    found = tasks(study_with(method, max_passes=most, tolerance=1e-9), BY_ARM)
    assert (len(found), found[-1]) == (most, "curves")


def test_an_arm_that_no_site_holds_is_named():
    with pytest.raises(StudyError, match="No site has any patients in the arm 'new'"):
        tasks(study_with(), BY_ARM[:1])


def test_masks_refuse_fewer_than_three_sites_with_patients():
    with pytest.raises(StudyError, match="at least three sites that hold patients"):
        tasks(study_with("masked"), [*ALIKE[:2], PATIENTS.take(slice(0))])


FIT, CURVES, COUNT, ZEROS = ("fit", False), ("curves", False), ("count", False), np.zeros(3)
TOTALS = Totals(Counts(np.full(2, 50.0), np.zeros(2), 0.0), 3)
REFUSED = {
    "curves before the fit": ("spline", [], Plan("curves", True)),
    "a second fit": ("spline", [FIT], Plan("fit", False, ZEROS)),
    "no coefficients": ("spline", [FIT], Plan("curves")),
    "a coefficient too many": ("spline", [FIT], Plan("curves", False, np.zeros(4))),
    "trial curves twice": ("spline", [FIT, CURVES], Plan("curves", False, ZEROS)),
    "a pass after the last": ("spline", [FIT, ("curves", True)], Plan("curves", True, ZEROS)),
    "totals without masks": ("spline", [FIT], Plan("curves", False, ZEROS, TOTALS)),
    "masks without totals": ("masked", [COUNT], Plan("refine", False, ZEROS)),
    "trial curves under masks": ("masked", [COUNT], Plan("curves", False, ZEROS, TOTALS)),
    "masked curves without total weights": ("masked", [COUNT], Plan("curves", True, ZEROS, TOTALS)),
}


@pytest.mark.parametrize("case", REFUSED)
def test_a_site_refuses_a_plan_with(case):
    method, earlier, plan = REFUSED[case]
    with pytest.raises(RefusalError, match="not one that the study allows"):
        planning.check_plan(study_with(method), earlier, plan)
