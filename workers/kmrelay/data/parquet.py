"""Parquet files, and folders of them as Spark and Arrow write. Rows are counted from 1, through all the parts."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
from pyarrow.parquet import ParquetFile

from kmrelay.data import headers
from kmrelay.data.arrow_arrays import floats_of, texts_of, view, with_nulls_as
from kmrelay.data.locating import parts_of
from kmrelay.data.table import Batch, Cells, Distinct, Request, SourceUnavailableError, Table, distinct
from kmrelay_engine.cohort import Concern
from kmrelay_protocol.errors import InputError

_BATCH_ROWS, _MANY = 1 << 17, 5000
_PART = re.compile(r"part[-.]\d+.*\.(parquet|pq)")


@contextmanager
def open_table(path: Path, request: Request) -> Iterator[Table]:
    parts = parts_of(path)
    try:
        with parts[0].open("rb") as raw:
            header = [*ParquetFile(raw).schema_arrow.names]
        header += [name for name in _partition(parts[0], path) if name not in header]
        positions = headers.positions(header, request)
        batches = _batches(path, parts, [header[place] for place in positions])
        note = f"Parquet, in {len(parts)} parts" if path.is_dir() else "Parquet"
        yield Table(header, positions, batches, [note], concerns=_about_siblings(path))
    except (pa.ArrowException, OSError, OverflowError, UnicodeError) as error:
        if isinstance(error, PermissionError):
            raise
        problem = f"it is truncated, damaged or not Parquet ({error}). Copy or export it again."
        raise SourceUnavailableError(problem) from None


def _about_siblings(path: Path) -> tuple[Concern, ...]:
    siblings = sum(bool(_PART.fullmatch(each.name)) for each in path.parent.glob("part*"))
    if siblings > 1 and _PART.fullmatch(path.name):
        return (Concern("one-part", None, f"The file is one part of {siblings}. To read them all, name their folder."),)
    return ()


def _partition(part: Path, folder: Path) -> dict[str, str]:
    """Folders named like year=2020 hold the value of a column that their files lack."""
    named = (name.partition("=") for name in part.relative_to(folder).parts[:-1] if "=" in name)
    return {unquote(key): unquote(value).replace("__HIVE_DEFAULT_PARTITION__", "") for key, _, value in named}


def _batches(folder: Path, parts: Sequence[Path], names: Sequence[str]) -> Iterator[Batch]:
    number = 1
    for part in parts:
        with part.open("rb") as raw:
            file, constants = ParquetFile(raw, page_checksum_verification=True), _partition(part, folder)
            stored = [name for name in dict.fromkeys(names) if name in file.schema_arrow.names]
            if absent := set(names) - {*stored, *constants}:
                raise InputError(f"its part {part.name} has no column {min(absent)!r}. Export the folder again.")
            for batch in filter(len, file.iter_batches(_BATCH_ROWS, columns=stored)):
                same = np.zeros(len(batch), np.uint8)
                cells = [_cells(batch.column(n)) if n in stored else Distinct([constants[n]], same) for n in names]
                yield Batch(range(number, number + len(batch)), cells)
                number += len(batch)


def _cells(array: pa.Array) -> Cells:
    if pa.types.is_dictionary(array.type):
        array = array.dictionary_decode()  # a stored dictionary may list values that no row has
    if pa.types.is_floating(array.type) or pa.types.is_integer(array.type):
        return floats_of(array)
    if pa.types.is_nested(array.type) or pa.types.is_null(array.type):
        return distinct(None if value is None else str(value) for value in array.to_pylist())
    coded = array.dictionary_encode()
    is_naive = pa.types.is_timestamp(array.type) and array.type.tz is None
    if len(coded.dictionary) > _MANY and (is_naive or array.type in (pa.string(), pa.large_string())):
        return texts_of(array.cast(pa.string()).fill_null("").dictionary_encode())
    values = coded.dictionary.to_pylist()
    index = with_nulls_as(coded.indices, view(coded.indices, np.int32), len(values))
    return Distinct([*values, None] if array.null_count else values, index)
