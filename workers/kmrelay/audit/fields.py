"""Lay out a message field by field: a note from the glossary, and the values with labels on them.

A note's `axes` name an array's dimensions. With `parts` they say what a list of records runs over, and "key" stands
for a table of records by name. "#term" says that the values are numbers of terms, and likewise for other axes.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from kmrelay.audit.labels import TIME_AXES, Labels
from kmrelay_protocol.design import Design
from kmrelay_protocol.notes import Note
from kmrelay_protocol.study import Study

_COLUMNS = 8  # fits a printed page and a terminal
_ROW_WIDTH = 72  # characters of cells, for the same reason
_MOST_VALUES = 640
_MOST_CURVE_POINTS = 24
_MOST_TEXT = 2000
_UNKNOWN = "This version of kmrelay does not know this field. A newer one may explain it."
_NAMING = ("name", "arm", "term", "reason", "column", "time", "to")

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


def explain(
    content: Mapping[str, Any], notes: Mapping[str, Note], study: Study | None, plan: object = None
) -> list[Field]:
    """`content` is decoded JSON of any shape: a field without a note is shown too, never hidden.

    `plan` is the decoded plan of the pass, where `content` lacks it. Each meaning is given only the first time.
    """
    plan = plan or content.get("plan")
    labels = Labels(Design(study) if study else None, plan if isinstance(plan, dict) else {})
    fields, said = [], set()
    for field in _walk(content, notes, labels, "", 0):
        fields.append(replace(field, meaning="") if (field.title, field.meaning) in said else field)
        said.add((field.title, field.meaning))
    return fields


def _walk(
    content: Mapping[str, Any], notes: Mapping[str, Note], labels: Labels, prefix: str, depth: int
) -> Iterator[Field]:
    labels = replace(labels, steps=content.get("knots"))
    for key, value in content.items():
        note = _note(notes, key)
        field, axes = Field(prefix + key, depth, note.title, note.meaning), note.axes.split()
        if note.parts and (nested := list(_nested(field, note, value, labels))):
            yield from nested
        elif axes[-1:] == ["period"] and (rows := _spread(value, axes[:2], labels)):
            yield field
            for place, name, sums in rows:
                part = Field(_at(field.path, place), depth + 1, f"The arm {name}", "")
                yield _filled(part, sums, axes[2:], labels.of_periods(*place))
        else:
            yield _filled(field, value, axes, labels)


def _note(notes: Mapping[str, Note], key: str) -> Note:
    return notes.get(key) or Note(key, _UNKNOWN)


def _at(path: str, place: Sequence[object]) -> str:
    return path + "".join(f"[{each}]" for each in place)


def _nested(field: Field, note: Note, value: Any, labels: Labels) -> Iterator[Field]:
    """Nothing, if the value is not made of records."""
    axes, deeper = ["arm"] if note.per_arm else note.axes.split(), field.depth + 1
    if isinstance(value, dict) and value and axes == ["key"]:
        for key, part in value.items():
            each = replace(note, title=f"{note.title}: {key}", axes="")
            yield from _walk({key: part}, {key: each}, labels, f"{field.path}.", field.depth)
    elif isinstance(value, dict) and axes == ["point"] and (points := _by_row(value)):
        yield _as_table(field, note, points, labels, _MOST_CURVE_POINTS)
    elif isinstance(value, dict) and value:
        yield field
        yield from _walk(value, note.parts, labels, f"{field.path}.", deeper)
    elif (rows := _spread(value, axes or ["record"], labels)) and all(isinstance(row[2], dict) for row in rows):
        if not axes and all(_is_flat(record, note.parts) for record in value):
            yield _as_table(field, note, value, labels, _MOST_VALUES)
            return
        for place, name, record in rows:
            name = name if axes else _name_of(record) or name
            title = f"{note.title}{' of the arm' if axes[:1] == ['arm'] else ':'} {name}"
            yield replace(field, path=_at(field.path, place), title=title)
            own = labels.of_subgroup(place[0]) if axes == ["subgroup"] else labels
            yield from _walk(record, note.parts, own, f"{_at(field.path, place)}.", deeper)


def _spread(value: Any, axes: Sequence[str], labels: Labels) -> list[tuple[tuple[int, ...], str, Any]]:
    """The place, name and value of each item of nested lists. Empty unless they are as deep as the axes."""
    rows: list[tuple[tuple[int, ...], str, Any]] = [((), "", value)]
    for axis in axes:
        if not all(isinstance(items, list) and items for _, _, items in rows):
            return []
        rows = [
            ((*place, number), f"{name}, {label}" if place else label, item)
            for place, name, items in rows
            for number, (label, item) in enumerate(zip(labels.along(axis, len(items)), items, strict=True))
        ]
    return rows


def _name_of(record: Mapping[str, Any]) -> str:
    return next((as_text(record[key]) for key in _NAMING if key in record), "")


def _by_row(columns: Mapping[str, Any]) -> list[dict[str, Any]]:
    if not all(isinstance(each, list) for each in columns.values()) or len(set(map(len, columns.values()))) != 1:
        return []
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _is_flat(record: Mapping[str, Any], notes: Mapping[str, Note]) -> bool:
    return all(
        _is_flat(value, _note(notes, key).parts)
        if isinstance(value, dict)
        else not isinstance(value, list) or _note(notes, key).axes == "arm"
        for key, value in record.items()
    )


def _cells(record: Mapping[str, Any], notes: Mapping[str, Note], labels: Labels) -> Iterator[tuple[str, Note, Any]]:
    for key, value in record.items():
        note = _note(notes, key)
        if isinstance(value, dict) and value:
            yield from (
                (f"{note.title}: {name.lower()}", note, cell) for name, _, cell in _cells(value, note.parts, labels)
            )
        elif isinstance(value, list) and value:
            yield from ((f"{note.title}, {arm}", note, cell) for _, arm, cell in _spread(value, ["arm"], labels))
        else:
            yield note.title, note, value


def _as_table(field: Field, note: Note, records: Sequence[Mapping[str, Any]], labels: Labels, most: int) -> Field:
    """A column for each record. What the rows mean joins the field's own meaning."""
    columns, meanings = [], dict[str, str]()
    for record in records[:most]:
        cells = list(_cells(record, note.parts, labels))
        columns.append({name: _abridged(value, 80) for name, _, value in cells})
        meanings |= {part.title: f"{part.title}: {part.meaning[:1].lower()}{part.meaning[1:]}" for _, part, _ in cells}
    names = dict.fromkeys(name for column in columns for name in column)
    rows = [[name, *(column.get(name, "") for column in columns)] for name in names] or [["none"]]
    meaning = " ".join([note.meaning, *meanings.values()])
    return replace(field, meaning=meaning, text=_left_out(len(records) - len(columns)), tables=_in_blocks(rows))


