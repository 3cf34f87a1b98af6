"""CSV that a spreadsheet opens as it was meant, and never runs."""

import csv
import io
from collections.abc import Iterable
from typing import BinaryIO

_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


def write_csv(file: BinaryIO, rows: Iterable[Iterable[object]]) -> None:
    """Pass numbers as numbers: text that could start a formula gets a leading apostrophe. None is an empty cell."""
    text = io.TextIOWrapper(file, encoding="utf-8-sig", errors="backslashreplace", newline="")  # Excel needs the BOM
    # Quoting all text keeps a cell whole in spreadsheets that split on semicolons or tabs.
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows(map(_inert, row) for row in rows)
    text.detach()


def _inert(cell: object) -> object:
    if isinstance(cell, str) and (cell.lstrip().startswith(_FORMULA_STARTS) or cell.startswith(("\t", "\r", "\n"))):
        return "'" + cell
    return cell
