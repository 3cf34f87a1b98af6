import struct
from datetime import date

import pandas as pd
import pyreadstat
import pytest

from tests.workers.data.samples import PATIENTS, frame, rows_of, study, with_levels


def write_sas7bdat(rows, path):
    """No Python library writes this format. This is its least: 32-bit, a page of metadata and a page of rows."""
    count, size = rows.shape[1], 4096
    is_text = [not pd.api.types.is_numeric_dtype(rows[name]) for name in rows]

    def part(signature, body):
        return struct.pack("<IH6x", signature, len(body) + 8) + body + bytes(8)

    parts = [
        struct.pack("<I16xII", 0xF7F7F7F7, 8 * count, len(rows)).ljust(480, b"\0"),
        struct.pack("<II4x", 0xF6F6F6F6, count),
        part(0xFFFFFFFD, b"".join(name.encode().ljust(8) for name in rows)),
        part(0xFFFFFFFF, b"".join(struct.pack("<3H2x", 0, 8 + 8 * n, len(name)) for n, name in enumerate(rows))),
        part(0xFFFFFFFC, b"".join(struct.pack("<II2xBx", 8 * n, 8, 1 + text) for n, text in enumerate(is_text))),
    ]
    pointers = b"".join(struct.pack("<II4x", 512 * (n + 1), len(body)) for n, body in enumerate(parts))
    metadata = (struct.pack("<16x3H2x", 0, 5, 5) + pointers).ljust(512, b"\0")
    metadata += b"".join(body.ljust(512, b"\0") for body in parts)
    cells = (cell for row in rows.itertuples(index=False) for cell in row)
    data = b"".join(cell.encode().ljust(8) if isinstance(cell, str) else struct.pack("<d", cell) for cell in cells)
    header = bytearray(1024)
    header[12:40] = bytes.fromhex("c2ea8160b31411cfbd92080009c7318c181f10112222002222010231")
    header[70], header[196:208], header[216:224] = 20, struct.pack("<3I", 1024, size, 2), b"9.0401M2"
    pages = (metadata, struct.pack("<16x3H2x", 0x100, len(rows), 0) + data)
    path.write_bytes(header + b"".join(page.ljust(size, b"\0") for page in pages))


WRITERS = {
    "sas7bdat": write_sas7bdat,
    "xpt": pyreadstat.write_xport,
    "dta": pyreadstat.write_dta,
    "sav": pyreadstat.write_sav,
    "zsav": lambda rows, path: pyreadstat.write_sav(rows, path, compress=True),
    "por": lambda rows, path: pyreadstat.write_por(rows.rename(columns=str.upper), path),
}


@pytest.fixture(params=["dta", "sav"])
def saved(request, tmp_path):
    def save(rows, **options):
        WRITERS[request.param](rows, tmp_path / (name := f"north.{request.param}"), **options)
        return name

    return save


@pytest.mark.parametrize("extension", WRITERS)
def test_reads_each_packages_files(load, tmp_path, extension):
    WRITERS[extension](
        pd.concat([frame(other="x"), frame(other="y", age=None).iloc[:1].astype({"age": float})]),
        tmp_path / f"n.{extension}",
    )
    cohort = load(None, study(missing="drop"), f"n.{extension}")
    assert (rows_of(cohort), cohort.n_dropped) == (PATIENTS, 1)


@pytest.mark.parametrize("extension", WRITERS)
def test_refuses_a_truncated_file(refusal, tmp_path, extension):
    WRITERS[extension](pd.concat([frame()] * 20), path := tmp_path / f"north.{extension}")
    assert "truncated" in refusal(path.read_bytes()[:-240], name=path.name)


def test_a_study_may_list_codes_or_labels(load, saved):
    name = saved(frame(sex=[1, 2, 2, 1]), variable_value_labels={"sex": {1: "F", 2: "M"}})
    assert rows_of(load(None, with_levels("F", "M"), name)) == rows_of(load(None, with_levels(1, 2), name)) == PATIENTS


def test_an_r_factor_of_numbers_is_read_by_its_labels(load, saved):
    name = saved(frame(died=1), variable_value_labels={"died": {1: "0", 2: "1"}})
    assert not load(None, name=name).event.any()


def test_codes_and_labels_that_contradict_are_refused_until_mapped(load, refusal, saved):
    name = saved(frame(), variable_value_labels={"died": {0: "1", 1: "0"}})
    assert "codes and their labels" in refusal(None, name=name)
    assert rows_of(load(None, name=name, codes={"died": {"0": 0, "1": 1}})) == PATIENTS


def test_a_number_labelled_as_another_is_refused(refusal, saved):
    name = saved(frame(age=[1, 2, 1, 2]), variable_value_labels={"age": {1: "50", 2: "60"}})
    assert "has the label '50'" in refusal(None, name=name)


def test_follow_up_from_stored_dates(load, saved):
    name = saved(frame(a=date(2020, 1, 1), b=date(2020, 2, 1)))
    assert load(None, name=name, follow_up={"days": {"start": "a", "end": "b"}}).time.tolist() == [31] * 4


def test_spss_user_missing_values_are_missing_unless_the_study_lists_them(load, tmp_path):
    ranges = {"age": [{"lo": 900, "hi": 999}], "sex": [9]}
    pyreadstat.write_sav(frame(age=[60, 999, 60, 60], sex=[1, 2, 9, 1]), tmp_path / "n.sav", missing_ranges=ranges)
    for levels, times in (([1, 2], [5, 30]), ([1, 2, 9], [5, 0, 30])):
        its_study = study(missing="drop", propensity={"categorical": {"sex": levels}})
        assert load(None, its_study, "n.sav").time.tolist() == times


def test_stata_special_missing_values_are_missing_and_not_letter_codes(load, tmp_path):
    rows = frame(age=[60.0, "a", 60.0, 60.0], sex=[1.0, 2.0, "m", 1.0])
    options = {"missing_user_values": {"age": ["a"], "sex": ["m"]}, "variable_value_labels": {"sex": {1: "F", 2: "M"}}}
    pyreadstat.write_dta(rows, tmp_path / "n.dta", **options)
    assert load(None, study(missing="drop"), "n.dta").time.tolist() == [5, 30]


def test_a_stata_float_is_the_number_that_was_entered(load, tmp_path):
    frame(days=0.3).astype({"days": "float32"}).to_stata(tmp_path / "n.dta")
    assert load(None, name="n.dta").time[0] == 0.3
