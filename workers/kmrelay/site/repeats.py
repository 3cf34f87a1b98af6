"""Spot a study that nearly repeats an earlier one: the difference of two results is about the few who differ."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from kmrelay.site.state import SiteRun
from kmrelay.text.prose import counted
from kmrelay_protocol.design import Design
from kmrelay_protocol.rules import OPEN
from kmrelay_protocol.study import Study

FEW_PATIENTS = 10
_FEW_SITES = 2  # masks ask for three, since two can each subtract themselves


@dataclass(frozen=True)
class Repeat:
    """`difference` may hold a count of the site's patients, so it is for the officer and is never sent."""

    run: str
    name: str
    proposed: str
    difference: str


def find_repeats(runs: Iterable[SiteRun], run: SiteRun, patients: int | None) -> list[Repeat]:
    """`runs` are all the site's, and `patients` is the size of its cohort for `run`, where that is known.

    Only the outcome's columns must be the same: a new name, method or covariate does not stop the subtraction.
    """
    return [
        Repeat(other.id, other.study.name, other.proposed, difference)
        for other in runs
        if other.id != run.id
        and (other.passes or other.phase in OPEN)
        and _outcome(other.study) == _outcome(run.study)
        and (difference := " and ".join(_differences(other, run.study, patients)))
    ]


def _outcome(study: Study) -> tuple[str, str]:
    return study.outcome.time.strip().casefold(), study.outcome.event.strip().casefold()


def _differences(other: SiteRun, study: Study, patients: int | None) -> Iterator[str]:
    before, now = other.study.sites, study.sites
    if other.study.dataset == study.dataset:
        if 0 < len(set(before) ^ set(now)) <= _FEW_SITES:
            yield from (f"leaves out {site}" for site in before if site not in now)
            yield from (f"adds {site}" for site in now if site not in before)
        elif set(before) == set(now) and before != now and not (Design(other.study).masked or Design(study).masked):
            yield "puts the sites in another order, so that other running sums can be read"
    if patients is not None and other.patients is not None and 0 < abs(patients - other.patients) < FEW_PATIENTS:
        gap = abs(patients - other.patients)
        yield f"has {counted(gap, 'patient')} {'more' if patients > other.patients else 'fewer'} at this site"
