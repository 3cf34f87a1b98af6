"""Entries and explained fields as lines for a terminal."""

import textwrap
from collections.abc import Iterable, Iterator

from kmrelay.audit.contents import read_contents
from kmrelay.audit.entry_wording import describe_entry, withheld_note
from kmrelay.audit.fields import Field
from kmrelay.audit.wording import NEVER_SENT, NOT_FOR_SHARING
from kmrelay_protocol.audit import Record
from kmrelay_protocol.study import Study

_WIDTH = 110


def paragraph(text: str, indent: int = 0) -> str:
    """Line breaks in the text are folded, so another party's words cannot pose as a line of ours."""
    return textwrap.fill(
        text, _WIDTH, initial_indent=" " * indent, subsequent_indent=" " * (indent + 2), break_on_hyphens=False
    )


def entry_lines(record: Record, study: Study | None) -> Iterator[str]:
    entry, contents = record.entry, read_contents(record, study)
    yield paragraph(f"Entry {entry.seq} of {entry.party}: {describe_entry(entry)}")
    facts = {"Time": entry.time, "Study": entry.study_name, "Run": entry.run, "Bytes": entry.size}
    for name, value in (facts | {"Fingerprint (SHA-256)": entry.sha256}).items():
        if value is not None:
            yield paragraph(f"{name}: {value}", 2)
    if contents.header:
        yield "\nThe address label, which the broker can read"
        yield from field_lines(contents.header)
    if entry.content:
        yield f"\nThe content. {contents.meaning}".rstrip()
        yield from field_lines(contents.fields)
    if entry.is_withheld:
        yield "\n" + paragraph(withheld_note(entry))
    if contents.readable:
        yield "\n" + paragraph(contents.readable)
    if contents.own:
        yield from own_contribution_lines(contents.own)
    elif entry.own_contribution_sha256:
        yield "\nThe site's own contribution was never sent in the clear, and is not in this copy of the log."


def field_lines(fields: Iterable[Field]) -> Iterator[str]:
    for field in fields:
        indent = 2 + 2 * field.depth
        yield paragraph(f"{field.title}. {field.meaning}" if field.meaning else field.title, indent)
        for table in field.tables:
            widths = [max(map(len, column)) for column in zip(*table, strict=True)]
            for label, *cells in table:
                row = "  ".join([label.ljust(widths[0]), *map(str.rjust, cells, widths[1:])])
                yield " " * (indent + 4) + row.replace("\n", " ")
        if field.text:
            yield paragraph(f"= {field.text}", indent + 4)


def own_contribution_lines(fields: Iterable[Field]) -> Iterator[str]:
    yield f"\n{NEVER_SENT}\n{NOT_FOR_SHARING}"
    yield from field_lines(fields)
