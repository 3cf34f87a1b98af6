"""Tell a table's patients from what people put around them: titles, blank rows, repeated headers, notes and totals."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

from kmrelay.data import headers
from kmrelay.data.dataset import MOST_FOOTER_ROWS
from kmrelay.data.spelling import as_text, name_key, shown, tidy
from kmrelay.data.table import Batch, Request, UnfinishedError, UnsettledError, distinct
from kmrelay_protocol.errors import InputError

Row = tuple[int, Sequence[object]]
"""A row's number and its cells."""

HEADER_SEARCH_ROWS = 100
_BATCH_ROWS = 20_000
_RULE = re.compile(r"[-=+:]*")
_NUMBER_OR_DATE = re.compile(r"-?\d[\d.,/: T-]*|\d\d?[ -]?[A-Za-z]{3}[ -]?\d\d[\d: ]*")
REMARK = re.compile(r"#+ .*|```|\* .*|\(?(\d+|no) (rows?|records?)\b.*|SQL>.*|[^\W\d][\w ]*: .*", re.IGNORECASE)
_PROSE = re.compile(r"[^\W\d]{2}.* \S")
_TOTAL = re.compile(r"(grand )?(totals?|totale|totaal|sum|summe|somme|suma|gesamt|mean|average|итого|合计|合計):?")


@dataclass(frozen=True)
class Layout:
    """Every row must have `width` cells. That exceeds the header's where rows end in a delimiter and it does not."""

    header: Sequence[str]
    positions: Sequence[int]
    width: int


def best_header(rows: Iterable[Row], request: Request) -> tuple[int, Row] | None:
    """The first row with the most requested names, and how many it has."""
    best: tuple[tuple[int, int], Row] | None = None
    for number, cells in rows:
        if request.dataset.header_row in (None, number) and (filled := _filled(cells)):
            score = (sum(map(bool, headers.candidates(cells, request))), len(filled))
            if best is None or score > best[0]:
                best = score, (number, cells)
            if score[0] == len(request.names):
                break
    return best and (best[0][0], best[1])


def check_above(above: Iterable[Row], header_row: int, layout: Layout, request: Request) -> None:
    """Sorting a sheet can move its header down among the patients, who must not pass for a title."""
    above = [(number, cells) for number, cells in above if _filled(cells)] if request.dataset.header_row is None else []
    if all(as_text(cells[0]).startswith("#") for _, cells in above) and not (
        above and looks_like_data(above[0][1], layout)
    ):
        return  # comments, such as cBioPortal's lines of types and priorities
    for number, cells in above:
        if looks_like_data(cells, layout):
            raise UnsettledError(
                f"the header is in row {header_row}, but row {number} above it looks like data. "
                f"Move the header to the top or, to skip all above it, set header_row = {header_row}."
            )


def looks_like_data(cells: Sequence[object], layout: Layout) -> bool:
    if len(cells) <= max(layout.positions):
        return False
    texts = [tidy(as_text(cells[place])) for place in layout.positions]
    return all(texts[:2]) and _NUMBER_OR_DATE.fullmatch(texts[0]) is not None


@lru_cache(maxsize=4096)
def may_be_filler(value: object, name: str) -> bool:
    """A row can be skipped only if this holds for each of its requested cells."""
    key = name_key(as_text(value))
    return _RULE.fullmatch(key) is not None or key == name_key(name)


def batches(items: Iterable[Row | Batch], layout: Layout, request: Request, notes: list[str]) -> Iterator[Batch]:
    """Rows become batches. A batch among `items` is known to hold only patients, and never ends the table."""
    held: list[Row] = []
    skipped: dict[str, int] = {}
    first = layout.positions[0]
    is_first = True
    for item in items:
        if isinstance(item, Batch):
            yield from _batch(held, layout)
            yield item
            held, is_first = [], False
            continue
        cells = item[1]
        unusual = len(cells) != layout.width or may_be_filler(cells[first], layout.header[first])
        if unusual and (kind := _filler(cells, layout, is_first)):
            skipped[kind] = skipped.get(kind, 0) + 1
            continue
        held.append(item)
        is_first = False
        if len(held) > _BATCH_ROWS + 2 * MOST_FOOTER_ROWS:
            yield from _batch(held[:_BATCH_ROWS], layout)
            del held[:_BATCH_ROWS]
    notes.extend(f"{kind} skipped: {count:,}" for kind, count in skipped.items())
    end = _end_of_patients(held, layout, request)
    notes.extend(f"row {number} skipped as a footer: {shown(_filled(cells)[0])}" for number, cells in held[end:])
    yield from _batch(held[:end], layout, is_last=True)


