from dataclasses import replace

import numpy as np
import pytest
from lifelines.datasets import load_gbsg2, load_rossi

from kmrelay_engine import vectors
from kmrelay_engine.cohort import Cohort
from kmrelay_engine.grid import Grid
from kmrelay_engine.paper import curves as paper
from kmrelay_engine.paper.batches import Batch, batches
from kmrelay_engine.paper.influence import estimate
from kmrelay_engine.paper.updating import shift, update
from tests.support.cohorts import exact_estimates

SETUP = paper.Setup(Grid(1, 100), (10, 40, 80), 2, True, 40, 3, "logit", 0.01, 0)


def patients(size, seed=0, scale=60, shape=1):
    random = np.random.default_rng(seed)
    arm = np.arange(size) % 2
    death, last_seen = scale * (1 + arm / 4) * random.weibull(shape, size), random.uniform(0, 200, size)
    return Cohort(np.minimum(death, last_seen), death <= last_seen, arm), random.lognormal(0, 0.4, size)


def relay(cohort, weights, cuts, setup=SETUP):
    curves = paper.empty(setup)
    for rows in np.split(np.arange(len(cohort)), cuts):
        curves = update(curves, cohort.take(rows), None if weights is None else weights[rows], setup)
        assert paper.is_valid(curves, setup, curves.totals[0])
    assert curves.totals[0].sum() == len(cohort)
    return curves


def assert_near_pooled(cohort, weights, cuts, setup=SETUP, errors=0.3, se=0.1, z=0.2):
    curves, marks = relay(cohort, weights, cuts, setup), setup.landmark_steps
    for weighted in {False, weights is not None}:
        ours = estimate(curves, setup, weighted)
        pooled = exact_estimates(cohort, setup.grid, weights if weighted else None)
        for got, want in zip(ours.curves, pooled.curves, strict=True):
            assert (np.abs(got.survival - want.survival)[marks] <= errors * want.se[marks] + 1e-12).all()
            assert got.se[marks] == pytest.approx(want.se[marks], rel=se)
            assert (np.diff(got.survival) <= 0).all()
        if pooled.logrank:
            assert ours.logrank.z == pytest.approx(pooled.logrank.z, abs=z, rel=z / 5)


def one_patient(step, event, weight, n_steps):
    steps = np.arange(n_steps)[None, None]
    parts = ((steps == step) * event, steps <= step, steps < step, np.ones((1, 1, 1)))
    return Batch(*(np.concatenate([part * 1.0, part * weight]) for part in parts))


@pytest.mark.parametrize("event", [0, 1])
def test_a_single_update_is_the_influence_value_over_the_new_total(event):
    events, censored = np.array([0, 90, 60, 150, 30.0]), np.array([0, 50, 120, 100, 400.0])

    def kaplan_meier(added):
        own = added * (np.arange(5) == 3)
        return np.cumprod(1 - (events + event * own) / np.cumsum((events + censored + own)[::-1])[::-1])

    influence = 1000 * (kaplan_meier(1e-5) - kaplan_meier(0)) / 1e-5
    followed = 1 - np.cumsum(events + censored) / 1000
    shares = np.array([[[kaplan_meier(0)]] * 2, [[followed]] * 2])
    survival, still_followed = shift(shares, np.full((2, 1, 1), 1000.0), one_patient(3, event, 2.5, 5))[:, :, 0]
    assert survival[0] - kaplan_meier(0) == pytest.approx(influence / 1001, rel=1e-5)
    assert survival[1] - kaplan_meier(0) == pytest.approx(2.5 * influence / 1002.5, rel=1e-5)
    assert still_followed[0] == pytest.approx(followed + ((np.arange(5) < 3) - followed) / 1001)


