"""Treat a nest of dataclasses, tuples and arrays as one vector, so that any set of sums can be added or masked."""

import dataclasses
from collections.abc import Iterator
from typing import Any, TypeVar

import numpy as np

from kmrelay_engine.arrays import Floats

Sums = TypeVar("Sums")


def _leaves(sums: Any) -> Iterator[Floats]:
    if dataclasses.is_dataclass(sums):
        for field in dataclasses.fields(sums):
            yield from _leaves(getattr(sums, field.name))
    elif isinstance(sums, tuple):
        for item in sums:
            yield from _leaves(item)
    elif sums is not None:
        yield np.asarray(sums, dtype=np.float64)


def size(sums: object) -> int:
    return sum(leaf.size for leaf in _leaves(sums))


def is_like(sums: Any, model: Any) -> bool:
    """Whether two nests have the same parts, in the same shapes."""
    if dataclasses.is_dataclass(model):
        names = [field.name for field in dataclasses.fields(model)]
        return type(sums) is type(model) and all(is_like(getattr(sums, name), getattr(model, name)) for name in names)
    if isinstance(model, tuple):
        return isinstance(sums, tuple) and len(sums) == len(model) and all(map(is_like, sums, model))
    return sums is None if model is None else sums is not None and np.shape(sums) == np.shape(model)


def flatten(sums: object) -> Floats:
    return np.concatenate([np.zeros(0), *(leaf.ravel() for leaf in _leaves(sums))])


def unflatten(vector: Floats, like: Sums) -> Sums:
    """The inverse of `flatten`, taking the structure from `like`."""
    used = 0

    def fill(part: Any) -> Any:
        nonlocal used
        if part is None:
            return None
        if dataclasses.is_dataclass(part) and not isinstance(part, type):
            return type(part)(*(fill(getattr(part, field.name)) for field in dataclasses.fields(part)))
        if isinstance(part, tuple):
            return tuple(fill(item) for item in part)
        start, used = used, used + np.size(part)
        return vector[start:used].reshape(part.shape) if isinstance(part, np.ndarray) else float(vector[start])

    filled: Sums = fill(like)
    return filled


def add(first: Sums, second: Sums) -> Sums:
    return unflatten(flatten(first) + flatten(second), first)
