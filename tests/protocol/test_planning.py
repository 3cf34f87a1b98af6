import numpy as np
import pytest

from kmrelay_protocol.errors import StudyError
from tests.support.cohorts import confounded
from tests.support.relaying import all_passes, design_with

PATIENTS = confounded(900)
ALIKE = [PATIENTS.take(slice(start, None, 3)) for start in range(3)]
BY_ARM = [PATIENTS.take(rows) for rows in np.array_split(np.argsort(PATIENTS.arm, kind="stable"), 3)]


def study_with(method="spline", **model):
    return design_with(method=method, propensity={"numeric": ["a", "b"], "categorical": {}, **model})


def tasks(design, sites):
    return [plan.task for plan, _ in all_passes(design, sites)]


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
    assert tasks(design_with(method=method, propensity=None), ALIKE) == expected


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
