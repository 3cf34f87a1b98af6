import pytest

from tests.workers.data.samples import CLEAN, PATIENTS, rows_of, study, table, with_levels


def test_status_coded_one_and_two_is_refused_with_the_values_found(refusal):
    message = refusal(table(died=[1, 2, 1, 2]))
    assert "column 'died', row 3: the study does not list '2'" in message
    assert "the values found are '1', '2'" in message
    assert "outcome.event_values" in message


def test_a_site_whose_statuses_are_all_two_is_not_guessed_at(refusal):
    assert "does not list '2'" in refusal(table(died=2))


def test_cnsr_works_once_declared(load):
    declared = study(outcome={"event": "CNSR", "event_values": [0], "censored_values": [1, 2, 3]})
    assert rows_of(load(table(cnsr=[0, 1, 3, 0]), declared)) == PATIENTS


def test_a_level_may_be_absent_at_a_site(load):
    cohort = load(CLEAN, with_levels("X", "F", "M"))
    assert cohort.categorical[0].tolist() == [1, 2, 2, 1]


@pytest.mark.parametrize(("column", "value"), [("sex", "Unknown"), ("drug", "placebo")])
def test_an_unlisted_level_or_a_third_arm_is_refused_by_name(refusal, column, value):
    message = refusal(table(**{column: value}), study(missing="drop"))
    assert f"column {column!r}, row 2: the study does not list {value!r}" in message


def test_a_declared_level_is_a_level_even_if_it_is_spelt_like_missing(load):
    assert rows_of(load(table(sex=["None", "NA", "na", "none"]), with_levels("None", "NA"))) == PATIENTS


def test_a_site_maps_its_own_names_and_codes(load):
    content = (
        table(died=[2, 1, 1.0, 2], sex=["W", "m", "M", "w"]).replace("died", "Status").replace("sex", "Geschlecht")
    )
    columns = {"died": "status", "sex": "Geschlecht", "stage": "for another study"}
    codes = {"died": {"1": 0, "2": 1}, "Geschlecht": {"w": "F"}, "stage": {"1": "I"}}
    assert rows_of(load(content, columns=columns, codes=codes)) == PATIENTS


def test_a_mapping_may_swap_codes_and_columns(load):
    content = table(died=[0, 1, 1, 0]).replace("days", "#").replace("age", "days").replace("#", "age")
    assert rows_of(load(content, columns={"days": "age", "age": "days"}, codes={"died": {"0": 1, "1": 0}})) == PATIENTS


def test_an_empty_cell_can_be_a_code(load):
    assert rows_of(load(table(died=["x", "", " ", "X"]), codes={"died": {"x": 1, "": 0}})) == PATIENTS


def test_half_a_mapping_of_numbers_is_refused(refusal):
    assert "must map each number" in refusal(table(died=[2, 1, 1, 2]), codes={"died": {"2": 1}})


def test_a_mapping_to_an_unlisted_value_is_refused(refusal):
    assert "f = 'female'" in refusal(CLEAN, codes={"sex": {"F": "female"}})


def test_a_mapping_for_a_misspelt_column_is_refused(refusal):
    assert "'deid', which is no column. Did you mean 'died'?" in refusal(CLEAN, codes={"deid": {"0": 1, "1": 0}})


def test_a_code_with_two_meanings_is_refused(refusal):
    assert "two meanings" in refusal(CLEAN, codes={"died": {"1": 0, "TRUE": 1}})