def _filled(cells: Sequence[object]) -> list[str]:
    return [text for cell in cells if (text := tidy(as_text(cell)))]


def _filler(cells: Sequence[object], layout: Layout, is_first: bool) -> str | None:
    filled = _filled(cells)
    if not filled:
        return "blank rows"
    if all(map(_RULE.fullmatch, filled)) and max(map(len, filled)) >= (2 if is_first else 4):  # -- can mean missing
        return "ruled lines"
    if len(cells) == 1 and filled[0].startswith("# "):
        return "comment lines"
    if list(map(name_key, filled)) == list(map(name_key, _filled(layout.header))):
        return "repeated headers"
    return None


def _end_of_patients(rows: list[Row], layout: Layout, request: Request) -> int:
    if (footer_rows := request.dataset.footer_rows) is not None:
        return max(len(rows) - footer_rows, 0)
    end = start = len(rows)
    while start > max(len(rows) - MOST_FOOTER_ROWS, 0) and _is_text(rows[start - 1][1], layout):
        start -= 1
        # A lone name could be a patient's row with all else lost, unless a blank row sets it apart.
        apart = start > 0 and rows[start][0] > rows[start - 1][0] + 1
        if apart or (end == start + 1 and REMARK.fullmatch(_filled(rows[start][1])[0])):
            end = start
    if end:
        number, cells = rows[end - 1]
        label = _filled(cells)[0]
        usual = any(label in _filled(other) for _, other in rows[max(end - MOST_FOOTER_ROWS, 0) : end - 1])
        place = [tidy(as_text(cell)) for cell in cells].index(label)
        if _TOTAL.fullmatch(label.casefold()) and not usual and place not in layout.positions[1 : len(request.names)]:
            raise UnsettledError(
                f"row {number} begins with {shown(label)} and looks like a row of totals. Remove it, or set "
                f"footer_rows = {len(rows) - end + 1}; if it is a patient, set footer_rows = {len(rows) - end}."
            )
    return end


def _is_text(cells: Sequence[object], layout: Layout) -> bool:
    filled = _filled(cells)
    if looks_like_data(cells, layout) or not tidy(as_text(cells[0])):
        return False
    alone = len(filled) == 1 or (len(cells) < layout.width and not any(map(_NUMBER_OR_DATE.fullmatch, filled)))
    return alone and bool(REMARK.fullmatch(filled[0]) or _PROSE.search(filled[0]))


def _batch(rows: list[Row], layout: Layout, *, is_last: bool = False) -> Iterator[Batch]:
    named = len(layout.header)
    for number, cells in rows:
        if len(cells) == layout.width and (layout.width <= named or not _filled(cells[named:])):
            continue
        fact = f"row {number} has {len(cells)} cell(s), but the table has {min(layout.width, named)} columns"
        if len(cells) >= layout.width:
            cure = "Put quotes around any value that holds the delimiter, or export the file again"
            raise InputError(f"{fact}. {cure}{' (from R, with row.names = FALSE)' * (len(cells) == named + 1)}.")
        if is_last and number == rows[-1][0]:
            raise UnfinishedError(
                f"the last row is truncated: {fact}. Copy or export the file again or, "
                "if that row is a footer, count it in `footer_rows`."
            )
        raise UnsettledError(
            f"{fact}. Complete or remove the row or, if it begins a footer, count the footer's rows in `footer_rows`."
        )
    if rows:
        columns = [distinct([cells[place] for _, cells in rows]) for place in layout.positions]
        yield Batch([number for number, _ in rows], columns)
