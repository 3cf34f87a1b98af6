import numpy as np
import pytest

from kmrelay_engine import vectors
from kmrelay_engine.cohort import COMPETING, ENTERED, count
from kmrelay_engine.grid import Grid
from kmrelay_engine.tables import analysis_of, tabulate, to_tallies
from tests.support.cohorts import cohort, confounded

GRID = Grid(1, 3)
FIVE = cohort([0, 2, 2, 3, 9], [1, 1, 0, 1, 1])


def test_sums_each_power_of_the_weights():
    (tally,) = to_tallies(tabulate(FIVE, GRID, 1, np.array([1.0, 2, 3, 4, 5])))
    assert tally.events.tolist() == [[1, 0, 1, 1], [1, 0, 2, 4], [1, 0, 4, 16]]
    assert tally.censored.tolist() == [[0, 0, 1, 1], [0, 0, 3, 5], [0, 0, 9, 25]]


def test_a_patient_is_at_risk_on_the_step_of_leaving():
    assert analysis_of(tabulate(FIVE, GRID, 1), False).at_risk.tolist() == [[5, 4, 4, 2]]


def test_an_event_past_the_horizon_is_not_counted():
    counts = count(FIVE, GRID, 2)
    assert (counts.patients.tolist(), counts.events.tolist()) == ([5, 0], [3, 0])


def test_no_rows_give_empty_tables():
    assert vectors.flatten(tabulate(cohort([]), GRID, 2, np.zeros(0))).tolist() == [0] * 96


def test_the_tables_of_a_large_cohort_are_the_sums_of_its_parts():
    patients, grid = confounded(140_000), Grid(1, 100)
    weights = np.exp(patients.numeric[0])
    parts = [tabulate(patients.take(rows), grid, 2, weights[rows]) for rows in (slice(999), slice(999, None))]
    np.testing.assert_allclose(
        vectors.flatten(tabulate(patients, grid, 2, weights)), vectors.flatten(vectors.add(*parts))
    )


def test_a_patient_is_at_risk_after_the_entry_and_up_to_the_exit():
    patients = cohort([2, 3, 3], entry=[0, 1, 2])
    assert analysis_of(tabulate(patients, GRID, 1), False).at_risk.tolist() == [[0, 1, 2, 2]]


def test_whoever_enters_and_leaves_within_one_step_is_at_risk_on_it():
    assert tabulate(cohort([1.8], entry=[1.2]), GRID, 1)[0, 0, ENTERED].tolist() == [0, 1, 0, 0]


def test_an_emptied_risk_set_is_exactly_empty_whatever_the_weights():
    patients = cohort([1, 3, 3, 3], entry=[0, 2, 2, 2])
    assert analysis_of(tabulate(patients, GRID, 1, np.array([0.7, 0.1, 0.2, 0.3])), True).at_risk[0, 2] == 0


def test_a_competing_event_past_the_horizon_is_a_censoring():
    assert tabulate(cohort([2, 9], [2, 2]), GRID, 1)[0, 0, COMPETING].tolist() == [0, 0, 1, 0]


@pytest.mark.parametrize("codes", [{"arm": [2]}, {"event": [3]}])
def test_a_code_outside_the_design_is_refused(codes):
    with pytest.raises(ValueError, match="outside the design"):
        tabulate(cohort([1], **codes), GRID, 2)
