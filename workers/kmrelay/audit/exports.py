"""A log for others, as a stream of bytes: JSON Lines that verify, with or without content, or a spreadsheet."""

import codecs
import io
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Literal

from kmrelay.audit.contents import kind_of
from kmrelay.audit.entry_wording import describe_entry
from kmrelay.audit.exposure import NOT_DIFFERENTIAL_PRIVACY
from kmrelay.audit.overview import Overview
from kmrelay.files.writing import replacing
from kmrelay.mail.mailroom import Mailroom
from kmrelay.text.prose import counted
from kmrelay.text.spreadsheet import write_csv
from kmrelay_protocol import audit
from kmrelay_protocol.audit import Record
from kmrelay_protocol.errors import InputError

Form = Literal["whole", "no-content", "spreadsheet"]

CONFIDENTIAL = (
    "Keep it confidential: its reader gets all that the messages' recipients got, results included, and what came in "
    "too. Where sums travel unmasked, the difference is the site's own sums."
)
WITHOUT_CONTENT = (
    "It holds no statistic, result, study name, officer's name or reason. It does show who sent which kind of message "
    "to whom, when and how large, each study's digest, and the kind and time of each decision."
)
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


def stream_export(mail: Mailroom, form: Form) -> Iterator[bytes]:
    """A party's log as it stands when the stream begins. It never holds the site's own contributions."""
    mail.refusals.close_hours(now=True)
    records = mail.log.exported_without_content() if form == "no-content" else mail.log.exported()
    yield from _spreadsheet(records) if form == "spreadsheet" else _json_lines(records, False)


def without_content(records: Iterable[Record]) -> Iterator[Record]:
    """For a log in a file, and so with no key at hand."""
    for record in records:
        if (bare := audit.without_details(record)) is None:
            raise InputError(
                f"Entry {record.entry.seq} is in the older format, whose signature covers its content. Only "
                f"{record.entry.party} can export it without: run this in that party's folder, and name no file."
            )
        yield bare


def warnings(overview: Overview) -> Iterator[str]:
    """What whoever hands on an export should know of it."""
    if overview.withheld:
        yield WITHOUT_CONTENT
        if overview.stand_ins:
            yield (
                f"The signature of an entry in the older format covers its content, so a stand-in signed at the export "
                f"takes its place ({counted(overview.stand_ins, 'entry', 'entries')}). A stand-in is the party's word "
                "today. It names the entry's unsalted hash, by which a reader can confirm an exact guess at the "
                "entry's whole text."
            )
        return
    yield CONFIDENTIAL
    if gravest := overview.gravest:
        yield "Patients who stood alone, for each reader in the study where most did:"
        yield from (f"- {reading.reader}, in “{run.name}”: {reading.text}" for run, reading in gravest)
    if any(run.study and run.study.min_cell for run in overview.runs):
        yield NOT_DIFFERENTIAL_PRIVACY


def write_json_lines(records: Iterable[Record], out: Path, with_own_contributions: bool) -> None:
    with replacing(out, private=with_own_contributions) as file:
        file.writelines(_json_lines(records, with_own_contributions))


def write_spreadsheet(records: Iterable[Record], out: Path) -> None:
    with replacing(out) as file:
        file.writelines(_spreadsheet(records))


def _json_lines(records: Iterable[Record], with_own_contributions: bool) -> Iterator[bytes]:
    last = None
    for last in records:
        yield last.line(with_own_contributions) + b"\n"
    if last is None or last.entry.event != "checkpoint":
        raise InputError("That log is cut off before its closing checkpoint. Ask its party for a new export.")


def _spreadsheet(records: Iterable[Record]) -> Iterator[bytes]:
    yield codecs.BOM_UTF8
    rows = _rows(records)
    while batch := list(islice(rows, 64)):
        write_csv(buffer := io.BytesIO(), batch)
        yield buffer.getvalue().removeprefix(codecs.BOM_UTF8)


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
