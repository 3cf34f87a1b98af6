"""Treat a nest of dataclasses, tuples and arrays as one vector, so that any set of sums can be added or masked."""

import dataclasses
from collections.abc import Iterable, Sequence
from functools import cache
from itertools import starmap
from typing import Any, TypeVar

import numpy as np

from kmrelay_engine.arrays import Floats

Sums = TypeVar("Sums")


@cache
def _field_names(kind: type) -> tuple[str, ...] | None:
    return tuple(field.name for field in dataclasses.fields(kind)) if dataclasses.is_dataclass(kind) else None


def _parts(sums: Any) -> Sequence[Any] | None:
    """None for an array or a number."""
    if isinstance(sums, tuple):
        return sums
    kind: type = type(sums)
    names = _field_names(kind)
    return None if names is None else [getattr(sums, name) for name in names]


def _leaves(sums: Any, found: list[Floats]) -> list[Floats]:
    if isinstance(sums, np.ndarray):
        found.append(sums.ravel())
    elif (parts := _parts(sums)) is not None:
        for part in parts:
            if part is not None:
                _leaves(part, found)
    elif sums is not None:
        found.append(np.array([sums], dtype=np.float64))
    return found


def size(sums: object) -> int:
    return sum(map(len, _leaves(sums, [])))


def is_like(sums: Any, model: Any) -> bool:
    """Whether two nests have the same parts, in the same shapes."""
    if isinstance(model, np.ndarray):
        return isinstance(sums, np.ndarray) and sums.shape == model.shape
    if (parts := _parts(model)) is None:
        return sums is None if model is None else sums is not None and np.ndim(sums) == 0
    own = _parts(sums) if isinstance(sums, type(model)) else None
    return own is not None and len(own) == len(parts) and all(map(is_like, own, parts))


def flatten(sums: object) -> Floats:
    return np.concatenate(_leaves(sums, [np.zeros(0)]), dtype=np.float64)


def unflatten(vector: Floats, like: Sums) -> Sums:
    """The inverse of `flatten`, taking the structure from `like`."""
    used = 0

    def fill(part: Any) -> Any:
        nonlocal used
        if part is None:
            return None
        if (parts := _parts(part)) is not None:
            return _rebuilt(part, map(fill, parts))
        start, used = used, used + np.size(part)
        return vector[start:used].reshape(part.shape) if isinstance(part, np.ndarray) else float(vector[start])

    filled: Sums = fill(like)
    return filled


def add(first: Sums, second: Sums) -> Sums:
    if (parts := _parts(first)) is not None:
        total: Sums = _rebuilt(first, starmap(add, zip(parts, _parts(second) or (), strict=True)))
        return total
    assert is_like(second, first)
    return first if first is None else first + second  # type: ignore[operator]


def _rebuilt(like: Any, parts: Iterable[Any]) -> Any:
    return tuple(parts) if isinstance(like, tuple) else type(like)(*parts)
