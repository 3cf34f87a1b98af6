"""A briefing for a terminal, and for a script."""

from collections.abc import Iterator
from typing import Any

from kmrelay.audit.contents import decoded
from kmrelay.audit.terminal import field_lines, paragraph
from kmrelay.officer.briefing import SUBTRACTION, Briefing
from kmrelay.officer.inbox import outline, state_in_words
from kmrelay.store.audit_log import timestamp
from kmrelay_protocol import codec


def as_json(briefing: Briefing) -> dict[str, Any]:
    run = briefing.run
    held = run.held and {
        "to": run.successor(briefing.site),
        "relay": run.held.relay,
        "never_sent_in_clear": run.held.own,
    }
    details = {"reason": run.reason, "study": run.study, "repeats": briefing.repeats, "preview": briefing.preview}
    more = {"held": held, "cautions": briefing.cautions, "readers": briefing.readers, "shown": briefing.shown}
    return decoded(codec.to_json(outline(run) | details | more))


def as_text(briefing: Briefing, with_numbers: bool) -> Iterator[str]:
    run, own = briefing.run, briefing.preview
    yield paragraph(f"STUDY: {run.study.name}")
    facts = {
        **briefing.description,
        "Asked by": f"{run.coordinator}, on {_minute(run.proposed)}. It lapses by {_minute(timestamp(run.deadline))}.",
        "State": f"{state_in_words(run).capitalize()}. {run.reason or ''}",
        "Patients here": None if briefing.patients is None else f"{briefing.patients:,}.",
        "Your limits": own and own.verdict,
        "Digest": run.study.digest,
        "Run": run.id,
    }
    yield from (paragraph(f"{heading}: {text}", 2) for heading, text in facts.items() if text)
    yield "\nWHO COULD LEARN WHAT"
    yield from (paragraph(f"{reading.reader}: {reading.text}", 2) for reading in briefing.readers)
    yield paragraph(" ".join(briefing.caveats), 2)
    if briefing.cautions:
        yield "\nTAKE CARE"
        yield from (paragraph(caution.text, 2) for caution in briefing.cautions)
        yield from [paragraph(SUBTRACTION, 2)] * briefing.nearly_repeats
    if briefing.held:
        yield "\nHELD FOR REVIEW\n" + paragraph(briefing.held, 2)
    if with_numbers:
        for block in briefing.numbers():
            yield f"\n{paragraph(block.title)}\n{paragraph(block.note)}"
            yield from field_lines(block.fields)
    elif run.held or (own and own.summaries):
        yield "\nAdd --numbers to see every figure."


def _minute(time: str) -> str:
    return f"{time[:10]} {time[11:16]} UTC"
