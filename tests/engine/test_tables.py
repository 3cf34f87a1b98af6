import numpy as np

from kmrelay_engine import sums
from kmrelay_engine.cohort import count
from kmrelay_engine.grid import Grid
from kmrelay_engine.tables import tabulate
from tests.support.cohorts import cohort, confounded

GRID = Grid(1, 3)
FIVE = cohort([0, 2, 2, 3, 9], [1, 1, 0, 1, 1])


def test_sums_each_power_of_the_weights():
    (tally,) = tabulate(FIVE, GRID, 1, np.array([1.0, 2, 3, 4, 5]))
    assert tally.events.tolist() == [[1, 0, 1, 1], [1, 0, 2, 4], [1, 0, 4, 16]]
    assert tally.censored.tolist() == [[0, 0, 1, 1], [0, 0, 3, 5], [0, 0, 9, 25]]


def test_a_patient_is_at_risk_on_the_step_of_leaving():
    assert tabulate(FIVE, GRID, 1)[0].at_risk.tolist() == [[5, 4, 4, 2]]


def test_an_event_past_the_horizon_is_not_counted():
    counts = count(FIVE, GRID, 2)
    assert (counts.patients.tolist(), counts.events.tolist()) == ([5, 0], [3, 0])


def test_no_rows_give_empty_tables():
    assert sums.flatten(tabulate(cohort([]), GRID, 2, np.zeros(0))).tolist() == [0] * 48


def test_the_tables_of_a_large_cohort_are_the_sums_of_its_parts():
    patients, grid = confounded(140_000), Grid(1, 100)
    weights = np.exp(patients.numeric[0])
    parts = [tabulate(patients.take(rows), grid, 2, weights[rows]) for rows in (slice(999), slice(999, None))]
    np.testing.assert_allclose(sums.flatten(tabulate(patients, grid, 2, weights)), sums.flatten(sums.add(*parts)))
