"""A result in a screenful of plain text."""

import textwrap
import unicodedata

from kmrelay.report import tables, words
from kmrelay.report.digits import Cell
from kmrelay.report.tables import Row
from kmrelay.report.view import View, one_line, shortened
from kmrelay.text.prose import counted

_WIDTH = 88
_MOST_LANDMARKS = 6


def summary(view: View) -> str:
    record, landmarks, patients = view.record, tables.landmarks(view), tables.patients(view)
    passes = counted(record.passes, "pass", "passes")
    about = f"{counted(len(record.sites), 'site')}, method {record.method}, {passes}"
    counts = [row for _, rows in patients.groups for row in rows if row[0] not in ("Sum of weights", "Weighted events")]
    columns = len(view.analyses)
    rows: list[Row] = [(f"{view.quantity} ({view.level} CI)", [(text, "") for text in landmarks.head[1 : columns + 1]])]
    for arm, marks in landmarks.groups:
        rows += [(f"  {arm}", [])] * bool(arm)
        rows += [(f"    {time}", cells[:columns]) for time, cells in marks[-_MOST_LANDMARKS:]]
    if record.unweighted.logrank:
        rows += [("", []), (f"{view.labels[1]} against {view.labels[0]}", [])]
        rows += [(f"  {label}", cells) for label, cells in tables.overall_effects(view)]
    omitted = len(landmarks.groups[0][1]) - _MOST_LANDMARKS
    notes = (
        tables.hidden_note(view, (text for _, cells in counts for text, _ in cells)),
        f"The report also has the first {counted(omitted, 'landmark')}." if omitted > 0 else "",
        "†: past the end of follow-up." if any(label.endswith("†") for label, _ in rows) else "",
    )
    blocks = [
        f"{_wrapped(record.study)}\n{about}",
        _wrapped(words.finding(view)),
        _aligned([("", [(text, "") for text in patients.head[1:]]), *counts], right=True),
        _aligned(rows, right=False),
        _wrapped(" ".join(notes)),
        *(_wrapped(f"Warning: {warning}") for warning in record.warnings),
    ]
    return "\n\n".join(filter(None, blocks))


def _wrapped(text: str) -> str:
    return textwrap.fill(one_line(text), _WIDTH, break_on_hyphens=False)


def _aligned(rows: list[Row], right: bool) -> str:
    """A row without cells is a heading, and sets no width."""
    lines = [[shortened(label, 36 if cells else _WIDTH), *map(_text, cells)] for label, cells in rows]
    widths = [max(map(_width, column)) for column in zip(*(line for line in lines if line[1:]), strict=True)]

    def padded(text: str, column: int) -> str:
        gap = " " * (widths[column] - _width(text))
        return gap + text if right and column else text + gap

    return "\n".join("  ".join(padded(text, column) for column, text in enumerate(line)).rstrip() for line in lines)


def _text(cell: Cell) -> str:
    return f"{cell[0]} ({cell[1]})" if cell[1] else shortened(cell[0], 24)


def _width(text: str) -> int:
    return sum(0 if unicodedata.combining(each) else 1 + (unicodedata.east_asian_width(each) in "WF") for each in text)
