"""Excel and OpenDocument workbooks. Rows have the numbers that the spreadsheet shows."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

from python_calamine import CalamineError, CalamineWorkbook, PasswordError, SheetTypeEnum

from kmrelay.data import headers, rows
from kmrelay.data.spelling import as_text, listed, name_key
from kmrelay.data.table import Request, Table, UnsettledError
from kmrelay_protocol.errors import InputError


@contextmanager
def open_table(path: Path, request: Request) -> Iterator[Table]:
    try:
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
            name, (number, names) = _choose_sheet(book, request)
            cells = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    except PasswordError:
        raise InputError("the workbook is protected by a password. Save a copy without one.") from None
    except CalamineError as error:
        raise InputError(
            f"it is truncated, damaged or not a workbook ({error}). Save it again; unpack a zip archive first."
        ) from None
    header = [as_text(cell) for cell in names]
    layout = rows.Layout(header, headers.positions(header, request), len(header))
    numbered = enumerate(cells, 1)
    rows.check_above(list(islice(numbered, number))[:-1], number, layout, request)
    notes = [f"the sheet {name!r}, with the header in row {number}"]
    batches = rows.batches(numbered, layout, request, notes)
    yield Table(header, layout.positions, batches, notes, row_word=f"sheet {name!r}, row")


def _choose_sheet(book: CalamineWorkbook, request: Request) -> tuple[str, rows.Row]:
    """The one sheet that has the columns, and its header."""
    names: Sequence[str] = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    if (wanted := request.dataset.sheet) is not None:
        if not (chosen := [name for name in names if name_key(name) == name_key(wanted)]):
            raise UnsettledError(f"there is no sheet {wanted!r}. Set `sheet` to one of: {listed(names)}.")
        names = [wanted] if wanted in chosen else chosen
    found = {}
    for name in names:
        depth = request.dataset.header_row or rows.HEADER_SEARCH_ROWS
        top = book.get_sheet_by_name(name).to_python(skip_empty_area=False, nrows=depth)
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
