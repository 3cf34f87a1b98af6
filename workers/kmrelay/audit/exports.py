"""Write a log for others: whole, as JSON Lines that verify, or as a spreadsheet to read."""

from collections.abc import Iterable, Iterator
from pathlib import Path

from kmrelay.audit.contents import kind_of
from kmrelay.audit.entry_wording import describe_entry
from kmrelay.files.writing import replacing
from kmrelay.text.spreadsheet import write_csv
from kmrelay_protocol.audit import Record
from kmrelay_protocol.errors import InputError

_CELL = 32_000  # Excel cuts a cell at 32,767 characters
_HEADING = (
    "entry",
    "time",
    "party",
    "event",
    "peer",
    "message",
    "pass",
    "study_name",
    "study",
    "run",
    "size",
    "sha256",
    "code",
    "who",
    "description",
    "content_part",
    "content",
    "how",
)


def write_json_lines(records: Iterable[Record], out: Path, with_own_contributions: bool) -> None:
    with replacing(out, private=with_own_contributions) as file:
        last = None
        for last in records:
            file.write(last.line(with_own_contributions) + b"\n")
        if last is None or last.entry.event != "checkpoint":
            raise InputError("That log is cut off before its closing checkpoint. Ask its party for a new export.")


def write_spreadsheet(records: Iterable[Record], out: Path) -> None:
    with replacing(out) as file:
        write_csv(file, _rows(records))


def _rows(records: Iterable[Record]) -> Iterator[tuple[object, ...]]:
    """A row per entry. Content too long for a cell goes on in further rows."""
    yield _HEADING
    for record in records:
        entry, content = record.entry, bytes(record.entry.content).decode(errors="replace")
        step = (kind_of(entry), entry.envelope.header.pass_number if entry.envelope else None)
        about = (entry.study_name, entry.study, entry.run, entry.size, entry.sha256, entry.code, entry.who)
        row = (entry.seq, entry.time, entry.party, entry.event, entry.peer, *step, *about, describe_entry(entry))
        for part, start in enumerate(range(0, len(content) or 1, _CELL), start=1):
            yield (*row, part, content[start : start + _CELL], entry.how)
