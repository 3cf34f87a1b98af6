"""What each reader of a run got, counted from one party's log: how many patients stood alone, and what that shows.

A patient stands alone in a cell of the curves when nobody else of the same arm leaves, or enters, in that way at that
time. The cell's time is then that patient's, and so is its weight.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from kmrelay.text.prose import counted
from kmrelay_protocol import policy, summaries
from kmrelay_protocol.design import Design
from kmrelay_protocol.messages import Header, Relay, Summary
from kmrelay_protocol.result import StudyResult
from kmrelay_protocol.sums.curves import FORMS
from kmrelay_protocol.sums.kind import Pass, passes

NEXT_SITE, COORDINATOR, EVERY_SITE = READERS = ("The next site", "The coordinator", "Every site, through the result")
NOT_DIFFERENTIAL_PRIVACY = (
    "A threshold is not differential privacy: two studies that differ by one patient can still be subtracted, and a "
    "coordinator that lies about the counts can have smaller groups summed."
)
_UNCOUNTED = "possibly some"


@dataclass(frozen=True)
class Reading:
    """`alone` is None where patients can stand alone, and this log cannot say how many."""

    reader: str
    alone: int | None
    text: str

    @property
    def gravity(self) -> float:
        return 0.5 if self.alone is None else self.alone

    @property
    def in_short(self) -> str:
        return _UNCOUNTED if self.alone is None else f"{self.alone:,}" if self.alone else "none"


@dataclass(frozen=True)
class _Sums:
    """Sums that a reader got in the clear. `smallest` is their smallest head count, and what it counts."""

    alone: int
    patients: int
    smallest: tuple[int, str] | None
    entry: int

    def worse(self, other: "_Sums | None") -> "_Sums":
        return max(other or self, self, key=lambda sums: (sums.alone, -(sums.smallest or (np.inf,))[0]))


class Exposure:
    """Give it the relays and the result that `party` logged for one run."""

    def __init__(self, design: Design, party: str) -> None:
        self._design, self._party = design, party
        self._is_site = party in design.study.sites
        self._goes_last = design.study.sites[-1] == party
        self._handed_on: _Sums | None = None
        self._totals: _Sums | None = None
        self._tasks: set[str] = set()
        self._result: Reading | None = None
        self._fitted = False

    def add_relay(self, number: int, header: Header, relay: Relay) -> None:
        """`relay` must fit the design. `number` is its entry's."""
        if self._is_site and header.sender != self._party:
            return
        self._tasks.add(relay.plan.task)
        self._fitted |= relay.plan.fitted is not None
        if sums := self._readable(number, relay):
            if relay.summary and self._is_site:
                self._handed_on = sums.worse(self._handed_on)
            if relay.plan.fitted or header.hop == len(self._design.study.sites):
                self._totals = sums.worse(self._totals)

    def add_result(self, result: StudyResult) -> None:
        self._result = self._result or Reading(EVERY_SITE, *self._of_result(result))

    @property
    def readings(self) -> list[Reading]:
        """One for each of `READERS`; none if no statistics moved."""
        if not self._tasks:
            return []
        return [Reading(NEXT_SITE, *self._next_site()), Reading(COORDINATOR, *self._coordinator()), self._every_site()]

    def _readable(self, number: int, relay: Relay) -> _Sums | None:
        design = self._design
        plans = passes(design, relay.plan, 0)
        parts = summaries.split(relay.summary) if relay.summary else [each.plan.fitted for each in plans]
        if parts[0] is None:
            return None
        alone = sum(lone_patients(current, part) for current, part in zip(plans, parts, strict=True) if part)
        patients = round(parts[0].counts.patients.sum())
        return _Sums(min(alone, patients), patients, policy.smallest_readable(design, relay), number)

    def _next_site(self) -> tuple[int | None, str]:
        if self._design.masked:
            return 0, "Nobody stands alone in one site's sums: they left under masks. It reads what every site does."
        if self._goes_last:
            return 0, f"There is none: {self._party} goes last, and sends to the coordinator."
        if self._handed_on is None:
            return None, "Each site read the sums of those before it, where patients can stand alone. Their logs tell."
        return self._counted(self._handed_on, "the sums so far")

    def _coordinator(self) -> tuple[int | None, str]:
        design = self._design
        if design.study.min_cell:
            return None, (
                "It read head counts over all sites, in fixed periods and per category. They can be as small as 1, and "
                "no log holds them. Such a count shows a patient's arm and period, or category, but not the site, "
                "exact time or weight."
            )
        if "curves" not in self._tasks:
            return None, "It could read head counts and the model's sums over all sites, but no curves."
        if self._totals:
            return self._counted(self._totals, "the totals over all sites")
        if design.exact:
            alone = self._result.alone if self._result else None
            found = f"at least {counted(alone, 'patient')} stood" if alone else "any patient can stand"
            return alone or None, f"In the totals for every time step, {found} alone. {self._shows}"
        return None, f"It read the totals per period, where patients can stand alone; its log has them. {self._shows}"

    def _every_site(self) -> Reading:
        found = self._result or Reading(EVERY_SITE, None, "This log holds no result, so it cannot tell.")
        alone, text = found.alone, found.text
        if self._fitted and self._totals and self._totals.alone > (alone or 0):
            alone, sums = self._counted(self._totals, "the totals that every site got for the margins of error")
            text = sums if self._result else f"{sums} This log holds no result."
        if len(self._design.study.sites) == 2:
            text += " With two sites, each can subtract its own patients, and so read the other's."
            alone = alone or None
        return Reading(EVERY_SITE, alone, text)

    def _of_result(self, result: StudyResult) -> tuple[int | None, str]:
        design, patients = self._design, sum(arm.n for arm in result.arms)
        if least := design.study.min_cell:
            counts = [count for count in _period_counts(result) if count > 0]
            if not counts or min(counts) < least:
                return None, f"The result does NOT show that it keeps the threshold of {least}. Ask the coordinator."
            text = f"Nobody stands alone: by the coordinator's counts, its smallest period holds {min(counts):,}"
            text += f" patients (threshold {least})."
            if result.sites_with_patients == 2 < len(design.study.sites):
                return None, f"{text} But only two sites hold patients, and each can subtract its own."
            return 0, text
        if not design.exact:
            return None, (
                "The curves are smoothed, and give no count per period. But a period can hold one patient, and the "
                "curve's fall over it then shows that patient's event."
            )
        alone = _lone_steps(result) if result.alone is None else result.alone
        about = "At least " if result.alone is None or result.subgroups else ""
        if not alone:
            return None, "The result is exact. No patient was found alone on a time step, but small groups show."
        return alone, f"{about}{alone:,} of {patients:,} patients stand alone on a time step. {self._shows}"

    def _counted(self, sums: _Sums, where: str) -> tuple[int | None, str]:
        place = f"{where} (entry {sums.entry})"
        if sums.alone:
            about = "Up to " if self._design.splits or self._design.study.outcome.entry else ""
            return (
                sums.alone,
                f"{about}{sums.alone:,} of {sums.patients:,} patients stood alone in {place}. {self._shows}",
            )
        if sums.smallest is None:
            return 0, f"There was no patient in {place}."
        count, what = sums.smallest
        if count == 1:
            return None, f"There was a count of 1 ({what}) in {place}, which shows that fact of one patient."
        return 0, f"Nobody stood alone in {place}. The smallest count was {count:,} ({what})."

    @property
    def _shows(self) -> str:
        return what_it_shows(self._design)


