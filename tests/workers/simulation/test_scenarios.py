from dataclasses import replace

import numpy as np
import pytest
from lifelines import KaplanMeierFitter

from kmrelay.simulation.scenarios import QUANTILES, SCENARIOS


def large_draw(name, factor=60):
    scenario = SCENARIOS[name]
    return replace(scenario, sizes=tuple(factor * n for n in scenario.sizes)).draw(np.random.default_rng(0))


@pytest.mark.parametrize(
    ("name", "total", "largest", "censored"),
    [("A", 800, 350, 0.3), ("B", 800, 350, 0.3), ("C", 800, 350, 0.3), ("D", 2000, 1000, 0.3), ("E", 2000, 1000, 0.5)],
)
def test_sizes_and_censoring_are_the_papers(name, total, largest, censored):
    sizes = SCENARIOS[name].sizes
    assert (len(sizes), sum(sizes), min(sizes), max(sizes)) == (10, total, 5, largest)
    assert 1 - large_draw(name)[0].event.mean() == pytest.approx(censored, abs=0.007)


def test_truth_and_quantiles_have_their_closed_form_without_confounders():
    scenario = SCENARIOS["A"]
    times = scenario.grid.times
    assert scenario.survival(1.3) == pytest.approx(np.exp(-1.3 * times / 15))
    assert times[scenario.landmark_steps] == pytest.approx(-15 * np.log1p(-np.array(QUANTILES)), abs=0.1)


@pytest.mark.parametrize("name", "BEF")
def test_weighting_a_large_draw_by_the_true_propensity_finds_the_truth(name):
    scenario, cohort = SCENARIOS[name], large_draw(name, 150)[2]
    if name == "B":
        chance = 0.3 + 0.4 * cohort.numeric[0]
    else:
        chance = 1 / (1 + np.exp(-np.array([0.5, 0.5, np.log(2)])[: len(cohort.numeric)] @ cohort.numeric))
    steps = scenario.landmark_steps
    for rows, own, effect in ((cohort.arm == 0, 1 - chance, 1), (cohort.arm == 1, chance, 1.3)):
        with pytest.warns(Warning, match="weights"):
            fitted = KaplanMeierFitter().fit(cohort.time[rows], cohort.event[rows], weights=1 / own[rows])
        found = fitted.predict(scenario.grid.times[steps] + 1e-6).to_numpy()
        assert found == pytest.approx(scenario.survival(effect)[steps], abs=0.007)


def test_sites_differ_in_hazard_censoring_and_treatment_share():
    cohort = large_draw("F")[0]
    low, high = (cohort.take(cohort.numeric[2] == level) for level in (-1, 1))
    assert high.arm.mean() > low.arm.mean() + 0.25
    for outcome in (True, False):
        rates = [np.mean((site.event == outcome) & (site.time < 2)) for site in (low, high)]
        assert rates[1] > 2 * rates[0]


def test_rare_events_come_in_whole_days_with_mass_censoring():
    cohort = large_draw("G", 10)[0]
    assert 1 - SCENARIOS["G"].survival(1)[28] == pytest.approx(0.001, rel=0.01)
    assert np.mean(cohort.event & (cohort.time <= 21)) == pytest.approx(1 - SCENARIOS["G"].survival(1)[21], rel=0.1)
    assert (cohort.time % 1 == 0).all()
    assert [np.mean(cohort.time == day) for day in (21, 28)] == pytest.approx([0.35, 0.35], abs=0.005)
