from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from kmrelay.data.loading import cohort_from_frame
from kmrelay_protocol.errors import InputError
from tests.workers.data.samples import PATIENTS, frame, rows_of, study, with_levels

FORMS = {
    "plain": frame(),
    "categorical": frame().astype("category"),
    "unused categories": frame(sex=pd.Categorical(list("FMMF"), ["X", "M", "F"])),
    "nullable": frame().convert_dtypes().astype({"died": "boolean"}),
    "arrow": frame().convert_dtypes(dtype_backend="pyarrow"),
    "text": frame().astype(str),
    "narrow": frame().astype({"days": "uint16", "died": bool, "age": "float32"}),
    "duration": frame(days=pd.to_timedelta(frame().days, unit="D")),
    "decimal": frame(age=[Decimal(age) for age in frame().age]),
    "bytes": frame(sex=[b"F", b"M", b"M", b"F"]),
    "index": frame().set_axis(list("aabb")),
}


@pytest.fixture(params=["DataFrame", "Parquet"])
def read(request, load):
    if request.param == "Parquet":
        return lambda rows, its_study: load(rows.to_parquet(), its_study, "north.parquet")
    return lambda rows, its_study: cohort_from_frame(rows, "north", its_study)


@pytest.mark.parametrize("form", FORMS)
def test_any_dtypes_give_the_same_cohort(read, form):
    assert rows_of(read(FORMS[form], study())) == PATIENTS


@pytest.mark.parametrize("form", FORMS)
def test_each_dtypes_missing_value_is_missing(read, form):
    rows = FORMS[form].reset_index(drop=True)
    for column in rows:
        cohort = read(rows.assign(**{column: rows[column].drop(1).reindex(rows.index)}), study(missing="drop"))
        assert (rows_of(cohort), cohort.n_dropped) == ([PATIENTS[0], *PATIENTS[2:]], 1)


@pytest.mark.parametrize("dtype", ["float32", "Float32", "float32[pyarrow]", "category", "float16"])
def test_a_four_byte_time_lands_on_its_own_step(read, dtype):
    fine = study(outcome={"resolution": 0.1})
    rows = frame(days=pd.Series([0.3, 0.1, 0.6, 1.1], dtype="float32").astype(dtype))
    assert fine.grid.steps(read(rows, fine).time).tolist() == [3, 1, 6, 11]


def test_no_rows_are_no_patients(read):
    assert len(read(frame().iloc[:0], study())) == 0


@pytest.mark.parametrize("value", [pd.Timestamp("2020-01-01"), [1, 2], np.inf, -1])
def test_refuses_a_time_that_is_none(read, value):
    with pytest.raises(InputError, match="column 'days', row"):
        read(frame(days=[value] * 4), study())


def test_mixed_objects_are_read_one_by_one():
    rows = frame(days=[np.int8(5), " 1022", 0.0, np.timedelta64(30, "D")], died=[True, "0", np.False_, 1.0])
    assert rows_of(cohort_from_frame(rows, "north", study())) == PATIENTS


def test_a_fault_is_named_by_index_and_the_frame_is_unchanged():
    rows = frame(days=[5, -1, 0, 3]).set_axis([10, 20, 30, 40])
    before = rows.copy()
    with pytest.raises(InputError, match="north: column 'days', row with index 20"):
        cohort_from_frame(rows, "north", study())
    assert rows.equals(before)


def test_a_level_that_pandas_emptied_is_pointed_out():
    with pytest.raises(InputError, match="keep_default_na=False"):
        cohort_from_frame(frame(sex=[None, "M", "M", None]), "north", with_levels("None", "M"))


def test_refuses_a_duplicated_column():
    with pytest.raises(InputError, match="'age' is duplicated"):
        cohort_from_frame(pd.concat([frame(), frame().age], axis=1), "north", study())


def test_refuses_what_is_no_dataframe():
    with pytest.raises(InputError, match="a list is neither"):
        cohort_from_frame([], "north", study())


def test_refuses_truncated_parquet(refusal):
    assert "truncated" in refusal(frame().to_parquet()[:-20], name="north.parquet")
