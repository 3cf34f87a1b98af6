"""What an entry holds, decoded for a reader. A log from elsewhere may hold anything, so nothing here raises."""

from dataclasses import dataclass
from typing import Any

import msgspec

from kmrelay.audit.fields import Field, explain
from kmrelay.audit.glossary import HEADER, SUMMARY
from kmrelay.audit.glossary_decisions import notes_for
from kmrelay.audit.glossary_messages import MESSAGES
from kmrelay.audit.limits import records_limits, spelt_out
from kmrelay_protocol import codec, passes, policy, summaries
from kmrelay_protocol.audit import Entry, Record
from kmrelay_protocol.design import Design
from kmrelay_protocol.errors import InputError
from kmrelay_protocol.messages import Propose, Relay, Result
from kmrelay_protocol.parsing import check_study
from kmrelay_protocol.result import StudyResult
from kmrelay_protocol.study import Study

_DEEPEST = 32


@dataclass(frozen=True)
class Contents:
    """`own` is the site's contribution to a masked sum, where the record has it.

    `readable` says how small the counts in a relay are.
    """

    meaning: str
    header: list[Field]
    fields: list[Field]
    own: list[Field]
    readable: str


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


def read_contents(record: Record, study: Study | None, with_own_contribution: bool = True) -> Contents:
    entry, content = record.entry, decoded(bytes(record.entry.content))
    if entry.envelope is None:
        content = {key: value for key, value in content.items() if value is not None}
        if records_limits(entry):
            content |= {key: spelt_out(content[key]) for key in ("limits", "before") if key in content}
        return Contents("", [], explain(content, notes_for(content), None), [], "")
    note, own = MESSAGES[entry.envelope.header.kind], decoded(record.never_sent_in_clear).get("own_contribution")
    content.pop("kind", None)  # the header has it
    shows_own = with_own_contribution and isinstance(own, dict)
    return Contents(
        meaning=note.meaning,
        header=explain(msgspec.to_builtins(entry.envelope.header), HEADER, study),
        fields=explain(content, note.parts, study),
        own=explain(own, SUMMARY, study, content.get("plan")) if own and shows_own else [],
        readable=_readable(entry, study),
    )


def relay_of(entry: Entry, study: Study | None) -> Relay | None:
    """The entry's relay, if it has one that fits the study."""
    if study is None or entry.envelope is None or kind_of(entry) != "relay" or not entry.content:
        return None
    try:
        relay = codec.from_json(bytes(entry.content), Relay)
    except ValueError:
        return None
    design, number = Design(study), entry.envelope.header.pass_number
    if not passes.is_whole(design, relay.plan, number):
        return None
    return None if relay.summary and not summaries.is_valid(design, relay.plan, number, relay.summary) else relay


def result_of(entry: Entry) -> StudyResult | None:
    try:
        return codec.from_json(bytes(entry.content), Result).result if kind_of(entry) == "result" else None
    except ValueError:
        return None


def _readable(entry: Entry, study: Study | None) -> str:
    """A large count in a masked relay must not reassure: the small ones show once the masks are off."""
    relay = relay_of(entry, study)
    if relay is None or study is None:
        return ""
    smallest, sentences = policy.smallest_readable(Design(study), relay), []
    if smallest and (not relay.masked or relay.plan.fitted):
        sentences.append("The smallest count that the recipient can read: {:,} ({}).".format(*smallest))
    if relay.masked and study.min_cell and relay.plan.task != "count":
        sentences.append(f"The coordinator reads the totals of the masked sums, under a threshold of {study.min_cell}.")
    elif relay.masked:
        sentences.append("The coordinator reads the totals of the masked sums, and one patient can be alone in them.")
    return " ".join(sentences)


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
