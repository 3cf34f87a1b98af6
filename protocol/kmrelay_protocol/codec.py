"""msgpack and JSON for schemas that hold arrays. An array travels as nested lists of finite numbers."""

from typing import Any, TypeVar

import msgspec
import numpy as np

Schema = TypeVar("Schema")


def _to_lists(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise NotImplementedError(type(value).__name__)


def _to_array(_: type, value: Any) -> object:
    array = np.array(value)
    if array.dtype != np.float64 or not np.isfinite(array).all():
        raise ValueError("expected an array of finite numbers")
    return array


def pack(value: object) -> bytes:
    """In the shortest form. Packed directly, a struct's map would be sized for the fields that it omits too."""
    return msgspec.msgpack.encode(msgspec.to_builtins(value, builtin_types=(bytes,), enc_hook=_to_lists))


def unpack(data: bytes, schema: type[Schema]) -> Schema:
    """Raises ValueError unless the bytes fit the schema."""
    try:
        return msgspec.msgpack.decode(data, type=schema, dec_hook=_to_array)
    except (RecursionError, OverflowError) as error:
        raise ValueError(type(error).__name__) from None


def unpack_exactly(data: bytes, schema: type[Schema]) -> Schema:
    """Also refuses any second spelling of the value, so the decoded form in a log accounts for every byte."""
    value = unpack(data, schema)
    if pack(value) != data:
        raise ValueError("not in canonical form")
    return value


def to_json(value: object) -> bytes:
    return msgspec.json.encode(value, enc_hook=_to_lists)


def from_json(data: bytes, schema: type[Schema]) -> Schema:
    try:
        return msgspec.json.decode(data, type=schema, dec_hook=_to_array)
    except RecursionError:
        raise ValueError("nested too deeply") from None
