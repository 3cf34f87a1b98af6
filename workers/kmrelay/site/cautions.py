"""What a person should know of a run's cohort before it is approved."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from kmrelay.data.identifiers import resemblance
from kmrelay.site.footprints import Sketches
from kmrelay.site.repeats import Repeat, find_repeats, near_groups
from kmrelay.site.state import Caution, Footprint, SiteRun
from kmrelay.store.database import Database
from kmrelay_engine.cohort import Cohort
from kmrelay_protocol.study import Study

_SHARP_SHARE, _SHARP_LOSS = 0.1, 5
_MOST_REPEATS = 5  # of each kind: a study that runs daily can nearly repeat hundreds


@dataclass(frozen=True)
class Examination:
    cautions: list[Caution]
    repeats: list[Repeat]
    footprint: Footprint | None
    sketches: Sketches

    def note_in(self, run: SiteRun) -> None:
        """Inside a transaction, which must also save the run."""
        self.sketches.save()
        run.cautions, run.nearly_repeats = self.cautions, bool(self.repeats)
        run.footprint = self.footprint or run.footprint


def examine(database: Database, runs: Iterable[SiteRun], run: SiteRun, cohort: Cohort | None) -> Examination:
    """Writes nothing. `runs` are all the site's. Without a cohort it goes by what is stored."""
    others, sketches = [other for other in runs if other.id != run.id], Sketches(database)
    footprint = run.footprint if cohort is None else sketches.take(run.study, cohort)
    patients = run.patients if cohort is None else len(cohort)
    repeats = find_repeats(others, run, patients, footprint)
    if footprint:
        repeats += near_groups(others, run, footprint, sketches)
    cautions = [
        *_shrinkage(others, run.study, patients),
        *_repeat_cautions(repeats, run),
        *identifying_columns(run.study, cohort),
        *(
            Caution("data", f"{each.code} {each.column}", each.text)
            for each in (() if cohort is None else cohort.concerns)
        ),
    ]
    return Examination(cautions, repeats, footprint, sketches)


def identifying_columns(study: Study, cohort: Cohort | None = None) -> Iterator[Caution]:
    values = {} if cohort is None else dict(zip(study.numeric, cohort.numeric, strict=True))
    for column in study.columns:
        if looks := resemblance(column, values.get(column)):
            risk = "Whoever works out one patient's value of it may know who that patient is."
            if column in study.roles["filter"]:
                risk = "A filter on it can choose patients one by one."
            yield Caution("identifier", column, f"The column “{column}” {looks}. {risk}")


def _shrinkage(others: list[SiteRun], study: Study, patients: int | None) -> Iterator[Caution]:
    """Against the last run that the site joined and that sent statistics or still may."""
    joined = (other for other in reversed(others) if other.patients and (other.passes or other.phase == "running"))
    last = next((other for other in joined if _chooses_alike(other.study, study)), None)
    if last and last.patients and patients is not None:
        lost = last.patients - patients
        if lost > _SHARP_SHARE * last.patients and (lost >= _SHARP_LOSS or 2 * lost >= last.patients):
            text = (
                f"The cohort has shrunk from {last.patients:,} to {patients:,} since “{last.study.name}” ran on "
                f"{last.proposed[:10]}. Ask the site's administrator whether the data are whole."
            )
            yield Caution("shrunk", f"{last.id} {patients}", text)


def _chooses_alike(before: Study, now: Study) -> bool:
    """A new name, method or horizon changes no cohort. Other covariates do only where incomplete rows are dropped."""

    def choice(study: Study) -> object:
        complete = {*study.columns} - {*study.missing_indicator} if study.missing == "drop" else None
        return study.dataset, study.eligibility, study.roles["time"], study.outcome.event, study.treatment, complete

    return choice(before) == choice(now)


def _repeat_cautions(repeats: list[Repeat], run: SiteRun) -> Iterator[Caution]:
    for filtered in (True, False):
        for repeat in [each for each in repeats if each.filtered == filtered][-_MOST_REPEATS:]:
            which = f"Compared with “{repeat.name}” of {repeat.proposed[:10]} (run {repeat.run[:12]})"
            text = f"{'Within this one study' if repeat.run == run.id else which}, it {repeat.difference}."
            yield Caution("filtered repeat" if filtered else "repeat", repeat.run, text)
