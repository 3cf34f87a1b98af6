import pytest

from tests.workers.data.samples import study, table

DATES = {"follow_up": {"days": {"start": "entry", "end": "exit"}}}


def spans(entry, exit):
    return table(days="ignored", entry=entry, exit=exit)


@pytest.mark.parametrize(
    ("entry", "exit"),
    [
        ("2020-02-03", "2020-03-14"),
        ("2020/2/3", "2020-03-14 00:00:00"),
        ("20200203", "20200314"),
        ("03/02/2020", "14/03/2020"),
        ("2/3/2020", "3/14/2020 12:00 AM"),
        ("03.02.2020", "14.03.2020"),
        ("03FEB2020", "14MAR2020:00:00:00"),
        ("3 February 2020", "Mar 14, 2020"),
        ("2020-02-03T10:00Z", "2020-03-14T11:00:00.000+01:00"),
        ("2020-02-03 00:00-04", "2020-03-14 00:00-05"),
    ],
)
def test_follow_up_is_the_time_between_two_dates(load, entry, exit):
    assert load(spans(entry, exit), **DATES).time.tolist() == [40] * 4


def test_day_and_month_are_not_guessed(load, refusal):
    content = spans("01/02/2020", "01/03/2020")
    assert "columns 'entry' and 'exit', row 2: '01/02/2020' is ambiguous" in refusal(content, **DATES)
    assert "day_first = true" in refusal(content, **DATES)
    assert load(content, day_first=True, **DATES).time[0] == 29
    assert load(content, day_first=False, **DATES).time[0] == 1


def test_a_format_settles_short_years_and_day_numbers(load, refusal):
    assert "date_format" in refusal(spans("01/02/20", "01/03/20"), **DATES)
    assert load(spans("01/02/20", "01/03/20"), date_format="%d/%m/%y", **DATES).time[0] == 29
    assert 'date_format = "excel"' in refusal(spans(43864, 43904), **DATES)
    assert load(spans(43864, "2020-03-14"), date_format="excel", **DATES).time[0] == 40


@pytest.mark.parametrize(("unit", "time"), [("hours", 35064), ("Weeks", 1461 / 7), ("month", 48), ("years", 4)])
def test_follow_up_is_in_the_studys_unit(load, unit, time):
    assert load(spans("2020-01-01", "2024-01-01"), study(outcome={"unit": unit}), **DATES).time[0] == time


def test_a_study_without_a_known_unit_cannot_use_dates(refusal):
    assert "outcome.unit" in refusal(spans("2020-01-01", "2024-01-01"), study(outcome={"unit": "cycles"}), **DATES)


@pytest.mark.parametrize(
    ("entry", "exit", "cause"),
    [
        ("2020-03-01", "2020-02-01", "ends before it starts"),
        ("13/01/2020", "02/13/2020", "has the day first"),
        ("2020-01-01", "2021-02-29", "cannot be read as a date"),
        ("2020-01-01", "9999-12-31", "no plausible date"),
        ("2020-01-01", "2020-02-01T10:00Z", "time zone"),
        ("2020-01-01", "", "missing"),
    ],
)
def test_refuses_dates_that_give_no_follow_up(refusal, entry, exit, cause):
    assert cause in refusal(spans(entry, exit), **DATES)


def test_a_stand_in_date_can_be_declared_missing(load):
    content = spans("2020-01-01", ["9999-12-31", "NA", "2020-01-01", "2020-01-03"])
    cohort = load(content, study(missing="drop"), missing_values=["9999-12-31"], **DATES)
    assert (cohort.time.tolist(), cohort.n_dropped) == ([0, 2], 2)


def test_a_date_where_a_time_belongs_points_to_the_setting(refusal):
    assert "`follow_up`" in refusal(table(days="2020-01-01"))
