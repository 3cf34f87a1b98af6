import pytest

from tests.workers.data.samples import HEADER, study, table


@pytest.mark.parametrize(
    ("text", "number"),
    [
        *[("+5", 5), ("5.", 5), (".5", 0.5), ("5E-1", 0.5), ("007", 7), ("\u22125", -5), ("１２", 12), ("TRUE", 1)],
        *[("0,125", 0.125), ("1234,567", 1234.567), ("1,234.5", 1234.5), ("1.234,5", 1234.5), ("1,5e3", 1500)],
        *[("1 234", 1234), ("1\u00a0234,5", 1234.5), ("1\u202f234", 1234), ("1’234.5", 1234.5), ("1,234,567", 1234567)],
    ],
)
def test_reads_a_number_that_has_one_meaning(load, text, number):
    assert load(table(";", age=text)).numeric[0][0] == number


@pytest.mark.parametrize(
    "text",
    ["0x10", "1_000", "10²", "½", "<5", ">89", "5 y", "5%", "(5)", "5-", "1 2", "1,23,4", "1.2.3", "#DIV/0!", "٣"],
)
def test_refuses_what_is_not_plainly_a_number(refusal, text):
    assert f"column 'age', row 3: {text!r} is " in refusal(table(age=[1, text, 2, 3]), study(missing="drop"))


@pytest.mark.parametrize(
    ("delimiter", "days"),
    [(",", "1,234"), (";", "1,234"), (";", "1.234"), ("\t", "1,234"), ("\t", "1.234")],
)
def test_a_mark_before_three_digits_is_refused_until_a_setting_settles_it(load, refusal, delimiter, days):
    content, mark = table(delimiter, days=[5, days, 0, 30], age=60), days[1]
    message = refusal(content)
    assert f"column 'days', row 3: {days!r} is ambiguous" in message
    assert f'decimal = "{mark}"' in message
    assert f'thousands = "{mark}"' in message
    assert load(content, decimal=mark).time[1] == 1.234
    assert load(content, thousands=mark).time[1] == 1234


@pytest.mark.parametrize(
    ("delimiter", "days", "age", "meant"),
    [
        (";", ["1,234", "2,5"], "60", 1.234),
        (";", ["1.234", "2,5"], "60", 1234),
        (";", ["1,234", "883"], "61,5", 1.234),
        (";", ["1.234", "883"], "61.5", 1.234),
        (",", ["1,234", "883.5"], "60", 1234),
        (",", ["1.234", "883"], "60", 1.234),
        ("\t", ["1.234", "883.000"], "60", 1.234),
    ],
)
def test_other_values_can_settle_a_mark(load, delimiter, days, age, meant):
    assert load(table(delimiter, days=days * 2, age=age)).time[0] == meant


def test_another_columns_decimals_never_multiply_a_number_by_a_thousand(refusal):
    assert "ambiguous" in refusal(table(";", days=["1.234", "2.500"] * 2, age="61,5"))
    assert "ambiguous" in refusal(table(days=["1,234", "883"] * 2, age="61.5"))


def test_a_missing_code_behind_a_doubtful_mark_is_not_read_as_a_value(load, refusal):
    content, dropping = table(";", age=["-99,000", "61,5"] * 2), study(missing="drop")
    assert load(content, dropping, missing_values=[-99]).n_dropped == 2
    grouped = table(";", age=["9.999", "61,5"] * 2)
    assert 'thousands = "."' in refusal(grouped, dropping, missing_values=[9999])
    assert load(grouped, dropping, missing_values=[9999], thousands=".").n_dropped == 2


def test_refuses_two_decimal_marks_in_a_column(refusal):
    assert "row 3: '2,5' and the earlier '1.5'" in refusal(table(";", age=["1.5", "2,5", "3", "4"]))


def test_refuses_a_number_that_contradicts_the_setting(refusal):
    assert "'61.5' does not fit the `decimal`" in refusal(table(), decimal=",")


def test_a_time_of_zero_is_kept(load):
    assert load(HEADER + "0,1,old,60,F\n-0.0,0,new,60,F\n").time.tolist() == [0, 0]


@pytest.mark.parametrize(
    ("time", "fault"), [("-1", "negative"), ("inf", "infinite"), ("-Inf", "infinite"), ("1e999", "infinite")]
)
def test_a_negative_or_infinite_time_is_refused_with_file_column_and_row(refusal, time, fault):
    message = refusal(table(days=[5, 6, time, 8]), study(missing="drop"))
    assert "north.csv: column 'days', row 4:" in message
    assert fault in message


def test_sums_with_rounding_error_are_the_same_time(load):
    fine = study(outcome={"resolution": 0.1})
    assert fine.grid.steps(load(table(days=[0.1 + 0.2, 0.3, 0.7 - 0.4, 0.31]), fine).time).tolist() == [3, 3, 3, 4]


@pytest.mark.parametrize("spelling", ["", " ", "NA", "n/a", "NaN", "NULL", "None", ".", ".a", "-", "?", "#N/A", "\\N"])
def test_the_usual_spellings_of_missing_are_dropped_and_counted(load, spelling):
    cohort = load(table(age=[1, spelling, 3, 4], sex=["F", spelling, spelling, "M"]), study(missing="drop"))
    assert (cohort.time.tolist(), cohort.n_dropped) == ([5, 30], 2)


def test_missing_values_are_refused_by_default(refusal):
    message = refusal(table(age=[1, "NA", "", 4]))
    assert "column 'age', row 3: the value is missing (in all, 2 in 'age')" in message
    assert 'missing = "drop"' in message


def test_a_site_can_list_its_own_missing_values_for_all_columns_or_one(load):
    content, dropping = table(days=[5, 99, 7, 8], age=["99.0", 60, "unk", 60]), study(missing="drop")
    assert load(content, dropping, missing_values=[99, "UNK"]).time.tolist() == [8]
    assert load(content, dropping, missing_values={"age": [99, "UNK"]}).time.tolist() == [99, 8]


def test_codes_can_stand_for_numbers(load):
    assert load(table(age=[">89", 60, 61, 62]), codes={"age": {">89": 90}}).numeric[0].tolist() == [90, 60, 61, 62]


def test_times_are_converted_from_the_sites_unit(load):
    assert load(table(days=[1, 2, 0, 0.5]), time_unit="weeks").time.tolist() == [7, 14, 0, 3.5]
    assert load(table(days=200), time_unit="years").time[0] == 73050
