from dataclasses import replace

import numpy as np
import pytest

from kmrelay_engine.cohort import Counts
from kmrelay_protocol import contribution
from kmrelay_protocol.errors import StudyError
from kmrelay_protocol.messages import Plan, Relay, Totals
from kmrelay_protocol.policy import Policy
from kmrelay_protocol.rules import Run
from tests.support import relaying
from tests.support.cohorts import cohort, confounded

MODEL = {"numeric": ["age", "size"], "categorical": {}}
WILD = np.array([0.0, 1, 0])
# At WILD, the first patient weighs e**12 and the others 2.
LOPSIDED = cohort(arm=[0] * 6 + [1] * 6, numeric=([12.0] + [0] * 11, np.arange(12)))


def design_with(method="spline", **model):
    return relaying.design_with(method=method, propensity={**MODEL, **model})


def along(design, plan, *sites):
    return relaying.along(design, plan, 2, sites)


def test_withholds_curves_that_one_patient_would_dominate_but_sends_the_likelihood():
    summary = along(design_with(), Plan("curves", False, WILD), LOPSIDED)
    assert (summary.splines, summary.balance) == (None, None)
    assert summary.likelihood.log_likelihood == pytest.approx(-12 - 11 * np.log(2))


def test_later_sites_do_not_start_the_withheld_curves_again():
    summary = along(design_with(), Plan("curves", False, WILD), LOPSIDED, confounded(100))
    assert summary.splines is None
    assert summary.counts.patients.sum() == 112


def test_stops_if_one_patient_still_dominates_in_the_last_pass():
    with pytest.raises(StudyError, match="max_weight_share"):
        along(design_with(), Plan("curves", True, WILD), LOPSIDED)


def test_a_cap_makes_the_curves_safe():
    assert along(design_with(weight_cap=10), Plan("curves", True, WILD), LOPSIDED).balance.arm_weights[0] == 20


def test_under_masks_a_weight_is_judged_against_the_totals():
    def plan(arm_weight):
        counts = Counts(np.full(2, 1000.0), np.zeros(2), 0.0)
        return Plan("curves", True, WILD, Totals(counts, 3, np.full(2, arm_weight)))

    assert along(design_with("masked"), plan(1e6), LOPSIDED).tallies
    with pytest.raises(StudyError, match="max_weight_share"):
        along(design_with("masked"), plan(1.7e5), LOPSIDED)


def test_a_refining_pass_carries_no_curves():
    summary = along(design_with(), Plan("refine", False, WILD), confounded(50))
    assert (summary.splines, summary.balance, summary.arm_weights) == (None, None, None)


@pytest.mark.parametrize("plan", [Plan("fit"), Plan("curves", True, np.zeros(3))], ids=["fit", "curves"])
def test_a_value_whose_square_overflows_stops_the_site_with_a_cure(plan):
    patients = confounded(50)
    with pytest.raises(StudyError, match="larger units"):
        along(design_with(), plan, replace(patients, numeric=(patients.numeric[0] * 1e200, patients.numeric[1])))


def test_a_site_itself_refuses_masks_among_fewer_than_three():
    run = Run(id="a" * 32, study=design_with("masked").study, coordinator="centre", keys={})
    plan = Plan("refine", False, WILD, Totals(Counts(np.full(2, 50.0), np.zeros(2), 0.0), 2))
    with pytest.raises(StudyError, match="at least three sites"):
        contribution.answer(run, 2, Relay(plan, b""), LOPSIDED, Policy(), identity=None)
