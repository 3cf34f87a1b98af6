"""Text in aligned columns under a line of dashes, as database clients print it, recast as tab-separated text."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise

from kmrelay.data.rows import REMARK

_DASHES = re.compile(r"-+( +-+)+ *\n?")


def column_starts(lines: Sequence[str]) -> list[int] | None:
    """Where the dashes under a header begin. A line that only looks so has words across its gaps."""
    for header, rule in pairwise(lines):
        if _DASHES.fullmatch(rule):
            starts = [dashes.start() for dashes in re.finditer("-+", rule)]
            if (cells := _cut(header.rstrip("\n"), starts)) and all(cells):
                return starts
    return None


def as_tab_separated(blocks: Iterator[bytes], starts: list[int]) -> Iterator[bytes]:
    """Line for line. What does not keep to the columns stays as it is, to be skipped or refused like any such row."""
    for block in blocks:
        lines = block.decode(errors="surrogateescape").split("\n")
        yield "\n".join(_recast(line, starts) for line in lines).encode(errors="surrogateescape")


def _recast(line: str, starts: list[int]) -> str:
    cells = _cut(line, starts)
    if not cells or not any(cells) or (REMARK.fullmatch(line.strip()) and "  " not in line.strip()):
        return line.replace("\t", " ")
    return "\t".join('"{}"'.format(cell.replace('"', '""')) if '"' in cell else cell for cell in cells)


def _cut(line: str, starts: list[int]) -> list[str] | None:
    line = line.expandtabs()
    if any(line[start - 1 : start].strip() for start in starts[1:]):
        return None
    return [line[start:end].strip() for start, end in zip(starts, [*starts[1:], None], strict=True)]
