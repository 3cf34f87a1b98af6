"""Ordinary exports are read, other formats are named, and no file runs away with the machine."""

import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest

from kmrelay.data import isolation
from kmrelay.data.dataset import Dataset
from kmrelay.data.loading import SourceUnavailableError, cohort_from_frame, read_dataset
from kmrelay.data.table import Request
from kmrelay_protocol.errors import InputError
from tests.workers.data.samples import BODY, CLEAN, HEADER, PATIENTS, frame, rows_of, study, table

CELLS = [line.split(",") for line in CLEAN.splitlines()]
NAMES = ["name", "Ann Lee", "", 'Bo "B" Ek', "Zoë d Arc"]


def zipped(**files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def aligned(gap=" ", page=9):
    head, *rows = (
        gap.join([name.ljust(12), *(cell.rjust(6) for cell in cells)]) for name, cells in zip(NAMES, CELLS, strict=True)
    )
    rule = gap.join(["-" * 12, *["-" * 6] * 5])
    return "".join("\n".join(["", head, rule, *rows[start : start + page], ""]) for start in range(0, 4, page))


def with_row_names(quote):
    names = ["", *(f"{quote}{number}{quote}\t" for number in (31, 4, 17, 2))]
    return "".join(name + "\t".join(cells) + "\n" for name, cells in zip(names, CELLS, strict=True))


def boxed():
    rule, (head, *rows) = "+" + "------+" * 5, ("| " + " | ".join(cells) + " |" for cells in CELLS)
    return "\n".join([rule, head, rule, *rows, rule, "(4 rows)", ""])


EXPORTS = {
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zstd": pa.compress(CLEAN.encode(), "zstd", asbytes=True),
    "zip": zipped(**{"cohort.csv": CLEAN, "__MACOSX/._cohort.csv": "x"}),
    "comments above": "#Days,Died,Drug,Age,Sex\n#NUMBER,NUMBER,STRING,NUMBER,STRING\n#1,1,1,1,1\n" + CLEAN,
    "sqlcmd": f"Changed database context to 'x'.{aligned()}\n(4 rows affected)\n",
    "sqlplus pages": f"SQL> select * from t;\n{aligned(page=3)}\n4 rows selected.\n\nSQL> spool off\n",
    "sqlplus colsep": f"SQL> select * from t;\n{aligned(',', 3)}\n4 rows selected.\n",
    "psql boxes": boxed(),
    "psql booleans": table(died=["t", "f", "f", "t"]),
    "r row names": with_row_names(""),
    "r row names, sorted": with_row_names('"'),
}


@pytest.mark.parametrize("content", EXPORTS.values(), ids=EXPORTS)
def test_an_export_reads_like_a_clean_file(load, content):
    assert rows_of(load(content)) == PATIENTS


def test_a_lone_f_may_mean_female_and_is_not_taken_for_false(refusal):
    assert "does not list 'f'" in refusal(table(died=["f"] * 4))


def test_a_comma_in_every_row_is_not_taken_for_row_names(refusal):
    assert "row 2 has 7 cell(s)" in refusal("id," + HEADER + "1,5,1,old,61,5,F\n2,9,0,new,70,5,M\n")


def test_a_unit_is_dropped_only_where_the_site_names_it(load, refusal):
    text = table(age=["61.5 years", "70 Years", "48.25years", "55"])
    assert 'units = { "age" = "years" }' in refusal(text)
    assert rows_of(load(text, units={"age": "years"})) == PATIENTS
    assert "is not in years" in refusal(text.replace("70 Years", "7 months"), units={"age": "years"})
    assert "Set `time_unit`" in refusal(table(days=["5 weeks"] * 4), units={"days": "weeks"})


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (gzip.compress(b"X\n\0\0\0\3rest", mtime=0), "R data"),
        (b"SQLite format 3\0rest", "SQLite"),
        (gzip.compress(b"<stata_dta><header>", mtime=0), "Stata"),
        (b"<html><table>", "HTML"),
        (b'[{"days": 5}]', "JSON"),
        (zipped(a=CLEAN, b=CLEAN), "holds 2 files"),
        (CLEAN.replace("\n", ",").encode() + BODY.replace("\n", ",").encode(), "no line ends"),
        (HEADER.encode() + b"5,1,old,61,F," * 9000, "over 20,000 cells"),
        (gzip.compress(HEADER.encode() + b"5" * 5_000_000, mtime=0), "longer than 4 MiB"),
        (gzip.compress(CLEAN.encode() + b"\n" * 40_000_000, mtime=0), "only blank"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_read_is_named(refusal, content, name):
    assert name in refusal(content)


@pytest.mark.parametrize("content", [CLEAN[:-6], gzip.compress(CLEAN.encode(), mtime=0)[:-9], b"PAR1 and no more", b""])
def test_a_half_written_file_is_a_source_that_may_yet_come(load, content):
    with pytest.raises(SourceUnavailableError):
        load(content)


def test_a_parquet_folder_is_read_whole_and_one_part_is_noticed(load, tmp_path):
    (folder := tmp_path / "north.parquet").mkdir()
    (folder / "_SUCCESS").touch()
    for start in (0, 2):
        frame()[start : start + 2].to_parquet(folder / f"part-0000{start}.parquet")
    assert rows_of(load(None, name="north.parquet")) == PATIENTS
    assert [each.code for each in load(None, name="north.parquet/part-00000.parquet").concerns] == ["one-part"]
    frame().to_parquet(tmp_path / "by drug", partition_cols=["drug"])
    assert sorted(rows_of(load(None, name="by drug"))) == sorted(PATIENTS)


def workbook(path, change):
    book = openpyxl.Workbook()
    for cells in CELLS:
        book.active.append(cells)
    change(book.active)
    book.save(path)


def test_hidden_rows_are_read_with_a_note(tmp_path):
    workbook(tmp_path / "a.xlsx", lambda sheet: setattr(sheet.row_dimensions[3], "hidden", True))
    reading = read_dataset(Dataset(path="a.xlsx"), tmp_path, study())[1]
    assert (rows_of(reading.cohort), "hidden" in reading.notes[1]) == (PATIENTS, True)


@pytest.mark.parametrize(
    ("cell", "words"),
    [("XFD1048576", "far more cells"), ("XFD6000", "cap of 1.5 GiB"), ("ALL3000", "reaches row 3,000")],
)
def test_a_stray_far_cell_is_refused_with_its_cure(refusal, tmp_path, cell, words):
    workbook(tmp_path / "a.xlsx", lambda sheet: sheet.__setitem__(cell, " "))
    assert words in (message := refusal(None, name="a.xlsx"))
    assert "stray cells" in message


def test_a_date_that_makes_the_reader_panic_is_an_input_error(refusal, tmp_path):
    workbook(tmp_path / "a.xlsx", lambda sheet: setattr(sheet.cell(2, 7, -999999999999), "number_format", "yyyy-mm-dd"))
    assert "impossible dates" in refusal(None, name="a.xlsx")


@pytest.mark.parametrize(("body", "error"), [("os.abort()", "crashed"), ("time.sleep(60)", "took over 2 seconds")])
def test_a_reader_that_crashes_or_hangs_ends_only_itself(tmp_path, monkeypatch, body, error):
    (tmp_path / "wild.py").write_text(f"import os, time\ndef read_table(path, request): {body}\n")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(InputError, match=error):
        isolation.read_apart("wild", tmp_path / "wild.py", Request(Dataset(timeout_seconds=2), ()), "")


@pytest.mark.parametrize(
    "pattern",
    [
        "%Y-%m-%d %H:%M:%S",
        "%Y-%m-%dT%H:%M:%S.%f+02:00",
        "%d/%m/%Y %I:%M:%S %p",
        "%d%b%Y:%H:%M:%S",
        "%d.%m.%Y %-H:%M:%S",
    ],
)
def test_many_timestamps_are_read_at_once_to_the_second(load, pattern):
    random = np.random.default_rng(0)
    seen = pd.Timestamp("2019-01-01") + pd.to_timedelta(random.integers(0, 9**8, 3000), "s")
    seconds, rows = random.integers(0, 10**7, 3000), frame().sample(3000, replace=True, random_state=0)
    rows = rows.assign(a=seen.strftime(pattern), b=(seen + pd.to_timedelta(seconds, "s")).strftime(pattern))
    cohort = load(rows.to_csv(index=False), follow_up={"days": {"start": "a", "end": "b"}})
    assert cohort.time * 86400 == pytest.approx(seconds, abs=1e-3)


def test_eligibility_by_timestamps_in_a_frame_and_in_parquet(load, tmp_path):
    rows = (
        frame()
        .sample(6000, replace=True, random_state=0)
        .assign(seen=pd.date_range("2020-01-01", periods=6000, freq="h"))
    )
    rows.to_parquet(tmp_path / "a.parquet")
    january = study(eligibility=[{"column": "seen", "max": pd.Timestamp("2020-01-31").date()}])
    assert len(cohort_from_frame(rows, "", january)) == len(load(None, january, "a.parquet")) == 31 * 24
