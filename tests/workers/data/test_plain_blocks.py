"""Large files, in which Arrow reads the plain blocks."""

import gzip
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kmrelay.data import plain_blocks, text_blocks
from kmrelay_protocol.errors import InputError
from tests.support.synthetic import patients
from tests.workers.data.samples import BODY, CLEAN, HEADER, PATIENTS, STUDY, rows_of, study

ODD_CELLS = [
    *("", " ", "NA", "nan", "NAN", "nan(1)", "inf", "-Infinity", "1e999", "0x10", "1_0", "+7", "7.", ".5", "1E1", "-3"),
    *('"7"', ' "7"', '"7" ', '"7"7', '7"', '"', '""', '"a""b"', '"a\nb"', '"1,234"', "1.234", '"2,5"', "1,2", "\0"),
    *("\u00a07", "\ufeff7", "７", "\t7", "TRUE", "days", "99", "OLD ", "\r", "--", "1d2"),
]
ODD_LINES = ["", " ", ",,,,,", '"","","","","",""', "days,died,drug,age,sex,notes", "# note", ",,,,,note", "5,1"]


@pytest.fixture
def small_blocks(monkeypatch):
    """Returns the outcomes of Arrow's attempts, so that a test can tell that it took part."""
    monkeypatch.setattr(text_blocks, "BLOCK_BYTES", 257)
    monkeypatch.setattr(text_blocks, "_HELD_BYTES", 0)
    monkeypatch.setattr(plain_blocks, "_MANY_VALUES", 3)
    outcomes, parse = [], plain_blocks.parse
    monkeypatch.setattr(plain_blocks, "parse", lambda *block: outcomes.append(found := parse(*block)) or found)
    return outcomes


@given(
    cells=st.lists(st.tuples(st.integers(0, 130), st.integers(0, 5), st.sampled_from(ODD_CELLS)), max_size=2),
    lines=st.lists(st.tuples(st.integers(0, 130), st.sampled_from(ODD_LINES)), max_size=2),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_arrow_and_the_row_reader_never_disagree(load, small_blocks, monkeypatch, cells, lines, line_end):
    rows = [[f"{n}.5", str(n % 2), '"old"' if n % 3 else "new", f"{n}.25", "F", "x"] for n in range(160)]
    for row, column, cell in cells:
        rows[row][column] = cell
    text = [",".join(row) for row in rows]
    for row, line in lines:
        text.insert(row, line)
    content = line_end.join([HEADER.strip() + ",notes", *text, ""])

    def outcome():
        try:
            cohort = load(content, study(missing="drop"), missing_values=[99, 120.25])
        except InputError:  # which of two faults comes first may depend on the blocks
            return "refused" if len(cells) + len(lines) > 1 else str(sys.exception())
        return rows_of(cohort), cohort.n_dropped

    with_arrow = outcome()
    with monkeypatch.context() as patch:
        patch.setattr(text_blocks, "BLOCK_BYTES", 1 << 20)
        patch.setattr(text_blocks, "_HELD_BYTES", 1 << 20)
        assert outcome() == with_arrow


@pytest.mark.parametrize(("delimiter", "decimal"), [(",", "."), (";", ",")])
def test_arrow_converts_varied_measurements_exactly(load, small_blocks, delimiter, decimal):
    rows = patients(400).assign(age=np.random.default_rng(0).normal(60, 9, 400))
    cohort = load(rows.to_csv(index=False, sep=delimiter, decimal=decimal))
    assert cohort.numeric[0].tolist() == rows.age.tolist()
    assert any(isinstance(columns[3], np.ndarray) for columns in small_blocks)


def test_a_missing_code_with_a_comma_is_seen_among_varied_measurements(load, small_blocks):
    rows = patients(400).assign(age=[9.999 if n == 200 else n + 0.25 for n in range(400)])
    content = rows.to_csv(index=False, sep=";", decimal=",")
    assert load(content, study(missing="drop"), missing_values=["9,999"]).n_dropped == 1


def test_a_fault_deep_in_a_file_has_its_row(refusal, small_blocks):
    content = "Title\r\n" + (HEADER + BODY * 100 + "\n" + BODY * 100 + "-1,0,old,5,F\n" + BODY * 100).replace(
        "\n", "\r\n"
    )
    assert "column 'days', row 804: the time is negative" in refusal(content)
    assert any(small_blocks)


def test_late_evidence_settles_early_numbers(load, small_blocks):
    content = (HEADER + "1.022,0,new,70,M\n" * 300 + "7.250.000,0,new,70,M\n").replace(",", ";")
    assert load(content).time.tolist() == [1022] * 300 + [7250000]


def test_a_quoted_cell_may_span_blocks(load, small_blocks):
    body = BODY.replace("\n", ",x\n") * 50
    content = HEADER.replace("\n", ",notes\n") + body + '5,1,old,61.5,F,"' + "text\n" * 400 + '"\n' + body
    assert rows_of(load(content)) == PATIENTS * 50 + PATIENTS[:1] + PATIENTS * 50


def test_a_footer_is_found_above_a_sheets_worth_of_blank_rows(load, small_blocks):
    assert rows_of(load(HEADER + BODY * 100 + "9,1,old,1,F\n" + ",,,,\n" * 500, footer_rows=1)) == PATIENTS * 100


def test_a_large_gzip_cut_short_is_refused(refusal, small_blocks):
    assert "truncated" in refusal(gzip.compress(patients(2000).to_csv(index=False).encode())[:-2000])


@pytest.mark.parametrize(("ages", "dtype"), [((0, 255), "u1"), ((-1, 128), "i2"), ((0, 2**40), "f8"), ((1, 0.1), "f8")])
def test_numbers_take_the_fewest_bytes_that_hold_them(load, ages, dtype):
    (age,) = load(HEADER + "".join(f"5,1,old,{age},F\n" for age in ages)).numeric
    assert (age.dtype, tuple(age.tolist())) == (np.dtype(dtype), ages)


def test_reading_a_large_csv_does_not_import_pandas(tmp_path):
    (tmp_path / "north.csv").write_text(CLEAN + BODY * 2000)
    (tmp_path / "study.toml").write_text(STUDY)
    command = [
        sys.executable,
        "-X",
        "importtime",
        "-m",
        "kmrelay",
        "data",
        "check",
        "study.toml",
        "--file",
        "north.csv",
    ]
    imported = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stderr
    assert "pyarrow.csv" in imported
    assert " pandas" not in imported
