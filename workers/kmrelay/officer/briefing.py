"""All that an officer should know of one run before deciding, for either front."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from kmrelay.audit.contents import decoded
from kmrelay.audit.exposure import Reading, lone_patients
from kmrelay.audit.fields import Field, explain
from kmrelay.audit.glossary import RELAY, SUMMARY
from kmrelay.audit.wording import NEVER_SENT, NOT_FOR_SHARING, describe_study
from kmrelay.officer.decisions import binding
from kmrelay.officer.inbox import state
from kmrelay.officer.outlook import caveats, outlook
from kmrelay.officer.preview import Preview, preview
from kmrelay.site.cautions import examine
from kmrelay.site.repeats import Repeat
from kmrelay.site.site import Site
from kmrelay.site.state import Caution, SiteRun
from kmrelay_protocol import codec, summaries
from kmrelay_protocol.design import Design
from kmrelay_protocol.notes import Note
from kmrelay_protocol.policy import smallest_readable
from kmrelay_protocol.sums.kind import passes

Action = Literal["approve", "decline", "release", "release-all", "withdraw"]

SUBTRACTION = (
    "Whoever sees two results that differ by a few patients can subtract them, and learn about those few, even under "
    "masks and thresholds. Ask the coordinator why it is needed."
)
_HOLDS = {
    "count": "head counts",
    "fit": "sums that fit the weighting model",
    "refine": "sums that refine the weighting model",
    "curves": "the curves: when patients had the event or were last seen",
    "influence": "sums for the margins of error",
}


@dataclass(frozen=True)
class Numbers:
    """One block of figures. Those that are `own` never leave as they are, and can be a single patient's."""

    title: str
    note: str
    fields: list[Field]
    own: bool


@dataclass(frozen=True)
class Briefing:
    """Only a run that has not begun has a preview. `shown` binds a decision to this very briefing."""

    site: str
    run: SiteRun
    preview: Preview | None
    repeats: list[Repeat]
    cautions: list[Caution]
    shown: str

    @property
    def design(self) -> Design:
        return Design(self.run.study)

    @property
    def patients(self) -> int | None:
        return self.preview.patients if self.preview else self.run.patients

    @property
    def description(self) -> dict[str, str]:
        return describe_study(self.run.study, self.run.coordinator, self.site)

    @property
    def readers(self) -> list[Reading]:
        return outlook(self.design, self.site, self.preview.alone if self.preview else self._held_alone, self.patients)

    @property
    def caveats(self) -> list[str]:
        return list(caveats(self.design, self.site))

    @property
    def nearly_repeats(self) -> bool:
        return any(caution.kind.endswith("repeat") for caution in self.cautions)

    @property
    def actions(self) -> tuple[Action, ...]:
        choices: dict[str, tuple[Action, ...]] = {
            "to decide": ("approve", "decline"),
            "held": ("release", "release-all", "withdraw") if self.design.masked else ("release", "withdraw"),
            "approved": ("withdraw",),
            "running": ("withdraw",),
        }
        return choices.get(state(self.run), ())

    @property
    def held(self) -> str | None:
        """What is held for review, in words."""
        run = self.run
        if run.held is None:
            return None
        relay = run.held.relay
        text = f"Pass {run.passes}, for {run.successor(self.site)}, holds {_HOLDS[relay.plan.task]}."
        if relay.masked:
            return f"{text} They are under masks: only their totals over all sites can be read, by the coordinator."
        smallest = smallest_readable(self.design, relay)
        count = "{:,} ({})".format(*smallest) if smallest else "none"
        return f"{text} The smallest count that the recipient can read: {count}."

    def numbers(self) -> Iterator[Numbers]:
        run, own = self.run, self.preview
        if own and own.summaries:
            how = "would leave only under a mask" if self.design.masked else "would be added to the running summary"
            note = f"This site's own figures, which {how}. Nothing has been sent."
            note += " Weighted ones will differ, as the model will be fitted over all sites." * self.design.weighted
            note += " Periods will first be merged to meet the threshold." * bool(run.study.min_cell)
            titles = ("Preview of the first pass", "Preview of the pass with the curves")[-len(own.summaries) :]
            for title, summary in zip(titles, own.summaries, strict=True):
                yield Numbers(title, note, self._fields(summary, SUMMARY), own=True)
        if run.held:
            relay = run.held.relay
            yield Numbers(f"Pass {run.passes}", "Exactly as it would be sent.", self._fields(relay, RELAY), own=False)
            if run.held.own:
                yield Numbers(NEVER_SENT, NOT_FOR_SHARING, self._fields(run.held.own, SUMMARY, relay.plan), own=True)

    @property
    def _held_alone(self) -> int | None:
        held = self.run.held
        if not (held and held.relay.plan.task == "curves" and held.own) or self.run.study.min_cell:
            return None
        each = map(lone_patients, passes(self.design, held.relay.plan, self.run.passes), summaries.split(held.own))
        return min(sum(each), self.run.patients or 0)

    def _fields(self, value: object, notes: dict[str, Note], plan: object = None) -> list[Field]:
        content = decoded(codec.to_json(value))
        content.pop("kind", None)  # the heading says what it is
        return explain(content, notes, self.run.study, plan and decoded(codec.to_json(plan)))


def brief(site: Site, run: SiteRun, remember: bool = True) -> Briefing:
    """Reads the site's data for a run that waits. What that raised is stored, so that a decision can be bound to it."""
    database = site.mail.database
    own, cohort = preview(site, run.study) if run.phase == "waiting" else (None, None)
    found = examine(database, site.runs.all(), run, cohort)
    cautions = found.cautions if cohort is not None or run.cautions is None else run.cautions
    if remember and cohort is not None and cautions != run.cautions:
        with database.transaction():
            run = site.runs.get(run.id) or run
            if state(run) == "to decide":
                found.note_in(run)
                site.save(run)
    return Briefing(site.name, run, own, found.repeats, cautions, binding(run))
