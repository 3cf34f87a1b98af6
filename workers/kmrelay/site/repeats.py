"""Spot a study that nearly repeats an earlier one: the difference of two results is about the few who differ."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from kmrelay.site.footprints import BY_KEY, BY_OUTCOME, Sketch, Sketches, differing
from kmrelay.site.state import Footprint, Group, SiteRun
from kmrelay.text.prose import counted
from kmrelay_protocol.design import Design
from kmrelay_protocol.rules import OPEN
from kmrelay_protocol.study import Study

FEW_PATIENTS = 10
_FEW_SITES = 2  # masks ask for three, since two can each subtract themselves
_MOST_COMBINED = 300  # the latest distinct groups, of which every two are tried together


@dataclass(frozen=True)
class Repeat:
    """`difference` may hold a count of the site's patients, so it is for the officer and is never sent.

    `filtered` is true where either study filters or splits its patients.
    """

    run: str
    name: str
    proposed: str
    difference: str
    filtered: bool = False


class _Seen(NamedTuple):
    """A group, and how it can be compared with those of the run that is being judged."""

    run: SiteRun
    group: Group
    by_key: bool
    by_id: bool
    by_outcome: bool


def find_repeats(
    runs: Iterable[SiteRun], run: SiteRun, patients: int | None, footprint: Footprint | None = None
) -> list[Repeat]:
    """Repeats by their sites; and by the number of `patients`, where it is not known who they are.

    Only the outcome's columns must be the same: a new name, method or covariate does not stop the subtraction.
    """
    outcome = _outcome(run.study)
    return [
        _repeat(other, run, difference)
        for other in _that_count(runs, run)
        if _outcome(other.study) == outcome
        and (difference := " and ".join([*_sites(other.study, run.study), *_number(other, patients, footprint)]))
    ]


def near_groups(runs: Iterable[SiteRun], run: SiteRun, footprint: Footprint, sketches: Sketches) -> list[Repeat]:
    """Repeats by who is in each cohort, subgroup and arm: one per other run, and one for the run's own subgroups."""
    own = [_Seen(run, group, True, footprint.by_id, False) for group in footprint.groups if group.size]
    earlier = list(_comparable(runs, run, footprint))
    found = (*_within(own, sketches), *_pairs(own, earlier, sketches), *_remainders(own, earlier, sketches))
    first: dict[str, Repeat] = {}
    for repeat in found:
        first.setdefault(repeat.run, repeat)
    return sorted(first.values(), key=lambda repeat: repeat.proposed)


def _that_count(runs: Iterable[SiteRun], run: SiteRun) -> Iterator[SiteRun]:
    return (other for other in runs if other.id != run.id and (other.passes or other.phase in OPEN))


def _filters(study: Study) -> bool:
    return bool(study.eligibility or study.subgroups)


def _repeat(other: SiteRun, run: SiteRun, difference: str, filtered: bool = False) -> Repeat:
    filtered = filtered or _filters(other.study) or _filters(run.study)
    return Repeat(other.id, other.study.name, other.proposed, difference, filtered)


def _outcome(study: Study) -> tuple[str, str]:
    return study.outcome.time.strip().casefold(), study.outcome.event.strip().casefold()


def _sites(earlier: Study, study: Study) -> Iterator[str]:
    before, now = earlier.sites, study.sites
    if earlier.dataset != study.dataset or before == now:
        return
    if 0 < len(set(before) ^ set(now)) <= _FEW_SITES:
        yield from (f"leaves out {site}" for site in before if site not in now)
        yield from (f"adds {site}" for site in now if site not in before)
    elif set(before) == set(now) and not (Design(earlier).masked or Design(study).masked):
        yield "puts the sites in another order, so that other running sums can be read"


def _number(other: SiteRun, patients: int | None, footprint: Footprint | None) -> Iterator[str]:
    if patients is None or other.patients is None:
        return
    if footprint and other.footprint and footprint.keys == other.footprint.keys:
        return
    if 0 < abs(patients - other.patients) < FEW_PATIENTS:
        yield _more_or_fewer(patients - other.patients)


def _more_or_fewer(gap: int) -> str:
    return f"has {counted(abs(gap), 'patient')} {'more' if gap > 0 else 'fewer'} at this site"


def _comparable(runs: Iterable[SiteRun], run: SiteRun, footprint: Footprint) -> Iterator[_Seen]:
    """Any column that two studies share has sums in both. Under a filter, the head counts alone tell of a patient."""
    outcome, columns = _outcome(run.study), {column.strip().casefold() for column in run.study.columns}
    for other in _that_count(runs, run):
        if not other.footprint:
            continue
        by_key, by_outcome = other.footprint.keys == footprint.keys, _outcome(other.study) == outcome
        if by_outcome or (
            by_key
            and (
                _filters(run.study)
                or _filters(other.study)
                or any(column.strip().casefold() in columns for column in other.study.columns)
            )
        ):
            groups = (group for group in other.footprint.groups if group.size)
            yield from (_Seen(other, group, by_key, by_key and footprint.by_id, by_outcome) for group in groups)


