"""The quick way to cut delimited text into cells: Arrow, for blocks in which there is nothing to decide.

A block is plain if each line is one patient's row of the right width, with quotes only where RFC 4180 puts them.
Any other block is declined, and read row by row.
"""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa
from pyarrow import csv

from kmrelay.data.arrow_arrays import floats_of, texts_of
from kmrelay.data.dataset import Dataset
from kmrelay.data.rows import Layout, may_be_filler
from kmrelay.data.table import Cells, Distinct

_MANY_VALUES = 1000
_CLEAR_DECIMAL = re.compile(r"-?(?:0([.,])\d+|\d+([.,])(?:\d{1,2}|\d{4,}))", re.ASCII)


def parse(block: bytes, delimiter: str, layout: Layout, decimals: Mapping[int, str]) -> list[Cells] | None:
    """`decimals` gives, by position, the decimal mark of the columns that Arrow may convert itself."""
    octets = np.frombuffer(block, np.uint8)
    lines = int(np.count_nonzero(octets == ord("\n")))
    unnamed = layout.width - len(layout.header)
    if unnamed > 0 and block.count(delimiter.encode() * unnamed + b"\n") != lines:
        return None
    if block.startswith(b"\xef\xbb\xbf") or (b'"' in block and not _quotes_are_regular(block, delimiter)):
        return None
    mark = next(iter(decimals.values()), ".")
    text = pa.dictionary(pa.int32(), pa.binary())
    types = {str(place): pa.float64() if decimals.get(place) == mark else text for place in layout.positions}
    try:
        table = csv.read_csv(
            pa.BufferReader(block),
            csv.ReadOptions(
                column_names=list(map(str, range(layout.width))), use_threads=False, block_size=len(block) + 1
            ),
            csv.ParseOptions(delimiter=delimiter, newlines_in_values=True),
            csv.ConvertOptions(
                column_types=types, include_columns=list(types), null_values=["", "NA"], decimal_point=mark
            ),
            memory_pool=pa.system_memory_pool(),
        )
    except pa.ArrowInvalid:
        return parse(block, delimiter, layout, {}) if decimals else None
    if table.num_rows != lines or table.column(0).num_chunks != 1:
        return None
    arrays = [table.column(str(place)).chunk(0) for place in layout.positions]
    columns = [texts_of(array) if array.type == text else floats_of(array) for array in arrays]
    for array, cells in zip(arrays, columns, strict=True):
        if not isinstance(cells, Distinct) and np.count_nonzero(~np.isfinite(cells)) != array.null_count:
            return parse(block, delimiter, layout, {})  # Arrow knows more spellings of NaN and infinity than we do
    return None if _may_hold_filler(columns, layout) else columns


def settled_decimals(columns: Sequence[Cells], layout: Layout, dataset: Dataset) -> dict[int, str]:
    """Measurements too varied to interpret one by one, whose decimal mark one of these values has put beyond doubt."""
    marks: dict[int, str] = {}
    if re.search(r"\d,\d", f"{dataset.missing_values} {dataset.codes}"):
        return marks  # a code such as "9,999" is known only by its text
    for place, cells in zip(layout.positions, columns, strict=True):
        varied = cells.values if isinstance(cells, Distinct) and len(cells.values) > _MANY_VALUES else ()
        if match := next(filter(None, (_CLEAR_DECIMAL.fullmatch(str(value)) for value in varied[:200])), None):
            marks[place] = match[1] or match[2]
    return marks


def _quotes_are_regular(block: bytes, delimiter: str) -> bool:
    octets = np.frombuffer(block, np.uint8)
    quotes = np.flatnonzero(octets == ord('"'))
    may_adjoin = np.zeros(256, bool)
    may_adjoin[[ord(delimiter), ord("\n"), ord('"')]] = True
    # A block ends in LF, so a quote at its very start finds that one before it.
    return len(quotes) % 2 == 0 and all(may_adjoin[octets[at]].all() for at in (quotes[::2] - 1, quotes[1::2] + 1))


def _may_hold_filler(columns: Sequence[Cells], layout: Layout) -> bool:
    suspects = np.ones(len(columns[0]), bool)
    named = zip(columns, (layout.header[place] for place in layout.positions), strict=True)
    for cells, name in sorted(
        named, key=lambda pair: len(pair[0].values if isinstance(pair[0], Distinct) else pair[0])
    ):
        if isinstance(cells, Distinct):
            odd = np.array([may_be_filler(value, name) for value in cells.values])
            if not odd.any():
                return False
            suspects &= odd[cells.index]
        else:
            suspects &= np.isnan(cells)
    return bool(suspects.any())