def lone_patients(current: Pass, summary: Summary) -> int:
    """The cells of one population's curves that hold a single patient."""
    form = FORMS[current.design.curves]
    if (curves := getattr(summary, form.field)) is None:
        return 0
    return sum(int(np.count_nonzero(counts.round() == 1)) for counts, _ in form.cells(current, curves, summary))


def what_it_shows(design: Design) -> str:
    shown = f"That shows such a patient's arm, outcome and {'time' if design.exact else 'period of time'}"
    if not design.weighted:
        return f"{shown}."
    if design.exact or design.study.traits.is_published:
        return f"{shown}, and a weight that often gives away the values of {', '.join(design.covariates)}."
    return f"{shown}, and a rounded weight, which narrows down the values of {', '.join(design.covariates)}."


def worst(studies: Sequence[Sequence[Reading]]) -> Iterator[tuple[int, Reading]]:
    """Per reader, the gravest reading among those of several runs, with the place of its run."""
    for reader in READERS:
        found = [(place, each) for place, readings in enumerate(studies) for each in readings if each.reader == reader]
        if found:
            yield max(found, key=lambda pair: pair[1].gravity)


def _period_counts(result: StudyResult) -> Iterator[int]:
    groups: list[Any] = [result, *(group for split in result.subgroups.values() for group in split.groups)]
    for arm in (arm for group in groups for arm in group.arms):
        yield from (period.n for periods in (arm.periods or {}).values() for period in periods)


def _lone_steps(result: StudyResult) -> int:
    """For a result that does not count them: the points after which exactly one patient fewer is at risk."""
    return sum(int(np.count_nonzero(np.diff(arm.curve.at_risk).round() == -1)) for arm in result.unweighted.arms)