def _filled(field: Field, value: Any, axes: Sequence[str], labels: Labels) -> Field:
    if axes and axes[0].startswith("#"):
        value = labels.named(axes[0][1:], value)
    elif axes == ["term"] and isinstance(value, dict) and value:
        return replace(
            field, tables=_in_blocks([["", *value], ["", *(_abridged(each, 80) for each in value.values())]])
        )
    elif axes and (array := _array(value, len(axes))) is not None:
        return _tabulated(field, array, axes, labels)
    return replace(field, text=_abridged(value, 80 if field.path == "masked" else _MOST_TEXT))


def _array(value: object, dimensions: int) -> np.ndarray[Any, Any] | None:
    try:
        array = np.array(value, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        return None
    return array if array.ndim == dimensions and array.size else None


def _tabulated(field: Field, array: np.ndarray[Any, Any], axes: Sequence[str], labels: Labels) -> Field:
    design, last = labels.design, axes[-1]
    *leading, heads = (labels.along(axis, size) for axis, size in zip(axes, array.shape, strict=True))
    names, rows = [", ".join(each) for each in product(*leading)], array.reshape(-1, array.shape[-1])
    per_step = last == "period" and design is not None and design.exact
    columns = (
        np.flatnonzero(rows.any(axis=0))
        if per_step or last in ("step", "octave", "concern", "magnitude")
        else np.arange(len(heads))
    )
    if not len(columns):
        return replace(field, text="all zero")
    shown, corner = columns[:_MOST_VALUES], design.study.outcome.unit if design and last in TIME_AXES else ""
    table = [[corner, *(heads[column] for column in shown)]]
    table += [[name, *map(as_text, row[shown].tolist())] for name, row in zip(names, rows, strict=True)]
    return replace(field, text=_left_out(len(columns) - len(shown)), tables=_in_blocks(table))


def _in_blocks(table: Table) -> list[Table]:
    """A wide table as several narrow ones, each with the first column."""
    blocks: list[list[int]] = [[]]
    width = 0
    for column in range(1, len(table[0])):
        needed = max(len(row[column]) for row in table)
        if blocks[-1] and (len(blocks[-1]) == _COLUMNS or width + needed > _ROW_WIDTH):
            blocks.append([])
            width = 0
        blocks[-1].append(column)
        width += needed
    return [[[row[0], *(row[column] for column in block)] for row in table] for block in blocks]


def _left_out(columns: int) -> str:
    return f"The log holds {columns:,} more columns." if columns else ""


def _abridged(value: object, most: int) -> str:
    text = as_text(value)
    return text if len(text) <= most else f"{text[:most]}… (the log holds all {len(text):,} characters)"


def as_text(value: object, nested: bool = False) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.0f}" if 1e4 <= abs(value) < 1e12 else f"{value:.{5 if abs(value) >= 1 else 3}g}"
    if isinstance(value, list | dict) and value:
        if isinstance(value, dict):
            text = "; ".join(f"{key}: {as_text(item, True)}" for key, item in value.items())
        else:
            text = ", ".join(as_text(item, True) for item in value)
        return f"({text})" if nested else text
    return "none" if value in (None, "", [], {}) else str(value)
