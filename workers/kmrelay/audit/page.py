"""The privacy officer's page: the verdict, then what left, study by study."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from heapq import merge
from itertools import islice
from pathlib import Path

from kmrelay.audit import wording
from kmrelay.audit.contents import Contents, decoded, kind_of, read_contents
from kmrelay.audit.entry_wording import describe_entry, withheld_note
from kmrelay.audit.exports import CONFIDENTIAL, WITHOUT_CONTENT
from kmrelay.audit.exposure import NOT_DIFFERENTIAL_PRIVACY
from kmrelay.audit.glossary_messages import MESSAGES
from kmrelay.audit.limits import describe_limits
from kmrelay.audit.overview import Overview, RunStory, sends_statistics
from kmrelay.audit.selection import Selection
from kmrelay.audit.sources import records_of
from kmrelay.audit.verdict import Verdict
from kmrelay.audit.verification import verify_logs
from kmrelay.audit.watch import Standing
from kmrelay.files.writing import replacing
from kmrelay.store.audit_log import read_limits, read_records
from kmrelay.store.database import Database
from kmrelay.text.pages import template
from kmrelay.text.prose import counted, listing, printable
from kmrelay.version import __version__
from kmrelay_protocol.audit import Entry, Record
from kmrelay_protocol.roster import Roster, spaced

_MOST_RUNS_LISTED = 500
_MOST_RUNS_IN_FULL = 10
_MOST_STEPS = 300
_MOST_MESSAGES = 60
_RUN_ID_LENGTH = 32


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

    page, shows_own = _render(
        lambda: islice(records_of(log, log.parent), checked.entries),
        selection,
        with_own_contributions,
        party=checked.party or "an unknown party",
        fingerprint=spaced(roster.fingerprint),
        verdict=verdict,
        standing=None,
    )
    with replacing(out, private=shows_own) as file:
        file.write(page.encode())
    return verdict


def render_own_page(database: Database, standing: Standing, selection: Selection = Selection()) -> str:  # noqa: B008
    """The same page from a party's store, up to the entry that `standing` vouches for, with no own contributions.

    For a `selection` of one run by its whole id, only that run's entries are read.
    """
    last, run = standing.checked, selection.run or ""

    def records() -> Iterable[Record]:
        if len(run) < _RUN_ID_LENGTH:
            return read_records(database, last=last)
        return merge(read_records(database, run.lower(), last=last), read_limits(database, last), key=_number)

    about = {"party": standing.party, "fingerprint": spaced(standing.roster.fingerprint)}
    return _render(records, selection, False, verdict=None, standing=standing, **about)[0]


def _number(record: Record) -> int:
    return record.entry.seq


def _render(
    records: Callable[[], Iterable[Record]], selection: Selection, with_own: bool, **about: object
) -> tuple[str, bool]:
    """The page, and whether it shows the site's own contributions."""
    overview = Overview(selection)
    for record in records():
        overview.add(record)
    runs = overview.runs
    details = _details(records(), selection, {run.id: run for run in runs[:_MOST_RUNS_IN_FULL]}, with_own)
    shows_own = any(contents.own for run in details.values() for _, contents in run.messages.values())
    page = template("kmrelay.audit", "page.html").render(
        selection=str(selection),
        overview=overview,
        runs=runs,
        most_listed=_MOST_RUNS_LISTED,
        details=details,
        shows_own=shows_own,
        sends_statistics=sends_statistics,
        kinds=MESSAGES,
        words=wording,
        describe_entry=describe_entry,
        describe_limits=lambda entry: describe_limits(decoded(bytes(entry.content))),
        withheld_note=withheld_note,
        confidential=CONFIDENTIAL,
        without_content=WITHOUT_CONTENT,
        not_differential_privacy=NOT_DIFFERENTIAL_PRIVACY,
        counted=counted,
        listing=listing,
        version=__version__,
        **about,
    )
    # Escaping stops markup, but a name could still reverse or hide the text around it.
    return re.sub(r"[^\n -~]+", lambda found: printable(found[0]), page), shows_own


def _details(
    records: Iterable[Record], selection: Selection, runs: dict[str, RunStory], with_own: bool
) -> dict[str, _Details]:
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
                run.messages[entry.seq] = entry, read_contents(record, runs[entry.run].study, with_own)
    return dict(details)


def _is_answer(entry: Entry) -> bool:
    """A site's own statistics are never left out. It answers each pass once, so they are few."""
    return sends_statistics(entry) and kind_of(entry) == "relay"