def test_a_batch_divides_by_the_mean_of_the_running_counts():
    shares, totals = np.tile([[[[1, 0.9, 0.7]]], [[[1, 0.8, 0.5]]]], (1, 2, 1, 1)), np.full((2, 1, 1), 1000.0)
    one = one_patient(1, 1, 1.0, 3)
    single = shift(shares, totals, one)[0] - shares[0]
    five = shift(shares, totals, vectors.unflatten(5 * vectors.flatten(one), one))[0] - shares[0]
    assert five == pytest.approx(5 * single * 1001 / 1003)


def test_batches_are_a_share_of_the_patients_so_far():
    cohort, nodes = patients(2000)[0], np.array([0, 50, 100])
    for share, smallest, largest in ((0.004, 40, 48), (0, 1, 1)):
        made = batches(cohort, None, np.array([5000.0, 5000.0]), nodes, replace(SETUP, batch=share))
        sizes = [batch.total.sum() for batch in made]
        assert (sizes[0], max(sizes), sum(sizes)) == (smallest, largest, 2000)


@pytest.mark.parametrize("change", [{}, {"link": "cloglog"}, {"batch": 0}, {"batch": 0.05}, {"highest_degree": 1}])
def test_agrees_with_pooling(change):
    assert_near_pooled(*patients(700), [200, 500], replace(SETUP, **change))


def test_one_curve_without_weights():
    cohort = replace(patients(400)[0], arm=np.zeros(400, int))
    assert_near_pooled(cohort, None, [100], replace(SETUP, n_arms=1, weighted=False))


def test_sites_of_one_patient_and_of_none():
    assert_near_pooled(*patients(300), [0, 1, 2, 2, 3, 150, 151, 300], se=0.2)


def test_steep_early_hazard_on_a_fine_grid():
    setup = replace(SETUP, grid=Grid(0.005, 100), landmarks=(0.02, 0.5, 10, 80))
    assert_near_pooled(*patients(4000, shape=0.25), [500, 2000], setup)


def test_rare_events_with_mass_censoring_and_none_at_the_first_site():
    cohort, weights = patients(40_000, scale=5e6, shape=0.5)
    last_seen = np.random.default_rng(1).choice([21, 28, 100], len(cohort))
    event = cohort.event & (cohort.time <= last_seen) & (np.arange(len(cohort)) >= 2000)
    assert_near_pooled(Cohort(np.minimum(cohort.time, last_seen), event, cohort.arm), weights, [2000, 20_000])


def test_early_events_that_only_the_last_site_has():
    cohort, weights = patients(1800)
    cohort.time[:1200] += 40
    setup = replace(SETUP, grid=Grid(0.1, 180), landmarks=(3, 18, 36, 73))
    assert_near_pooled(cohort, weights, [600, 1200], setup, errors=0.5)


@pytest.mark.parametrize("short", [slice(1000), slice(300, None)])
def test_sites_that_differ_in_follow_up(short):
    cohort, weights = patients(1500)
    cohort.event[short] &= cohort.time[short] < 15
    cohort.time[short] = np.minimum(cohort.time[short], 15)
    assert_near_pooled(cohort, weights, [300, 1000], errors=0.5)


def test_events_at_time_zero():
    cohort, weights = patients(500)
    cohort.time[::7] = 0
    assert_near_pooled(cohort, weights, [100], replace(SETUP, landmarks=(0, 1, 40)))


def test_an_arm_starts_at_the_first_site_that_has_it():
    cohort, weights = patients(800)
    order = np.argsort(cohort.arm, kind="stable")
    assert_near_pooled(cohort.take(order), weights[order], [150, 400, 600])


def test_a_curve_recovers_after_the_first_site_took_it_to_zero():
    cohort, weights = patients(600)
    cohort.time[:20], cohort.event[:20] = np.arange(20), True
    assert_near_pooled(cohort, weights, [20, 300], se=0.15)


def test_a_patient_who_outweighs_the_risk_set_does_not_overshoot():
    cohort, weights = patients(400)
    cohort.time[-1], cohort.event[-1], weights[-1] = 60, True, 150
    pooled = exact_estimates(cohort, SETUP.grid, weights).curves[1]
    ours, marks = estimate(relay(cohort, weights, [200]), SETUP, True).curves[1], SETUP.landmark_steps
    assert (np.abs(ours.survival - pooled.survival)[marks] < 0.3 * pooled.se[marks]).all()


