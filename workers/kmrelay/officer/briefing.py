"""All that an officer should know of one run before deciding."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from kmrelay.audit import terminal
from kmrelay.audit.contents import decoded
from kmrelay.audit.fields import Field, explain
from kmrelay.audit.glossary import RELAY, SUMMARY
from kmrelay.audit.wording import describe_study
from kmrelay.officer.preview import Preview, preview
from kmrelay.site.repeats import Repeat, find_repeats
from kmrelay.site.site import Site
from kmrelay.site.state import SiteRun
from kmrelay.text.prose import counted
from kmrelay_protocol import codec
from kmrelay_protocol.design import Design
from kmrelay_protocol.notes import Note
from kmrelay_protocol.policy import smallest_readable

_MOST_REPEATS_SHOWN = 5
_STATES = {
    "to decide": "waits for your decision",
    "approved": "approved; the daemon has yet to accept",
    "held": "statistics are held for your review",
    "running": "under way",
    "stopped": "stopped by this site",
    "failed": "ended without a result",
    "done": "finished",
}


@dataclass(frozen=True)
class Briefing:
    """Only a run that has not begun has a preview."""

    site: str
    run: SiteRun
    preview: Preview | None
    repeats: list[Repeat]


def brief(site: Site, run: SiteRun) -> Briefing:
    own = preview(site, run.study) if run.phase == "waiting" else None
    return Briefing(site.name, run, own, find_repeats(site.runs.all(), run, own.patients if own else run.patients))


def state(run: SiteRun) -> str:
    if run.phase == "waiting":
        return "approved" if run.approved else "to decide"
    return "held" if run.held else run.phase


def state_in_words(run: SiteRun) -> str:
    return _STATES[state(run)]


def outline(run: SiteRun) -> dict[str, Any]:
    study = run.study
    about = {"name": study.name, "coordinator": run.coordinator, "method": study.method, "sites": study.sites}
    return {"run": run.id, "digest": study.digest, **about, "proposed": run.proposed, "state": state(run)}


def as_json(briefing: Briefing) -> dict[str, Any]:
    run, own = briefing.run, briefing.preview
    held = run.held and {
        "to": run.successor(briefing.site),
        "relay": run.held.relay,
        "never_sent_in_clear": run.held.own,
    }
    details = {"reason": run.reason, "study": run.study, "repeats": briefing.repeats, "preview": own, "held": held}
    return decoded(codec.to_json(outline(run) | details))


def as_text(briefing: Briefing) -> Iterator[str]:
    """The figures come first, so that what matters most is still on the screen at the end."""
    run = briefing.run
    if briefing.preview and briefing.preview.summaries:
        yield from _preview_lines(briefing.preview, run)
    if run.held:
        yield terminal.paragraph(f"HELD FOR REVIEW: pass {run.passes}, exactly as it would be sent")
        yield from terminal.field_lines(_fields(run.held.relay, RELAY, run))
        if run.held.own:
            yield from terminal.own_contribution_lines(_fields(run.held.own, SUMMARY, run))
        yield ""
    yield terminal.paragraph(f"STUDY: {run.study.name}")
    facts = {
        "State": f"{state_in_words(run).capitalize()}. {run.reason or ''}",
        "Proposed": f"By {run.coordinator}, {run.proposed[:16].replace('T', ' ')} UTC.",
        "Digest": run.study.digest,
        "Run": run.id,
        **describe_study(run.study, run.coordinator, briefing.site),
        **_own_facts(briefing),
    }
    yield from (terminal.paragraph(f"{heading}: {text}", 2) for heading, text in facts.items())
    if briefing.repeats:
        yield from _repeat_lines(briefing.repeats)


def _own_facts(briefing: Briefing) -> dict[str, str]:
    run, own, facts = briefing.run, briefing.preview, {}
    if (patients := own.patients if own else run.patients) is not None:
        facts["Patients here"] = f"{patients:,}."
    if own and own.smallest:
        facts["Smallest count in this site's own figures"] = "{:,} ({}).".format(*own.smallest)
    if own:
        facts["Your limits"] = own.verdict
    if run.held:
        smallest = terminal.smallest_line(smallest_readable(Design(run.study), run.held.relay))
        facts["Held"] = f"The figures above, for {run.successor(briefing.site)}. They meet your limits. {smallest}"
    return facts


def _preview_lines(own: Preview, run: SiteRun) -> Iterator[str]:
    how = "would leave only under a mask" if Design(run.study).masked else "would be added to the running summary"
    yield terminal.paragraph(f"PREVIEW: this site's own figures, which {how}. Nothing has been sent.")
    if run.study.propensity:
        yield terminal.paragraph(
            "Weighted figures will differ, since the model will be fitted over all sites. Any passes between the two "
            "below carry only head counts, total weights and the check of the model."
        )
    titles = ("The first pass", "The pass with the curves")[-len(own.summaries) :]
    for title, summary in zip(titles, own.summaries, strict=True):
        yield f"\n{title}"
        yield from terminal.field_lines(_fields(summary, SUMMARY, run))
    yield ""


def _repeat_lines(repeats: list[Repeat]) -> Iterator[str]:
    yield ""
    yield terminal.paragraph(
        f"TAKE CARE: this nearly repeats {counted(len(repeats), 'other run')}. Whoever sees both can subtract one "
        "from the other and learn about the few who differ, even under masks. Ask the coordinator why it is needed."
    )
    for repeat in repeats[-_MOST_REPEATS_SHOWN:]:
        which = f"“{repeat.name}” of {repeat.proposed[:10]} (run {repeat.run[:12]})"
        yield terminal.paragraph(f"Compared with {which}, it {repeat.difference}.", 2)


def _fields(value: object, notes: dict[str, Note], run: SiteRun) -> list[Field]:
    return explain(decoded(codec.to_json(value)), notes, run.study)
