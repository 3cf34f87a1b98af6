"""Excel and OpenDocument workbooks. Rows have the numbers that the spreadsheet shows."""

import re
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from itertools import islice
from pathlib import Path

from python_calamine import CalamineError, CalamineWorkbook, PasswordError, SheetTypeEnum

from kmrelay.data import headers, rows
from kmrelay.data.isolation import read_apart
from kmrelay.data.spelling import as_text, listed, name_key
from kmrelay.data.table import Request, SourceUnavailableError, Table, UnsettledError
from kmrelay_protocol.errors import InputError

_FEWEST_CELLS, _CELLS_PER_BYTE = 1_000_000, 10
_HIDDEN_ROW = re.compile(rb'<(?:\w+:)?(?:row|table-row) [^>]*(?:hidden="(?:1|true)"|visibility="(?:filter|collapse)")')
_CURE = "Delete any stray cells far from the table and any impossible dates, or save the sheet as CSV."


@contextmanager
def open_table(path: Path, request: Request) -> Iterator[Table]:
    yield read_apart(__name__, path, request, _CURE)


def read_table(path: Path, request: Request) -> Table:
    try:
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
            most = max(_FEWEST_CELLS, _CELLS_PER_BYTE * path.stat().st_size)
            name, (number, names) = _choose_sheet(book, request, most)
            cells = _cells(book, name, most)
    except PasswordError:
        raise InputError("the workbook is protected by a password. Save a copy without one.") from None
    except CalamineError as error:
        if "Cell limit" in str(error):
            raise InputError(f"a sheet spans far more cells than a file of this size may. {_CURE}") from None
        raise SourceUnavailableError(f"it is truncated, damaged or not a workbook ({error}). Save it again.") from None
    header = [as_text(cell) for cell in names]
    layout = rows.Layout(header, headers.positions(header, request), len(header))
    numbered = enumerate(cells, 1)
    rows.check_above(list(islice(numbered, number))[:-1], number, layout, request)
    notes = [f"the sheet {name!r}, with the header in row {number}"]
    if _hides_rows(path):
        notes.append("the workbook has rows that are hidden, as by a filter: they are read like any other")
    batches = rows.batches(numbered, layout, request, notes)
    return Table(header, layout.positions, batches, notes, row_word=f"sheet {name!r}, row")


def _cells(book: CalamineWorkbook, name: str, most: int, depth: int | None = None) -> Sequence[Sequence[object]]:
    sheet = book.get_sheet_by_name(name)
    height, width = (end + 1 for end in sheet.end or (0, 0))
    if min(height, depth or height) * width > most:
        raise InputError(
            f"the sheet {name!r} reaches row {height:,} and column {width:,}: over the {most:,} cells that a file of "
            f"this size may span. {_CURE}"
        )
    return sheet.to_python(skip_empty_area=False, nrows=depth)


def _hides_rows(path: Path) -> bool:
    """In the formats that are zipped XML."""
    with suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        for name in filter(re.compile(r"xl/worksheets/[^/]*\.xml|content\.xml").fullmatch, archive.namelist()):
            with archive.open(name) as sheet:
                if any(map(_HIDDEN_ROW.search, iter(partial(sheet.read, 1 << 22), b""))):
                    return True
    return False


def _choose_sheet(book: CalamineWorkbook, request: Request, most: int) -> tuple[str, rows.Row]:
    """The one sheet that has the columns, and its header."""
    names: Sequence[str] = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    if (wanted := request.dataset.sheet) is not None:
        if not (chosen := [name for name in names if name_key(name) == name_key(wanted)]):
            raise UnsettledError(f"there is no sheet {wanted!r}. Set `sheet` to one of: {listed(names)}.")
        names = [wanted] if wanted in chosen else chosen
    found = {}
    for name in names:
        depth = request.dataset.header_row or rows.HEADER_SEARCH_ROWS
        top = _cells(book, name, 2 * most, depth)
        if best := rows.best_header(enumerate(top, 1), request):
            found[name] = best
    if not found:
        raise UnsettledError("the sheet is empty where its header should be. Fill it, or set `sheet` or `header_row`.")
    if len(fitting := [name for name, (score, _) in found.items() if score == len(request.names)]) > 1:
        raise UnsettledError(
            f'several sheets have the study\'s columns: {listed(fitting)}. Choose one, as in sheet = "{fitting[0]}".'
        )
    name = max(found, key=lambda name: found[name][0])
    return name, found[name][1]