@pytest.mark.parametrize("link", ["logit", "cloglog"])
def test_no_events_give_survival_of_one_and_no_test(link):
    cohort, weights = patients(120)
    setup = replace(SETUP, link=link)
    curves = relay(replace(cohort, event=np.zeros(120, bool)), weights, [3, 50], setup)
    for weighted in (False, True):
        result = estimate(curves, setup, weighted)
        assert all((curve.survival == 1).all() and not curve.se[40] for curve in result.curves)
        assert result.logrank.z is None


@pytest.mark.parametrize("link", ["logit", "cloglog"])
@pytest.mark.parametrize("time", [0, 5])
def test_a_curve_that_reaches_zero_stays_there(link, time):
    cohort, weights = patients(60)
    setup = replace(SETUP, link=link)
    curves = relay(Cohort(np.full(60, time), np.ones(60, bool), cohort.arm), weights, [10, 30], setup)
    for weighted in (False, True):
        result = estimate(curves, setup, weighted)
        assert all(not curve.survival[10:].any() and not curve.se[40] for curve in result.curves)
        assert abs(result.logrank.z or 0) < 0.01


def test_a_grid_of_one_step():
    assert_near_pooled(*patients(200), [50], replace(SETUP, grid=Grid(50, 50), landmarks=(50,)))


def test_weighted_errors_exist_only_at_the_landmarks():
    curves = relay(*patients(100), [50])
    assert np.flatnonzero(np.isfinite(estimate(curves, SETUP, True).curves[0].se)).tolist() == [10, 40, 80]
    assert np.isfinite(estimate(curves, SETUP, False).curves[0].se).all()


def test_the_seed_matters_and_the_order_of_rows_does_not():
    cohort, weights = patients(200)
    order = np.append(np.arange(100)[::-1], 100 + np.argsort(cohort.time[100:]))
    curves = relay(cohort, weights, [100])
    assert relay(cohort.take(order), weights[order], [100]).coefficients == pytest.approx(curves.coefficients, abs=1e-9)
    assert relay(cohort, weights, [100], replace(SETUP, seed=1)).coefficients != pytest.approx(curves.coefficients)


def test_knots_and_degree_grow_up_to_the_limit_and_never_move():
    cohort, weights = patients(3000)
    setup = replace(SETUP, most_knots=14, batch=0.05)
    first, second, third = (
        relay(cohort.take(slice(size)), weights[:size], cuts, setup).basis
        for size, cuts in ((100, []), (500, [100]), (3000, [100, 500]))
    )
    assert [(len(basis.knots), basis.degree) for basis in (first, second, third)] == [(10, 2), (12, 3), (13, 3)]
    assert set(first.knots) < set(second.knots) < set(third.knots)


def test_the_first_knots_follow_the_first_sites_quantiles():
    early, late = (relay(*patients(1000, scale=scale), []).basis.knots for scale in (10, 60))
    assert np.median(early) < np.median(late) / 2


@pytest.mark.parametrize(
    ("load", "time", "event", "arm", "order", "horizon"),
    [(load_rossi, "week", "arrest", "fin", "age", 52), (load_gbsg2, "time", "cens", "horTh", "pnodes", 1825)],
)
def test_public_cohorts_split_by_a_risk_factor(load, time, event, arm, order, horizon):
    rows = load().sort_values(order, kind="stable")
    cohort = Cohort(rows[time].to_numpy(float), rows[event].to_numpy() == 1, rows[arm].isin([1, "yes"]).to_numpy(int))
    setup = replace(SETUP, grid=Grid(1, horizon), landmarks=(horizon / 4, horizon / 2, horizon))
    assert_near_pooled(cohort, patients(len(rows))[1], [30, 150, 300], setup, se=0.2)
