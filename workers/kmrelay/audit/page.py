"""The privacy officer's page: the verdict, then what left, study by study."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path

from kmrelay.audit import wording
from kmrelay.audit.contents import Contents, kind_of, read_contents
from kmrelay.audit.entry_wording import describe_entry
from kmrelay.audit.glossary_messages import MESSAGES
from kmrelay.audit.overview import RunStory, sends_statistics, survey
from kmrelay.audit.selection import Selection
from kmrelay.audit.sources import records_of
from kmrelay.audit.verdict import Verdict
from kmrelay.audit.verification import verify_logs
from kmrelay.files.writing import replacing
from kmrelay.text.pages import template
from kmrelay.text.prose import counted, listing, printable
from kmrelay.version import __version__
from kmrelay_protocol.audit import Entry, Record
from kmrelay_protocol.roster import Roster, spaced

_MOST_RUNS_LISTED = 500
_MOST_RUNS_IN_FULL = 10
_MOST_STEPS = 300
_MOST_MESSAGES = 60


@dataclass
class _Details:
    timeline: list[Entry] = field(default_factory=list)
    messages: dict[int, tuple[Entry, Contents]] = field(default_factory=dict)
    confirmations: int = 0
    left_out: int = 0


def write_audit_page(
    log: Path,
    roster: Roster,
    out: Path,
    *,
    selection: Selection = Selection(),  # noqa: B008
    partners: Sequence[Path] = (),
    with_own_contributions: bool = False,
    source: str | None = None,
) -> Verdict:
    """The page shows only entries that verified. `source` names the log, where its file is a passing copy."""
    verdict = verify_logs(roster, [log, *partners])
    checked = verdict.logs[0]
    if source:
        problems = (replace(found, file=source) if found.file == checked.file else found for found in verdict.problems)
        verdict = replace(verdict, problems=tuple(problems))

    def verified() -> Iterator[Record]:
        for record in islice(records_of(log, log.parent), checked.entries):
            yield record if with_own_contributions else replace(record, never_sent_in_clear=b"")

    overview = survey(verified(), selection)
    runs = list(overview.runs.values())[::-1]
    details = _details(verified(), selection, {run.id: run for run in runs[:_MOST_RUNS_IN_FULL]})
    shows_own = any(contents.own for run in details.values() for _, contents in run.messages.values())
    page = template("kmrelay.audit", "page.html").render(
        party=checked.party or "an unknown party",
        checked=checked,
        verdict=verdict,
        fingerprint=spaced(roster.fingerprint),
        selection=str(selection),
        overview=overview,
        runs=runs,
        most_listed=_MOST_RUNS_LISTED,
        details=details,
        smallest=min((run.smallest for run in runs if run.smallest), default=None),
        methods={run.study.method for run in runs if run.statistics_sent and run.study},
        shows_own=shows_own,
        sends_statistics=sends_statistics,
        kinds=MESSAGES,
        words=wording,
        describe_entry=describe_entry,
        counted=counted,
        listing=listing,
        version=__version__,
    )
    with replacing(out, private=shows_own) as file:
        # Escaping stops markup, but a name could still reverse or hide the text around it.
        file.write(re.sub(r"[^\n -~]+", lambda found: printable(found[0]), page).encode())
    return verdict


def _details(records: Iterable[Record], selection: Selection, runs: dict[str, RunStory]) -> dict[str, _Details]:
    details: dict[str, _Details] = defaultdict(_Details)
    matches = selection.matcher()
    for record in records:
        entry = record.entry
        if not matches(entry) or entry.run not in runs:
            continue
        run, exchanged = details[entry.run], entry.event in ("sent", "received")
        if exchanged and kind_of(entry) == "ack":
            run.confirmations += 1
        elif len(run.timeline) >= _MOST_STEPS and not _is_answer(entry):
            run.left_out += 1
        else:
            run.timeline.append(entry)
            if exchanged and (len(run.messages) < _MOST_MESSAGES or _is_answer(entry)):
                run.messages[entry.seq] = entry, read_contents(record, runs[entry.run].study)
    return dict(details)


def _is_answer(entry: Entry) -> bool:
    """A site's own statistics are never left out. It answers each pass once, so they are few."""
    return sends_statistics(entry) and kind_of(entry) == "relay"
