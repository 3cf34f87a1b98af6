import io
import zipfile
from datetime import date, datetime

import openpyxl

from tests.workers.data.samples import CLEAN, PATIENTS, frame, rows_of, study


def cells(**columns):
    rows = frame(**columns).astype(object)
    return [list(rows), *map(list, rows.itertuples(index=False))]


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def test_finds_the_table_among_sheets_titles_and_notes(load):
    header, *rows = cells(died=[True, "0", 0, 1], age=["61,5", 70, 48.25, " 55 "])
    sheet = [["Registry"], [], header, *rows[:2], [], *rows[2:], [], ["Checked in March"]]
    assert rows_of(load(workbook(About=[["days", "from entry"]], Data=sheet), name="north.xlsx")) == PATIENTS


def test_two_sheets_that_fit_are_refused_until_one_is_named(load, refusal):
    content = workbook(Old=cells(age=1), New=cells())
    assert "several sheets have the study's columns: 'Old', 'New'" in refusal(content, name="north.xlsx")
    assert "no sheet 'Newer'" in refusal(content, name="north.xlsx", sheet="Newer")
    assert rows_of(load(content, name="north.xlsm", sheet="new")) == PATIENTS


def test_a_fault_has_the_row_that_the_spreadsheet_shows(refusal):
    content = workbook(Data=[[], [], *([None, *row] for row in cells(age=[1, date(2024, 5, 1), 3, 4]))])
    assert "column 'age', sheet 'Data', row 5: '2024-05-01' is a date" in refusal(content, name="north.xlsx")


def test_an_error_cell_or_a_formula_never_computed_is_not_a_value(load):
    content = workbook(Data=cells(age=[1, "#DIV/0!", "=1+1", 4]))
    assert load(content, study(missing="drop"), "north.xlsx").n_dropped == 2


def test_follow_up_from_date_cells(load):
    content = workbook(
        Data=cells(a=date(2020, 1, 1), b=[date(2020, 1, 16), datetime(2020, 1, 2, 12), "2020-01-01", "13/1/2020"])
    )
    cohort = load(content, name="north.xlsx", follow_up={"days": {"start": "a", "end": "b"}})
    assert cohort.time.tolist() == [15, 1.5, 0, 12]


def test_dates_that_the_spreadsheet_half_converted_are_refused(refusal):
    content = workbook(Data=cells(a=date(2020, 1, 1), b=[date(2020, 6, 1), "13/1/2020"] * 2))
    dates = {"days": {"start": "a", "end": "b"}}
    assert "swapped day and month" in refusal(content, name="north.xlsx", follow_up=dates, day_first=True)


def test_reads_opendocument(load):
    def cell(value):
        if isinstance(value, str):
            return f'<table:table-cell office:value-type="string"><text:p>{value}</text:p></table:table-cell>'
        return f'<table:table-cell office:value-type="float" office:value="{value}"/>'

    rows = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in cells())
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr("content.xml", f'<office:body><table:table table:name="A">{rows}</table:table></office:body>')
    assert rows_of(load(file.getvalue(), name="north.ods")) == PATIENTS


def test_content_counts_for_more_than_the_extension(load):
    assert rows_of(load(workbook(Data=cells()), name="north.csv")) == PATIENTS
    assert rows_of(load(CLEAN.replace(",", "\t"), name="north.xls")) == PATIENTS


def test_refuses_an_empty_or_truncated_workbook(refusal):
    assert "empty" in refusal(workbook(), name="north.xlsx")
    assert "truncated" in refusal(workbook(Data=cells())[:-200], name="north.xlsx")
