from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kmrelay_engine import spline, vectors
from kmrelay_engine.grid import Grid
from kmrelay_engine.inference import Analysis, Questions
from kmrelay_engine.tables import analysis_of, from_tallies, tabulate, to_tallies
from tests.support.cohorts import cohort, confounded

GRID, LANDMARKS = Grid(1, 150), [30, 75, 120]


def tally(patients, grid=GRID):
    """One arm, weighted by the first covariate."""
    weights = np.exp(patients.numeric[0] / 2) if patients.numeric else np.ones(len(patients))
    return to_tallies(tabulate(replace(patients, arm=0 * patients.arm), grid, 1, weights))[0]


def relay(sites, grid=GRID, most=40, knots=None):
    curve = spline.empty(knots or spline.starting_knots(grid, LANDMARKS, most), weighted=True)
    for site in sites:
        [curve] = spline.update([curve], [tally(site, grid)], most)
    return curve


def estimates(tables):
    return Analysis(tables, Questions(GRID, 1, (GRID.last,))).estimates(weighted=True)


def smooth_and_exact(curve, patients):
    tables = (spline.life_tables([curve], True), analysis_of(from_tallies([tally(patients)]), True))
    return (estimates(each).curves[0] for each in tables)


def unweighted(curve, patients):
    tables = (spline.life_tables([curve], False), analysis_of(from_tallies([tally(patients)]), False))
    return (estimates(each).curves[0] for each in tables)


def test_with_a_knot_on_every_step_the_update_is_exact_but_for_the_rounding_of_weights():
    patients = confounded(300)
    sites = [patients.take(rows) for rows in np.split(np.argsort(patients.time), [1, 100, 100, 290])]
    curve = relay(sites, knots=tuple(range(151)))
    smooth, exact = unweighted(curve, patients)
    assert smooth.survival == pytest.approx(exact.survival)
    assert smooth.se == pytest.approx(exact.se)
    smooth, exact = smooth_and_exact(curve, patients)
    assert (np.abs(smooth.survival - exact.survival) <= 0.03 * exact.se).all()
    assert smooth.se == pytest.approx(exact.se, rel=0.02)


def test_one_site_keeps_its_survival_at_the_knots_and_its_number_of_events():
    patients = confounded(300)
    curve = relay([patients])
    knots = list(curve.knots)
    smooth, exact = unweighted(curve, patients)
    assert smooth.survival[knots] == pytest.approx(exact.survival[knots])
    smooth, exact = smooth_and_exact(curve, patients)
    assert (np.abs(smooth.survival - exact.survival) <= 0.05 * exact.se)[knots].all()
    assert spline.life_tables([curve], False).events.sum() == pytest.approx(tally(patients).events[0].sum())


@pytest.mark.parametrize("order", ["random", "shortest follow-up first", "longest follow-up first"])
def test_sites_in_any_order_stay_near_the_pooled_curve(order):
    patients = confounded(5000)
    keys = {"random": np.zeros(5000), "shortest follow-up first": patients.time}.get(order, -patients.time)
    sites = [patients.take(rows) for rows in np.array_split(np.argsort(keys, kind="stable"), 7)]
    smooth, exact = smooth_and_exact(relay(sites), patients)
    assert np.abs((smooth.survival - exact.survival)[LANDMARKS] / exact.se[LANDMARKS]).max() < 0.15
    assert smooth.se[LANDMARKS] == pytest.approx(exact.se[LANDMARKS], rel=0.02)


def test_arms_updated_together_share_their_knots_and_keep_their_own_sums():
    start = spline.empty(spline.starting_knots(GRID, LANDMARKS, 40), weighted=False)
    tallies = to_tallies(tabulate(confounded(400), GRID, 2))
    first, second = spline.update([start, start], tallies, 40)
    assert first.knots == second.knots != start.knots
    assert [first.events.sum(), second.events.sum()] == pytest.approx([arm.events.sum() for arm in tallies])


def test_a_lone_patients_weight_travels_only_roughly():
    first, second = (relay([cohort([40], numeric=([value],))]) for value in (1.0, 1.005))
    assert vectors.flatten(first).tolist() == vectors.flatten(second).tolist()
    assert first.events[1].sum() == pytest.approx(np.exp(0.5), rel=1 / 32)


def test_a_site_without_patients_changes_nothing():
    curve = relay([confounded(100)])
    assert spline.update([curve], [tally(cohort([]))], 40)[0] is curve


def test_survival_that_reaches_zero_between_knots_is_zero_at_the_next():
    table = spline.life_tables([relay([cohort([2, 12, 14], [1, 0, 1])], knots=(0, 1, 10, 20, 150))], False)
    assert estimates(table).curves[0].survival[20:].tolist() == [0] * 131


def test_later_patients_lift_a_curve_that_had_reached_zero():
    curve = relay([cohort([3, 5]), cohort([150] * 6, [0] * 6)])
    assert curve.incidence[:, -1] == pytest.approx(2 / 8)


def test_the_starting_knots_hold_the_ends_and_landmarks_however_few_are_allowed():
    assert spline.starting_knots(GRID, LANDMARKS, 4) == (0, 1, 30, 75, 120, 150)
    assert {0, 1, 30, 75, 120, 150} < set(spline.starting_knots(GRID, LANDMARKS, 12))
    assert len(spline.starting_knots(GRID, LANDMARKS, 12)) <= 12


def test_knots_are_added_up_to_the_limit_and_never_move():
    first, second = confounded(200), confounded(5000, seed=1)
    assert set(relay([first]).knots) < set(relay([first, second]).knots)
    assert len(relay([first, second]).knots) == 40


@pytest.mark.parametrize(("size", "knots"), [(9, (0, 150)), (10, (0, 54, 150))])
def test_an_interval_is_split_at_its_median_once_it_holds_ten_patients(size, knots):
    assert relay([cohort(50 + np.arange(size))], knots=(0, 150)).knots == knots


PATIENT = st.tuples(st.integers(0, 160), st.booleans(), st.floats(-20, 20))


@given(st.lists(st.lists(PATIENT, min_size=1, max_size=12), min_size=1, max_size=4))
def test_any_patients_give_a_valid_curve_with_finite_estimates(sites):
    columns = [list(zip(*site, strict=True)) for site in sites]
    curve = relay([cohort(time, event, numeric=(covariate,)) for time, event, covariate in columns])
    assert spline.is_valid(curve, GRID, 40)
    for weighted in (False, True):
        found = estimates(spline.life_tables([curve], weighted))
        assert np.isfinite(vectors.flatten((found.curves, found.restricted_means))).all()
        assert 1 - found.curves[0].survival[list(curve.knots)] == pytest.approx(
            curve.incidence[int(weighted)], abs=1e-9
        )


@pytest.mark.parametrize(
    "damage",
    [
        lambda curve: {"knots": curve.knots[:-1]},
        lambda curve: {"knots": (0, 0, *curve.knots[2:])},
        lambda curve: {"knots": tuple(range(151))},
        lambda curve: {"events": -curve.events},
        lambda curve: {"incidence": curve.incidence[:, ::-1]},
        lambda curve: {"incidence": curve.incidence + 1},
    ],
    ids=["short of the horizon", "repeated knot", "too many knots", "negative sum", "rising", "below zero"],
)
def test_a_curve_that_no_patients_could_give_is_not_valid(damage):
    curve = relay([confounded(100)])
    assert not spline.is_valid(replace(curve, **damage(curve)), GRID, 40)