def _few(difference: Sketch, members: int, *compared: _Seen) -> int:
    """How many patients the difference holds if they are few, or else 0. Groups that share nobody hide nobody."""
    counts = differing(difference)
    by_key = int(counts[BY_KEY]) if all(seen.by_key for seen in compared) else None
    if by_key and by_key < min(FEW_PATIENTS, members):
        return by_key
    ids_settle_it = by_key and all(seen.by_id for seen in compared)
    if ids_settle_it or not all(seen.by_outcome for seen in compared):
        return 0
    return int(counts[BY_OUTCOME]) if counts[BY_OUTCOME] < min(FEW_PATIENTS, members) else 0


def _within(own: list[_Seen], sketches: Sketches) -> Iterator[Repeat]:
    """Subgroups of two columns. Those of one column share nobody, and what they leave of the cohort is published."""
    for first, second in combinations((seen for seen in own if seen.group.kind == "subgroup"), 2):
        a, b = first.group, second.group
        if a.column != b.column and (few := _few(sketches[a.sketch] - sketches[b.sketch], a.size + b.size, first)):
            text = f"has the {a.label} and the {b.label}, which differ by {counted(few, 'patient')} at this site"
            yield _repeat(first.run, first.run, text)


def _pairs(own: list[_Seen], earlier: list[_Seen], sketches: Sketches) -> Iterator[Repeat]:
    """A group of the run against one of another run, unless the run has that very group too."""
    same = {seen.group.sketch for seen in own}
    for run, new, *_ in own:
        for seen in earlier:
            old = seen.group
            if abs(new.size - old.size) >= FEW_PATIENTS or old.sketch in same or not _worth_comparing(run, new, seen):
                continue
            if few := _few(sketches[new.sketch] - sketches[old.sketch], new.size + old.size, seen):
                yield _repeat(seen.run, run, _difference(new, old, few))


def _worth_comparing(run: SiteRun, new: Group, seen: _Seen) -> bool:
    """An arm is a filter by another name. Between two plain studies of the same arms, the cohorts say it all."""
    if "arm" not in (new.kind, seen.group.kind):
        return True
    return run.study.treatment != seen.run.study.treatment or run.study.eligibility != seen.run.study.eligibility


def _difference(new: Group, old: Group, few: int) -> str:
    gap = new.size - old.size
    if new.kind == old.kind == "cohort":
        return _more_or_fewer(gap) if abs(gap) == few else f"differs in {counted(few, 'patient')} at this site"
    return f"differs in {counted(few, 'patient')} at this site, between its {new.label} and that run's {old.label}"


def _remainders(own: list[_Seen], earlier: list[_Seen], sketches: Sketches) -> Iterator[Repeat]:
    """Three groups, of which two together are nearly the third: a filter, and nearly its complement."""
    ours = {seen.group.sketch: seen._replace(by_outcome=True) for seen in own if seen.group.kind != "arm"}
    theirs = {seen.group.sketch: seen for seen in earlier if seen.group.kind != "arm"}
    known = [*ours.values(), *[seen for name, seen in theirs.items() if name not in ours][-_MOST_COMBINED:]]
    sizes = np.array([seen.group.size for seen in known])
    filtered = np.array([_filters(seen.run.study) for seen in known])
    for place, new in enumerate(ours.values()):
        for sign in (1, -1):  # the new group is one and the other together, or one less the other
            near = np.abs(sizes[:, None] + sign * sizes - new.group.size) < FEW_PATIENTS
            near &= filtered[:, None] | filtered | filtered[place]
            near[: len(ours), : len(ours)] = near[place] = near[:, place] = False
            np.fill_diagonal(near, False)
            for first, second in np.argwhere(near):
                a, b = known[first], known[second]
                rest = sketches[a.group.sketch] + sign * sketches[b.group.sketch] - sketches[new.group.sketch]
                if few := _few(rest, min(a.group.size, b.group.size, new.group.size), a, b):
                    a, b = (b, a) if a.run is new.run else (a, b)
                    third = "its" if b.run is new.run else f"“{b.run.study.name}” (run {b.run.id[:12]}), its"
                    text = (
                        f"leaves {counted(few, 'patient')} over at this site, once its {new.group.label} is set "
                        f"against that run's {a.group.label} and {third} {b.group.label}"
                    )
                    yield _repeat(a.run, new.run, text, filtered=True)
