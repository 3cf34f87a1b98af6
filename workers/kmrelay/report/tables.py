"""What a table that people read is made of, on the page and in the terminal."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from kmrelay.report import digits
from kmrelay.report.counts import WITHHELD, Count
from kmrelay.report.digits import MISSING, Cell
from kmrelay.report.view import View
from kmrelay_protocol.result import Analysis

Row = tuple[str, list[Cell]]
Group = tuple[str, list[Row]]


@dataclass(frozen=True)
class Table:
    title: str
    head: tuple[str, ...]
    groups: list[Group]
    note: str


def count_text(count: Count, places: int = 0) -> str:
    return count if isinstance(count, str) else digits.fixed(count, places)


def hidden_note(view: View, texts: Iterable[str]) -> str:
    marks = {f"<{view.min_count}": "a small count, suppressed", WITHHELD: "withheld, as it would reveal a small count"}
    present = set(texts)
    return " ".join(f"{mark}: {meaning}." for mark, meaning in marks.items() if mark in present)


def at_risk_note(view: View) -> str:
    if view.record.definition.min_cell:
        return "Numbers at risk are upper bounds, which move by whole periods of time."
    return "" if view.exact else "Numbers at risk are approximate: they are read from smoothed curves."


def columns(view: View) -> tuple[str, ...]:
    return ("Unweighted", "Weighted") if view.record.weighted else ("Estimate",)


def across(view: View, label: str, cell: Callable[[Analysis], Cell]) -> Row:
    return label, [cell(analysis) for analysis in view.analyses.values()]


def table(view: View, title: str, head: tuple[str, ...], groups: list[Group], notes: list[str]) -> Table:
    texts = {text for _, rows in groups for _, cells in rows for cell in cells for text in cell}
    notes = [*notes, hidden_note(view, texts), f"{MISSING}: cannot be estimated." if MISSING in texts else ""]
    return Table(title, head, groups, " ".join(filter(None, notes)))
