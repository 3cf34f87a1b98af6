"""pandas DataFrames, of any dtypes. Rows are named by their index."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from kmrelay.data import headers
from kmrelay.data.table import Batch, Cells, Distinct, Request, Table, widened
from kmrelay_protocol.errors import InputError

_BATCH_ROWS, _MANY_MOMENTS = 1 << 18, 500


def table_of(frame: Any, request: Request) -> Table:
    if not isinstance(frame, pd.DataFrame):
        cure = "Call its to_pandas()." if hasattr(frame, "to_pandas") else "Give one of those."
        raise InputError(f"a {type(frame).__name__} is neither a pandas DataFrame nor a path. {cure}")
    header = [str(name) for name in frame.columns]
    positions = headers.positions(header, request)
    return Table(header, positions, _batches(frame, positions), [], row_word="row with index")


def _batches(frame: pd.DataFrame, positions: Sequence[int]) -> Iterator[Batch]:
    for start in range(0, len(frame), _BATCH_ROWS):
        rows = slice(start, start + _BATCH_ROWS)
        yield Batch(frame.index[rows], [_cells(frame.iloc[rows, place]) for place in positions])


def _cells(series: pd.Series) -> Cells:
    if isinstance(series.dtype, np.dtype) and series.dtype.kind in "biuf":
        return widened(series.to_numpy())
    try:
        index, uniques = pd.factorize(series)
    except (TypeError, NotImplementedError):  # lists and the like, which are then refused by their text
        index, uniques = pd.factorize(series.map(str))
    if (numbers := np.asarray(uniques)).dtype.kind in "biuf":
        return np.append(widened(numbers), np.nan)[np.asarray(index, np.intp)]
    is_naive = numbers.dtype.kind == "M" and len(numbers) > _MANY_MOMENTS  # as text, they are read all at once
    values = np.datetime_as_string(numbers).tolist() if is_naive else [_plain(value) for value in uniques]
    return Distinct([*values, None], index % (len(values) + 1)) if (index < 0).any() else Distinct(values, index)


def _plain(value: object) -> object:
    if isinstance(value, np.timedelta64):
        return pd.Timedelta(value)
    if isinstance(value, np.floating):
        return float(str(value))
    return value.item() if isinstance(value, np.integer | np.bool_) else value
