"""CSV and its kin. Rows are numbered by the line on which they begin."""

import csv
import re
from collections import Counter, deque
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, contextmanager
from itertools import chain, islice, pairwise
from pathlib import Path

from kmrelay.data import aligned, headers, rows
from kmrelay.data.dataset import Dataset
from kmrelay.data.rows import Layout, Row
from kmrelay.data.table import Batch, Cells, Request, SourceUnavailableError, Table, UnsettledError
from kmrelay.data.text_blocks import no_line_ends, read_blocks
from kmrelay_protocol.errors import InputError

_DELIMITERS = ",;\t| "
_SAMPLE_ROWS = 50
_LONGEST_CELL = 1 << 24
MOST_COLUMNS, _MOST_SAMPLED = 20_000, 1 << 23
_PARSERS = 2
_SEP_LINE = re.compile(r'"?sep=([ -~\t])"?[,;\s]*', re.IGNORECASE)


@contextmanager
def open_table(path: Path, request: Request) -> Iterator[Table]:
    csv.field_size_limit(max(csv.field_size_limit(), _LONGEST_CELL))
    notes: list[str] = []
    sample = (request.dataset.header_row or rows.HEADER_SEARCH_ROWS) + _SAMPLE_ROWS
    with closing(read_blocks(path, request.dataset.encoding, notes)) as read:
        blocks: Iterator[bytes] = read
        pieces, lines = _beginning(blocks, sample)
        if not request.dataset.delimiter and (starts := aligned.column_starts(lines)):
            blocks = aligned.as_tab_separated(chain([b"\n".join(pieces)], read), starts)
            pieces, lines = _beginning(blocks, sample)
            notes.append("columns aligned under dashes, read as if tabs parted them")
        _check_shape(lines)
        delimiter, number, header = _find_header(lines, request)
        below = number + sum(cell.count("\n") for cell in header)
        layout = _layout(header, lines[number - 1 :], delimiter, request)
        above = ((index + 1, _cells(lines, index, delimiter)) for index in range(number - 1))
        rows.check_above(above, number, layout, request)
        notes.append(f"text delimited by {delimiter!r}, with the header in row {number}")
        table = Table(layout.header, layout.positions, iter(()), notes, delimiter)
        body = chain([b"\n".join(pieces[below:])], blocks)
        with closing(_items(body, below + 1, layout, table, request.dataset)) as items:
            table.batches = rows.batches(items, layout, request, notes)
            yield table


def _beginning(blocks: Iterator[bytes], sample: int) -> tuple[list[bytes], list[str]]:
    """What was taken from the blocks, split at its first `sample` line ends; and those lines as text."""
    start = b""
    for block in blocks:
        start += block
        if start.count(b"\n") > sample or len(start) > _MOST_SAMPLED:
            break
    pieces = start.split(b"\n", sample)
    return pieces, _lines(start if len(pieces) <= sample else start[: len(start) - len(pieces[-1])])


def _check_shape(lines: Sequence[str]) -> None:
    filled = [line for line in lines if line.strip()]
    if any(len(line) > MOST_COLUMNS < max(map(line.count, _DELIMITERS[:-1])) for line in filled):
        raise no_line_ends(f"a row has over {MOST_COLUMNS:,} cells")
    if len(filled) == 1:
        numbers = re.findall(r"(?<![\w.-])\d+(?:\.\d+)?(?![\w.-])", filled[0])
        if len(numbers) > len(set(numbers)) + 1:  # a header may have numbers, but not the same ones again and again
            raise no_line_ends("its only line holds the patients' values too")


def _lines(block: bytes) -> list[str]:
    *whole, rest = block.decode(errors="surrogateescape").split("\n")
    return [f"{line}\n" for line in whole] + ([rest] if rest else [])


