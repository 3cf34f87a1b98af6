"""What an entry holds, decoded for a reader. A log from elsewhere may hold anything, so nothing here raises."""

from dataclasses import dataclass
from typing import Any

import msgspec

from kmrelay.audit.fields import Field, explain
from kmrelay.audit.glossary import HEADER, SUMMARY
from kmrelay.audit.glossary_messages import MESSAGES
from kmrelay_protocol import codec, passes, policy, summaries
from kmrelay_protocol.audit import Entry, Record
from kmrelay_protocol.design import Design
from kmrelay_protocol.errors import InputError
from kmrelay_protocol.messages import Propose, Relay
from kmrelay_protocol.notes import Note
from kmrelay_protocol.parsing import check_study
from kmrelay_protocol.study import Study

_DEEPEST = 32


@dataclass(frozen=True)
class Contents:
    """`own` is the site's contribution to a masked sum, where the record has it."""

    meaning: str
    header: list[Field]
    fields: list[Field]
    own: list[Field]
    smallest: tuple[int, str] | None


def kind_of(entry: Entry) -> str | None:
    return entry.envelope.header.kind if entry.envelope else None


def proposed_study(entry: Entry) -> Study | None:
    if kind_of(entry) != "propose" or not entry.content:
        return None
    try:
        study = codec.from_json(bytes(entry.content), Propose).study
        check_study(study)
    except (ValueError, InputError):
        return None
    return study


def read_contents(record: Record, study: Study | None) -> Contents:
    entry, content = record.entry, decoded(bytes(record.entry.content))
    if entry.envelope is None:
        content = {key: value for key, value in content.items() if value is not None}
        details = {key: Note(key.replace("_", " "), "") for key in content}
        return Contents("", [], explain(content, details, None), [], None)
    note, own = MESSAGES[entry.envelope.header.kind], decoded(record.never_sent_in_clear).get("own_contribution")
    content.pop("kind", None)  # the header has it
    return Contents(
        meaning=note.meaning,
        header=explain(msgspec.to_builtins(entry.envelope.header), HEADER, study),
        fields=explain(content, note.parts, study),
        own=explain(own, SUMMARY, study) if isinstance(own, dict) else [],
        smallest=smallest_count(entry, study),
    )


def smallest_count(entry: Entry, study: Study | None) -> tuple[int, str] | None:
    """In a site's relay. Under masks only the totals in the coordinator's plan can be read."""
    if study is None or entry.envelope is None or kind_of(entry) != "relay" or not entry.content:
        return None
    try:
        relay = codec.from_json(bytes(entry.content), Relay)
    except ValueError:
        return None
    design, number = Design(study), entry.envelope.header.pass_number
    if not passes.is_whole(design, relay.plan, number):
        return None
    if relay.summary and not summaries.is_valid(design, relay.plan, number, relay.summary):
        return None
    return policy.smallest_readable(design, relay)


def decoded(data: bytes) -> dict[str, Any]:
    """A JSON object as it is; anything else as text."""
    try:
        value = codec.from_json(data, dict[str, Any]) if data else {}
        if _is_shallow(value, _DEEPEST):
            return value
    except ValueError:
        pass
    return {"content": data.decode(errors="replace")}


def _is_shallow(value: object, room: int) -> bool:
    items = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return room > 0 and all(_is_shallow(item, room - 1) for item in items if isinstance(item, dict | list))
