"""Arrow arrays as NumPy's. Arrow's own conversions import pandas, which takes longer than a million rows do."""

from typing import Any

import numpy as np
import pyarrow as pa

from kmrelay.data.packed_texts import PackedTexts
from kmrelay.data.table import Distinct, widened
from kmrelay_engine.arrays import Column, Floats


def view(array: pa.Array, dtype: Any, extra: int = 0) -> Column:
    """The values, or the offsets of variable-length ones. Under a null they are arbitrary."""
    return np.frombuffer(array.buffers()[1], dtype, array.offset + len(array) + extra)[array.offset :]


def with_nulls_as(array: pa.Array, values: Column, null: float) -> Column:
    if not array.null_count:
        return values
    valid = np.unpackbits(np.frombuffer(array.buffers()[0], np.uint8), bitorder="little")
    return np.where(valid[array.offset : array.offset + len(array)], values, null)


def floats_of(array: pa.Array) -> Floats:
    kind = "f" if pa.types.is_floating(array.type) else "i" if pa.types.is_signed_integer(array.type) else "u"
    return widened(with_nulls_as(array, view(array, f"{kind}{array.type.bit_width // 8}"), np.nan))


def texts_of(array: pa.DictionaryArray) -> Distinct:
    """Of texts with no null among them."""
    words = array.dictionary
    texts = PackedTexts(bytes(words.buffers()[2] or b""), view(words, np.int32, extra=1))
    return Distinct(texts, view(array.indices, np.int32))
