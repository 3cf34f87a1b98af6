"""Lay out a message field by field: a note from the glossary, and the values with labels on them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from kmrelay_protocol.design import KIND_NAMES, Design
from kmrelay_protocol.notes import Note
from kmrelay_protocol.study import Study

_COLUMNS = 8  # fits a printed page and a terminal
_MOST_VALUES = 640
_MOST_TEXT = 2000
_UNKNOWN = "This version of kmrelay does not know this field. A newer one may explain it."
_FIXED_LABELS = {
    "power": ("patients", "their weights", "squared weights"),
    "weight": ("weights", "squared weights"),
    "exit": ("events", "last seen"),
    "analysis": ("unweighted", "weighted"),
    "moment": ("sums", "sums of squares"),
    "site_score": ("chi-squared", "sites", "information"),
    "curve": ("without the event", "still followed"),
}

Table = list[list[str]]
"""The first row and the first column are labels."""


@dataclass(frozen=True)
class Field:
    """A heading for the deeper fields after it, if it has neither text nor tables."""

    path: str
    depth: int
    title: str
    meaning: str
    text: str = ""
    tables: Sequence[Table] = ()


def explain(content: Mapping[str, Any], notes: Mapping[str, Note], study: Study | None) -> list[Field]:
    """`content` is decoded JSON of any shape: a field without a note is shown too, never hidden."""
    return list(_walk(content, notes, study, "", 0))


def _walk(
    content: Mapping[str, Any], notes: Mapping[str, Note], study: Study | None, prefix: str, depth: int
) -> Iterator[Field]:
    for key, value in content.items():
        note, path = notes.get(key) or Note(key, _UNKNOWN), prefix + key
        if note.parts and value and isinstance(value, dict):
            yield Field(path, depth, note.title, note.meaning)
            yield from _walk(value, note.parts, study, f"{path}.", depth + 1)
        elif note.per_arm and _are_records(value):
            for arm, (label, part) in enumerate(zip(_labels("arm", len(value), study, {}), value, strict=True)):
                yield Field(f"{path}[{arm}]", depth, f"{note.title} of the arm {label}", note.meaning)
                yield from _walk(part, note.parts, study, f"{path}[{arm}].", depth + 1)
        elif note.parts and _are_records(value):
            yield Field(path, depth, note.title, note.meaning)
            yield from _walk(_by_column(value), note.parts, study, f"{path}[].", depth + 1)
        elif note.axes and (array := _array(value, len(note.axes.split()))) is not None:
            yield Field(path, depth, note.title, note.meaning, *_tabulate(array, note.axes.split(), study, content))
        else:
            yield Field(path, depth, note.title, note.meaning, _abridged(value, 80 if key == "masked" else _MOST_TEXT))


def _are_records(value: object) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(item, dict) for item in value)


def _by_column(records: list[dict[str, Any]]) -> dict[str, Any]:
    """Rows become one record of lists, so that each field is explained once."""
    keys = dict.fromkeys(key for record in records for key in record)
    return {key: [record.get(key) for record in records] for key in keys}


def _array(value: object, dimensions: int) -> np.ndarray[Any, Any] | None:
    try:
        array = np.array(value, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        return None
    return array if array.ndim == dimensions and array.size else None


def _tabulate(
    array: np.ndarray[Any, Any], axes: list[str], study: Study | None, siblings: Mapping[str, Any]
) -> tuple[str, list[Table]]:
    *leading, heads = (_labels(axis, size, study, siblings) for axis, size in zip(axes, array.shape, strict=True))
    names, rows = [", ".join(labels) for labels in product(*leading)], array.reshape(-1, array.shape[-1])
    columns = np.flatnonzero(rows.any(axis=0)) if axes[-1] in ("step", "octave") else np.arange(len(heads))
    corner = study.outcome.unit if study and axes[-1] in ("step", "knot") else ""
    shown = columns[:_MOST_VALUES]
    tables = [
        [[corner, *(heads[column] for column in block)]]
        + [[name, *map(_text, row[block].tolist())] for name, row in zip(names, rows, strict=True)]
        for block in (shown[start : start + _COLUMNS] for start in range(0, len(shown), _COLUMNS))
    ]
    left_out = len(columns) - len(shown)
    return f"The log holds {left_out:,} more columns." if left_out else "" if tables else "all zero", tables


def _labels(axis: str, size: int, study: Study | None, siblings: Mapping[str, Any]) -> Sequence[str]:
    labels: Sequence[str] = _FIXED_LABELS.get(axis, ())[:size]
    if axis == "octave":
        labels = [f"× {2.0 ** (octave - size // 2):.3g}" for octave in range(size)]
    elif axis == "bin":
        labels = [f"to {(number + 1) / size:g}" for number in range(size)]
    elif study and axis in ("arm", "term", "exclusion", "kind"):
        design = Design(study)
        kinds = [KIND_NAMES[kind] for kind in design.kinds]
        labels = {"arm": study.arms, "term": design.term_names, "exclusion": design.exclusions, "kind": kinds}[axis]
    elif study and axis == "landmark":
        labels = [f"at {_text(time)}" for time in study.landmarks]
    elif study and axis in ("knot", "step"):
        steps = np.arange(size) if axis == "step" else _array(siblings.get("knots"), 1)
        times = () if steps is None else steps.clip(0, study.grid.last) * study.outcome.resolution
        labels = [f"{'to ' * (axis == 'knot')}{_text(min(time, study.outcome.horizon))}" for time in times]
    return labels if len(labels) == size else [f"no. {number + 1}" for number in range(size)]


def _abridged(value: object, most: int) -> str:
    text = _text(value)
    return text if len(text) <= most else f"{text[:most]}… (the log holds all {len(text):,} characters)"


def _text(value: object, nested: bool = False) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.0f}" if 1e4 <= abs(value) < 1e12 else f"{value:.{5 if abs(value) >= 1 else 3}g}"
    if isinstance(value, list | dict) and value:
        if isinstance(value, dict):
            text = "; ".join(f"{key}: {_text(item, True)}" for key, item in value.items())
        else:
            text = ", ".join(_text(item, True) for item in value)
        return f"({text})" if nested else text
    return "none" if value in (None, "", [], {}) else str(value)
