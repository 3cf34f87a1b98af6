"""What may be wrong with data that fit the study."""

from collections.abc import Iterator

from kmrelay_engine import screening
from kmrelay_engine.cohort import Cohort, Concern
from kmrelay_protocol.study import Study


def find_concerns(cohort: Cohort, study: Study) -> Iterator[Concern]:
    outcome = study.outcome
    if not len(cohort):
        yield Concern("no-patients", None, "There are no patients. The site can take part, and adds nothing.")
    elif not cohort.event.any():
        yield Concern(
            "no-events",
            outcome.event,
            "No patient has an event. Check that outcome.event_values and `codes` fit the way this site codes it.",
        )
    elif cohort.event.all():
        yield Concern(
            "only-events",
            outcome.event,
            "Every patient has an event. Check that outcome.event_values and `codes` fit the way this site codes it.",
        )
    if cohort.n_dropped > len(cohort) / 4:
        yield Concern(
            "many-incomplete",
            None,
            "Over a fifth of the rows are incomplete and left out, which can bias the result. Try to complete them.",
        )
    if screening.is_too_coarse(cohort, study.grid):
        yield Concern(
            "crowded-step",
            outcome.time,
            f"The resolution ({outcome.resolution:g} {outcome.unit}) is too coarse: most follow-up here falls on one "
            f"step. Check that the times are in {outcome.unit}; if they are, ask for a lower outcome.resolution.",
        )
    octave = screening.follow_up_octave(cohort, study.grid)
    if octave is not None and abs(octave) >= screening.SUSPECT_GAP:
        yield Concern(
            "time-unit",
            outcome.time,
            f"The times are far {'shorter' if octave < 0 else 'longer'} than the horizon ({outcome.horizon:g} "
            f"{outcome.unit}), as if in another unit. If they are not in {outcome.unit}, set `time_unit`.",
        )
