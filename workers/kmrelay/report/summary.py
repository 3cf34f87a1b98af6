"""A result in a screenful of plain text."""

import textwrap
import unicodedata

from kmrelay.report import cohort_tables, estimate_tables, strips, tables, words
from kmrelay.report.digits import Cell
from kmrelay.report.tables import Row
from kmrelay.report.view import View, one_line, shortened
from kmrelay.text.prose import counted

_WIDTH = 88
_MOST_LANDMARKS = 6


def summary(view: View) -> str:
    record, landmarks, patients = view.record, estimate_tables.landmarks(view), cohort_tables.patients(view)
    passes = counted(record.passes, "pass", "passes")
    threshold = f" with min_cell {record.definition.min_cell}" if record.definition.min_cell else ""
    about = f"{view.sites}, method {record.method}{threshold}, {passes}"
    counts = [row for _, rows in patients.groups for row in rows if row[0] not in ("Sum of weights", "Weighted events")]
    columns = len(view.analyses)
    rows: list[Row] = [(f"{view.quantity} ({view.level} CI)", [(text, "") for text in landmarks.head[1 : columns + 1]])]
    for name, marks in landmarks.groups:
        rows += [(f"  {name}", [])] * bool(name)
        rows += [(f"    {time}", cells[:columns]) for time, cells in marks[-_MOST_LANDMARKS:]]
    for arm, label in enumerate(view.labels[1:], start=1):
        time, last = estimate_tables.risk_contrasts(view, arm)[0][-1]
        first = [(f"Risk difference, points, {time}", last)] * view.ratio_misleads
        rows += [("", []), (f"{label} against {view.labels[0]}", [])]
        rows += [(f"  {name}", cells) for name, cells in (*first, *estimate_tables.overall_effects(view, arm))]
    omitted = len(landmarks.groups[0][1]) - _MOST_LANDMARKS
    notes = (
        tables.hidden_note(view, (text for _, cells in counts for text, _ in cells)),
        f"The report also has the first {counted(omitted, 'landmark')}." if omitted > 0 else "",
        estimate_tables.marks_note(label for label, _ in rows),
        *(f"Rows left out: {text}." for text in [_left_out(view)] if text),
    )
    blocks = [
        f"{_wrapped(record.study)}\n{about}",
        _wrapped(words.finding(view)),
        _aligned([("", [(text, "") for text in patients.head[1:]]), *counts], right=True),
        _aligned(rows, right=False),
        *map(_forest, strips.forests(view).values()),
        _wrapped(" ".join(filter(None, notes))),
        *(_wrapped(f"Warning: {warning}") for warning in record.warnings),
    ]
    return "\n\n".join(filter(None, blocks))


def _left_out(view: View) -> str:
    _, *reasons, _ = cohort_tables.flow_counts(view)
    return "; ".join(f"{tables.count_text(n)}, {why.removeprefix('Left out: ')}" for why, n in reasons if n)


def _forest(chart: strips.StripChart) -> str:
    rows: list[Row] = [
        (f"{'  ' * (1 + bool(place and row.cells))}{row.label}", row.cells[-1:]) for place, row in enumerate(chart.rows)
    ]
    return f"{_wrapped(chart.title)}\n{_aligned(rows, right=False)}"


def _wrapped(text: str) -> str:
    return textwrap.fill(one_line(text), _WIDTH, break_on_hyphens=False)


def _aligned(rows: list[Row], right: bool) -> str:
    """A row without cells is a heading, and sets no width."""
    lines = [[shortened(label, 40 if cells else _WIDTH), *map(_text, cells)] for label, cells in rows]
    widths = [max(map(_width, column)) for column in zip(*(line for line in lines if line[1:]), strict=True)]

    def padded(text: str, column: int) -> str:
        gap = " " * (widths[column] - _width(text))
        return gap + text if right and column else text + gap

    return "\n".join("  ".join(padded(text, column) for column, text in enumerate(line)).rstrip() for line in lines)


def _text(cell: Cell) -> str:
    return f"{cell[0]} ({cell[1]})" if cell[1] else shortened(cell[0], 24)


def _width(text: str) -> int:
    return sum(0 if unicodedata.combining(each) else 1 + (unicodedata.east_asian_width(each) in "WF") for each in text)
