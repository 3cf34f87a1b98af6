"""One sweep of a log: what became of each run, and what was decided and refused. Only the latest of each is kept."""

from collections import Counter, deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from kmrelay.audit.contents import decoded, kind_of, proposed_study, relay_of, result_of
from kmrelay.audit.exposure import Exposure, Reading, worst
from kmrelay.audit.limits import records_limits
from kmrelay.audit.selection import Selection
from kmrelay_protocol.audit import Entry, Record
from kmrelay_protocol.design import Design
from kmrelay_protocol.study import Study

MOST_LISTED = 200


@dataclass
class RunStory:
    """Outcome, decisions and exposure come from the whole log, and the counts from the chosen entries.

    `limits` holds the entry in force when the run was proposed, and each change before it ended.
    """

    id: str
    began: str
    name: str = ""
    study: Study | None = None
    coordinator: str = ""
    outcome: str = "Not decided"
    reason: str | None = None
    chosen: int = 0
    statistics_sent: int = 0
    exposure: Exposure | None = None
    limits: list[Entry] = field(default_factory=list)
    decisions: list[Entry] = field(default_factory=list)

    @property
    def is_open(self) -> bool:
        return self.outcome in ("Not decided", "Under way")

    @property
    def readings(self) -> list[Reading]:
        return self.exposure.readings if self.exposure else []


class Overview:
    """Give `add` every record of a log in order, the ones that are not chosen too."""

    def __init__(self, selection: Selection) -> None:
        self.events: Counter[str] = Counter()
        self.recipients: Counter[str] = Counter()
        self.refusal_codes: Counter[str] = Counter()
        self.refusals: deque[Entry] = deque(maxlen=MOST_LISTED)
        self.decisions: deque[Entry] = deque(maxlen=MOST_LISTED)
        self.first_time: str | None = None
        self.last_time: str | None = None
        self.withheld, self.stand_ins = False, 0
        self._runs: dict[str, RunStory] = {}
        self._limits: list[Entry] = []
        self._matches, self._concerns = selection.matcher(), Selection(selection.study, selection.run).matcher()

    @property
    def runs(self) -> list[RunStory]:
        """Those with a chosen entry, newest first."""
        return [run for run in reversed(self._runs.values()) if run.chosen]

    @property
    def gravest(self) -> list[tuple[RunStory, Reading]]:
        """For each reader, the run in which most patients stood alone."""
        runs = self.runs
        return [(runs[place], reading) for place, reading in worst([run.readings for run in runs])]

    def add(self, record: Record) -> None:
        entry, run = record.entry, None
        self.withheld |= entry.is_withheld
        self.stand_ins += bool(entry.stands_for)
        if records_limits(entry):
            self._limits = [entry]
            for each in self._runs.values():
                each.limits += [entry] * each.is_open
        if self._concerns(entry) and entry.run:
            run = self._runs.setdefault(entry.run, RunStory(entry.run, entry.time, limits=[*self._limits]))
            _follow(run, entry)
            _expose(run, entry)
        if self._matches(entry):
            self._count(run, entry)

    def watching(self, records: Iterable[Record]) -> Iterator[Record]:
        """The same records, each added on its way."""
        for record in records:
            self.add(record)
            yield record

    def _count(self, run: RunStory | None, entry: Entry) -> None:
        self.events[entry.event] += 1
        self.first_time, self.last_time = self.first_time or entry.time, entry.time
        if entry.event == "decision":
            self.decisions.append(entry)
        elif entry.event == "refused":
            self.refusals.append(entry)
            self.refusal_codes[str(entry.code)] += 1
        elif entry.event == "suppressed":
            self.refusals.append(entry)
            counts = (decoded(bytes(entry.content)) or {"unlisted": entry.count}).items()
            self.refusal_codes.update({code: count for code, count in counts if isinstance(count, int)})
        if run:
            run.chosen += 1
            if sends_statistics(entry):
                run.statistics_sent += 1
                self.recipients[str(entry.peer)] += 1


def sends_statistics(entry: Entry) -> bool:
    """A coordinator's relay holds only its instructions."""
    header = entry.envelope.header if entry.envelope and entry.event == "sent" else None
    return header is not None and (header.kind == "result" or (header.kind == "relay" and header.hop > 0))


def _follow(run: RunStory, entry: Entry) -> None:
    kind = kind_of(entry) if entry.event in ("sent", "received") else None
    run.name = run.name or entry.study_name or (f"Study {entry.study[:12]}" if entry.study else "")
    if run.study is None and entry.envelope and (study := proposed_study(entry)):
        run.study, run.coordinator = study, entry.envelope.header.sender
        run.exposure = Exposure(Design(study), entry.party)
    if entry.event == "decision":
        run.decisions.append(entry)
    if entry.event == "decision" and entry.code in ("declined", "withdrawn"):
        run.outcome, run.reason = entry.code.capitalize(), entry.reason
    elif not run.is_open:
        return  # the party's own account of the end outranks the coordinator's
    elif kind in ("stop", "abort"):
        run.outcome, run.reason = "Stopped", str(decoded(bytes(entry.content)).get("reason", ""))
    elif kind == "result":
        run.outcome = "Finished"
    elif entry.event == "decision" or kind == "accept":
        run.outcome = "Under way"


def _expose(run: RunStory, entry: Entry) -> None:
    if run.exposure is None or entry.envelope is None:
        return
    if relay := relay_of(entry, run.study):
        run.exposure.add_relay(entry.seq, entry.envelope.header, relay)
    elif result := result_of(entry):
        run.exposure.add_result(result)
