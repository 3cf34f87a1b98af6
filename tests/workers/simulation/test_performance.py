import numpy as np
import pytest

from kmrelay.simulation import federated
from kmrelay.simulation.analyses import Analysis, study_design
from kmrelay.simulation.performance import summarise, worst_gap
from kmrelay.simulation.repeats import Experiment, Outcome, run_repeats
from kmrelay.simulation.scenarios import HAZARD_RATIOS, SCENARIOS


def test_measures_and_targets_on_known_errors():
    scenario = SCENARIOS["A"]
    truth = np.array([[scenario.survival(hr)[scenario.landmark_steps] for hr in (1, ratio)] for ratio in HAZARD_RATIOS])

    def outcome(error, z):
        return Outcome(np.full(3, z), np.stack([truth + error + reach for reach in (0, -0.025, 0.025)], axis=-2))

    draws = [
        {Analysis("pooled"): outcome(error, z), Analysis("spline"): outcome(error + 0.01, -z)}
        for error, z in ((-0.02, 0), (0, 1.9), (0.02, 2))
    ]
    simulation = summarise(Experiment(("A",), ("spline",), 3, 0), draws)
    for cell in simulation.select(method="spline"):
        assert (cell.bias, cell.spread, cell.coverage, cell.rejection) == pytest.approx((0.01, 0.02, 2 / 3, 1 / 3))
        assert (cell.bias_gap, cell.spread_gap, cell.coverage_gap) == pytest.approx((0.5, 0, -1 / 3))
    assert [target.measure for target in simulation.targets if not target.met] == ["bias", "coverage"]


@pytest.mark.parametrize("scenario", "ABCDEFGH")
def test_every_method_follows_pooling_with_the_same_variance(scenario):
    [repeat] = run_repeats(Experiment((scenario,), ("spline", "paper", "masked"), 1, 1, min_cells=(5,)), jobs=1)
    assert {analysis.family for analysis in repeat} >= {"pooled", "spline", "masked", "min_cell_5"}
    for analysis, outcome in repeat.items():
        pooled = repeat[analysis.reference]
        estimate, lower, upper = np.moveaxis(pooled.survival, -2, 0)
        limit = {"pooled": 1e-12, "masked": 1e-3, "spline": 0.25}.get(analysis.family, 0.75 if scenario == "G" else 0.5)
        assert (np.abs(outcome.survival[:, :, 0] - estimate) / ((upper - lower) / 3.92)).max() < limit
        assert np.abs(outcome.z - pooled.z).max() < limit


def test_one_run_serves_both_variances():
    cohorts, sizes = SCENARIOS["C"].draw(np.random.default_rng(1))[:1], SCENARIOS["C"].sizes
    known, estimated = (study_design("C", Analysis("spline", variance)) for variance in ("known", "estimated"))
    [alone], [both] = (federated.run_each(design, cohorts, sizes) for design in (known, estimated))
    assert federated.with_known_weights(both, known).estimates(True).logrank.z == alone.estimates(True).logrank.z


def test_a_short_run_of_the_hardest_scenario_meets_the_targets_for_bias_and_spread():
    experiment = Experiment(("E",), ("spline",), 25, 1, ("known",))
    cells = summarise(experiment, list(run_repeats(experiment, jobs=1))).select(method="spline")
    assert worst_gap(cells, "bias") < 0.1
    assert worst_gap(cells, "spread") < 0.03
    assert np.mean([cell.coverage for cell in cells]) > 0.9


def test_site_effects_and_competing_events_restore_coverage_where_their_absence_ruins_it():
    experiment = Experiment(("H", "I", "J"), ("pooled",), 60, 1)
    simulation = summarise(experiment, list(run_repeats(experiment, jobs=1)))
    cells = (simulation.select(scenario=name, method="pooled+estimated") for name in "HIJ")
    right, confounded, censored = (np.mean([cell.coverage for cell in each]) for each in cells)
    assert 0.92 < right < 0.98
    assert max(confounded, censored) < 0.88