def _records(lines: Iterator[str], delimiter: str, *, strict: bool = False) -> Iterator[list[str]]:
    if delimiter == " ":
        lines = (line.strip(" \n") + "\n" for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _cells(lines: Sequence[str], index: int, delimiter: str) -> list[str]:
    """Each line is tried afresh, so that a stray quote in a title cannot hide the header."""
    try:
        return next(_records(islice(lines, index, None), delimiter))
    except csv.Error:
        return []


def _find_header(lines: Sequence[str], request: Request) -> tuple[str, int, list[str]]:
    if not any(line.strip() for line in lines):
        raise InputError("the file is empty. Export it again; a site with no patients still needs the header row.")
    announced = _SEP_LINE.fullmatch(lines[0])
    found = []
    for delimiter in request.dataset.delimiter or (announced[1] if announced else _DELIMITERS):
        candidates = ((index + 1, _cells(lines, index, delimiter)) for index in range(len(lines)))
        if best := rows.best_header(candidates, request):
            score, (number, cells) = best
            header = list(map(str, cells))
            if score == len(request.names) and delimiter != " ":
                return delimiter, number, header
            # A sentence splits at spaces too, so they count only if nothing else explains the file.
            rank = (score if delimiter != " " or score == len(request.names) else 0, delimiter != " ", len(header))
            found.append((rank, delimiter, number, header))
    if not found:
        raise UnsettledError("there is no header: the row is empty. Add the column names, or correct `header_row`.")
    _, delimiter, number, header = max(found)
    if len(header) == 1:
        if "\0" in lines[0] or lines[0].lstrip().startswith(("<", "{", "[")):
            raise InputError("it is not a table of delimited text. Export it as CSV, or give it its true extension.")
        raise UnsettledError(
            f"no row names the columns {', '.join(request.names)}. Add a header, or set `delimiter` or `header_row`."
        )
    return delimiter, number, header


def _layout(header: list[str], lines: Sequence[str], delimiter: str, request: Request) -> Layout:
    """`lines` begin with the header's."""
    positions = headers.positions(header, request)
    sample = [cells for cells in islice(_records(iter(lines), delimiter), 1, _SAMPLE_ROWS) if "".join(cells).strip()]
    if _has_row_names(header, sample, lines, delimiter):
        return Layout(["", *header], [place + 1 for place in positions], len(header) + 1)
    named = max(place + 1 for place, name in enumerate(header) if name.strip())
    fitting = (len(cells) for cells in sample if len(cells) >= named and not "".join(cells[len(header) :]).strip())
    widths = Counter(fitting)
    return Layout(header, positions, max(widths, key=lambda n: (widths[n], n == len(header)), default=len(header)))


def _has_row_names(header: list[str], sample: list[list[str]], lines: Sequence[str], delimiter: str) -> bool:
    """R's write.table starts each row with its number, and gives that column no name.

    Unquoted, only tabs are trusted: a comma or a space in every row's values would look the same.
    """
    names = [cells[0] for cells in sample if len(cells) == len(header) + 1 and cells[0].isdecimal()]
    if not sample or len(set(names)) < len(sample) or not any(cells[-1].strip() for cells in sample):
        return False
    return delimiter == "\t" or (lines[1].startswith('"') and lines[1].count('"') < 2 * len(header))


def _items(
    blocks: Iterator[bytes], number: int, layout: Layout, table: Table, dataset: Dataset
) -> Generator[Row | Batch]:
    """Plain blocks as batches, parsed a little ahead on other threads; the others, and the last, row by row."""
    delimiter = table.delimiter or ","
    decimals: dict[int, str] = {}
    with ThreadPoolExecutor(_PARSERS) as pool:

        def parsed() -> Iterator[tuple[bytes, list[Cells] | None]]:
            ahead: deque[tuple[bytes, Future[list[Cells] | None] | None]] = deque()
            for index, (block, following) in enumerate(pairwise(chain(filter(None, blocks), [None]))):
                assert block
                job = None
                if following and delimiter != " ":
                    from kmrelay.data.plain_blocks import parse

                    job = pool.submit(parse, block, delimiter, layout, dict(decimals))
                ahead.append((block, job))
                while len(ahead) > (_PARSERS if index and following else 0):
                    block, job = ahead.popleft()
                    yield block, job.result() if job else None

        stream = parsed()
        for block, columns in stream:
            if columns is None:
                number = yield from _row_by_row(block, (later for later, _ in stream), number, layout, table)
                continue
            from kmrelay.data.plain_blocks import settled_decimals

            count = len(columns[0])
            yield Batch(range(number, number + count), columns)
            number += count
            decimals |= settled_decimals(columns, layout, dataset)


def _row_by_row(
    block: bytes, later: Iterator[bytes], number: int, layout: Layout, table: Table
) -> Generator[Row, None, int]:
    """Returns the next row's number. A quoted cell may run on into `later` blocks, which are then read here too."""
    delimiter = table.delimiter or ","
    waiting, taken = deque(_lines(block)), list[str]()

    def feed() -> Iterator[str]:
        while True:
            if not waiting:
                waiting.extend(_lines(next(later, b"")))
            if not waiting:
                raise _unclosed_quote(number, SourceUnavailableError)
            taken.append(waiting.popleft())
            yield taken[-1]

    records = _records(feed(), delimiter)
    while waiting:
        try:
            cells = next(records)
        except csv.Error:
            raise _unclosed_quote(number) from None
        if len(taken) > 1 and _swallows_rows(taken, delimiter, layout):
            raise _unclosed_quote(number)
        if not taken[-1].endswith("\n"):
            table.unfinished_row = number
            table.notes.append(f"the file ends in row {number} with no line end: check that the row is whole")
        yield number, cells
        number += len(taken)
        taken.clear()
    return number


def _swallows_rows(lines: list[str], delimiter: str, layout: Layout) -> bool:
    """Two stray quotes make one cell of all the patients between them."""
    try:
        next(_records((re.sub(r'" +', '"', line) for line in lines), delimiter, strict=True))
    except csv.Error:
        return True
    inner = [line.split(delimiter) for line in lines]
    whole = [len(cells) >= layout.width and rows.looks_like_data(cells, layout) for cells in inner]
    return any(whole[1:-1]) or (whole[-1] and len(inner[0]) >= layout.width)


def _unclosed_quote(number: int, kind: type[InputError] = InputError) -> InputError:
    return kind(
        f'row {number} opens a quote (") that it does not close, so the file is truncated or has a stray quote. '
        "Close or remove the quote, or export the file again."
    )
