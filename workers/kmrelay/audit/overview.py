"""One sweep of a log: what became of each run, and what was decided and refused. Only the latest of each is kept."""

from collections import Counter, deque
from collections.abc import Iterable
from dataclasses import dataclass, field

from kmrelay.audit.contents import decoded, kind_of, proposed_study, smallest_count
from kmrelay.audit.selection import Selection
from kmrelay_protocol.audit import Entry, Record
from kmrelay_protocol.study import Study

MOST_LISTED = 200


@dataclass(frozen=True, order=True)
class Smallest:
    count: int
    of: str
    entry: int


@dataclass
class RunStory:
    """The outcome comes from the whole log, and the counts from the chosen entries."""

    id: str
    began: str
    name: str = ""
    study: Study | None = None
    coordinator: str = ""
    outcome: str = "Not decided"
    reason: str | None = None
    chosen: int = 0
    statistics_sent: int = 0
    smallest: Smallest | None = None


@dataclass
class Overview:
    runs: dict[str, RunStory] = field(default_factory=dict)
    events: Counter[str] = field(default_factory=Counter)
    recipients: Counter[str] = field(default_factory=Counter)
    refusal_codes: Counter[str] = field(default_factory=Counter)
    refusals: deque[Entry] = field(default_factory=lambda: deque(maxlen=MOST_LISTED))
    decisions: deque[Entry] = field(default_factory=lambda: deque(maxlen=MOST_LISTED))
    first_time: str | None = None
    last_time: str | None = None


def survey(records: Iterable[Record], selection: Selection) -> Overview:
    overview, matches = Overview(), selection.matcher()
    for record in records:
        entry, run = record.entry, None
        if entry.run:
            run = overview.runs.setdefault(entry.run, RunStory(entry.run, entry.time))
            _follow(run, entry)
        if matches(entry):
            _count(overview, run, entry)
    overview.runs = {key: run for key, run in overview.runs.items() if run.chosen}
    return overview


def sends_statistics(entry: Entry) -> bool:
    """A coordinator's relay holds only its instructions."""
    header = entry.envelope.header if entry.envelope and entry.event == "sent" else None
    return header is not None and (header.kind == "result" or (header.kind == "relay" and header.hop > 0))


def _follow(run: RunStory, entry: Entry) -> None:
    kind = kind_of(entry) if entry.event in ("sent", "received") else None
    run.name = run.name or entry.study_name or ""
    if run.study is None and entry.envelope and (study := proposed_study(entry)):
        run.study, run.coordinator = study, entry.envelope.header.sender
    if entry.event == "decision" and entry.code in ("declined", "withdrawn"):
        run.outcome, run.reason = entry.code.capitalize(), entry.reason
    elif run.outcome not in ("Not decided", "Under way"):
        return  # the party's own account of the end outranks the coordinator's
    elif kind in ("stop", "abort"):
        run.outcome, run.reason = "Stopped", str(decoded(bytes(entry.content)).get("reason"))
    elif kind == "result":
        run.outcome = "Finished"
    elif entry.event == "decision" or kind == "accept":
        run.outcome = "Under way"


def _count(overview: Overview, run: RunStory | None, entry: Entry) -> None:
    overview.events[entry.event] += 1
    overview.first_time, overview.last_time = overview.first_time or entry.time, entry.time
    if entry.event == "decision":
        overview.decisions.append(entry)
    elif entry.event == "refused":
        overview.refusals.append(entry)
        overview.refusal_codes[str(entry.code)] += 1
    elif entry.event == "suppressed":
        overview.refusals.append(entry)
        counts = decoded(bytes(entry.content)).items()
        overview.refusal_codes.update({code: count for code, count in counts if isinstance(count, int)})
    if run is None:
        return
    run.chosen += 1
    if sends_statistics(entry):
        run.statistics_sent += 1
        overview.recipients[str(entry.peer)] += 1
        if cell := smallest_count(entry, run.study):
            smallest = Smallest(*cell, entry.seq)
            run.smallest = min(smallest, run.smallest or smallest)
