"""Parquet files. Rows are counted from 1."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow.parquet import ParquetFile

from kmrelay.data import headers
from kmrelay.data.arrow_arrays import floats_of, view, with_nulls_as
from kmrelay.data.table import Batch, Cells, Distinct, Request, Table, distinct
from kmrelay_protocol.errors import InputError

_BATCH_ROWS = 1 << 17


@contextmanager
def open_table(path: Path, request: Request) -> Iterator[Table]:
    with path.open("rb") as raw:
        try:
            file = ParquetFile(raw, page_checksum_verification=True)
            header = file.schema_arrow.names
            positions = headers.positions(header, request)
            yield Table(header, positions, _batches(file, [header[place] for place in positions]), ["Parquet"])
        except (pa.ArrowException, OSError, OverflowError) as error:
            raise InputError(f"it is truncated, damaged or not Parquet ({error}). Copy or export it again.") from None


def _batches(file: ParquetFile, names: Sequence[str]) -> Iterator[Batch]:
    number = 1
    for batch in file.iter_batches(_BATCH_ROWS, columns=list(dict.fromkeys(names))):
        if len(batch):
            yield Batch(range(number, number + len(batch)), [_cells(batch.column(name)) for name in names])
        number += len(batch)


def _cells(array: pa.Array) -> Cells:
    if pa.types.is_dictionary(array.type):
        array = array.dictionary_decode()  # a stored dictionary may list values that no row has
    if pa.types.is_floating(array.type) or pa.types.is_integer(array.type):
        return floats_of(array)
    if pa.types.is_nested(array.type) or pa.types.is_null(array.type):
        return distinct(None if value is None else str(value) for value in array.to_pylist())
    coded = array.dictionary_encode()
    values = coded.dictionary.to_pylist()
    index = with_nulls_as(coded.indices, view(coded.indices, np.int32), len(values))
    return Distinct([*values, None] if array.null_count else values, index)
