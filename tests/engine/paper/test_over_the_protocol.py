from dataclasses import replace

import msgspec
import numpy as np
import pytest

import kmrelay
from kmrelay_engine import vectors
from kmrelay_engine.cohort import Cohort
from kmrelay_engine.paper.basis import Basis
from kmrelay_protocol import codec, policy, summaries
from kmrelay_protocol.messages import Plan, Summary
from kmrelay_protocol.parsing import parse_study
from tests.support import pooled, synthetic
from tests.support.relaying import along, design_with

DESIGN = design_with(method="paper", knots=12, propensity={"categorical": {}})
PLAN = Plan("curves", True, np.array([-3.0, 0.05]))


def summary_of(size, earlier=None):
    rows = synthetic.patients(size)
    arm, age = (rows.drug == "new").to_numpy(int), rows.age.to_numpy()
    cohort = Cohort(rows.days.to_numpy(), rows.died.to_numpy() == 1, arm, (age,))
    return along(DESIGN, PLAN, 2, [cohort], earlier)


def with_curves(summary, **changes):
    return msgspec.structs.replace(summary, paper=replace(summary.paper, **changes))


def test_a_whole_study_agrees_with_pooling():
    settings, data = synthetic.study_settings(method="paper", paper={"link": "cloglog"}), synthetic.site_data()
    got, want = kmrelay.run(settings, data).to_dict(), pooled.analyse(settings, data)
    for analysis in ("unweighted", "weighted"):
        assert got[analysis]["logrank"]["z"] == pytest.approx(want[analysis]["logrank"]["z"], abs=0.15)
        for ours, theirs in zip(got[analysis]["arms"], want[analysis]["arms"], strict=True):
            for a, b in zip(ours["landmarks"], theirs["landmarks"], strict=True):
                assert a["survival"] == pytest.approx(b["survival"], abs=0.25 * b["se"])
                assert a["se"] == pytest.approx(b["se"], rel=0.1)


def test_the_summary_survives_the_wire_and_does_not_grow_with_patients():
    small, large = summary_of(600), summary_of(20_000)
    assert vectors.is_like(small.paper, large.paper)
    assert summaries.is_valid(DESIGN, PLAN, 2, codec.unpack_exactly(codec.pack(large), Summary))


@pytest.mark.parametrize(
    "damage",
    [
        lambda curves: {"basis": Basis((), 2)},
        lambda curves: {"basis": replace(curves.basis, degree=10**9)},
        lambda curves: {"basis": replace(curves.basis, knots=(1, 1, *curves.basis.knots[2:]))},
        lambda curves: {"basis": replace(curves.basis, knots=(*curves.basis.knots[:-1], 10**9))},
        lambda curves: {"basis": Basis((*range(1, 13), 100), 2), "coefficients": np.zeros((2, 2, 2, 15))},
        lambda curves: {"coefficients": curves.coefficients[..., 1:]},
        lambda curves: {"coefficients": curves.coefficients * 1e9},
        lambda curves: {"totals": curves.totals + 1},
        lambda curves: {"totals": curves.totals * [[1], [-1]]},
        lambda curves: {"totals": np.array(1.0)},
        lambda curves: {"influence": None},
        lambda curves: {"influence": replace(curves.influence, landmarks=-curves.influence.landmarks)},
        lambda curves: {"influence": replace(curves.influence, logrank=np.zeros(2))},
    ],
)
def test_damaged_curves_are_not_valid(damage):
    summary = summary_of(100)
    assert not summaries.is_valid(DESIGN, PLAN, 2, with_curves(summary, **damage(summary.paper)))


def test_the_wildest_valid_curves_do_not_break_the_next_site():
    summary = summary_of(100)
    wild = np.random.default_rng(0).choice([-1e4, 0, 1e4], summary.paper.coefficients.shape)
    assert summary_of(40, with_curves(summary, coefficients=wild)).paper.totals[0].sum() == 140


def test_min_cell_counts_what_the_splines_show_between_knots():
    summary = summary_of(100)
    policy.check_summary(policy.Policy(min_cell=5), DESIGN, PLAN, msgspec.structs.replace(summary, paper=None))
    with pytest.raises(kmrelay.StudyError, match="min_cell"):
        policy.check_summary(policy.Policy(min_cell=5), DESIGN, PLAN, summary)


def test_max_knots_is_held_against_the_studys_knots():
    policy.check_study(policy.Policy(max_knots=12), DESIGN.study)
    with pytest.raises(kmrelay.StudyError, match="max_knots"):
        policy.check_study(policy.Policy(max_knots=11), DESIGN.study)


@pytest.mark.parametrize("table", [{"link": "probit"}, {"batch": 10}, {"degree": 0}, {"seed": -1}, {"knots": 4}])
def test_a_bad_setting_is_named(table):
    with pytest.raises(kmrelay.InputError, match=next(iter(table))):
        parse_study(synthetic.study_settings(method="paper", paper=table))


def test_the_table_is_refused_under_another_method():
    with pytest.raises(kmrelay.InputError, match="has no effect"):
        parse_study(synthetic.study_settings(paper={"seed": 1}))
