"""What may be wrong with data that fit the study. The texts give counts and stand-ins, and no patient's own value."""

import math
import re
from collections.abc import Iterator, Sequence

import numpy as np

from kmrelay.data.codes import CodeColumn
from kmrelay.data.dates import FollowUpColumn
from kmrelay.data.spelling import name_key, shown, value_key
from kmrelay.data.stand_ins import find_stand_ins
from kmrelay.data.variables import Variable
from kmrelay_engine import screening
from kmrelay_engine.arrays import Column
from kmrelay_engine.cohort import EVENT, Cohort, Concern
from kmrelay_protocol.study import Study, code_text

SEVERAL_ENDS = 'If survivors have another date, list both under `follow_up`, as in end = ["death", "last_contact"].'

_ENOUGH = 20  # patients, before it is odd that all of them fare alike
_MEANS_NO_EVENT = re.compile(r"(.*[ _.])?(cnsr|censored|alive)")
_FEWEST_DISTINCT = 10
_MOST_ROUNDING = 0.02  # of the time at risk


def find_concerns(
    cohort: Cohort, study: Study, variables: Sequence[Variable], ids: Column | None, id_heading: str | None
) -> Iterator[Concern]:
    """`ids` are hashes, and 0 where a patient has none."""
    by_name = {variable.name: variable for variable in reversed(variables)}
    numbers = {each.name: each for each in variables if not isinstance(each.reader, CodeColumn)}
    yield from _about_rows(cohort, study, variables)
    if not len(cohort):
        return
    yield from _about_repeats(cohort, ids, id_heading)
    yield from _about_events(cohort, study, by_name[study.outcome.event])
    values = [concern for name in study.measures for concern in _about_values(cohort, study, numbers[name])]
    yield from values
    if not any(concern.distorts_times for concern in values):
        yield from _about_times(cohort, study)


def _about_rows(cohort: Cohort, study: Study, variables: Sequence[Variable]) -> Iterator[Concern]:
    if not len(cohort):
        yield Concern("no-patients", None, "There are no patients. The site can take part, and adds nothing.")
    if cohort.n_dropped > len(cohort) / 4:
        worst = max((each for each in variables if not each.may_be_missing), key=lambda each: each.n_missing)
        most = cohort.n_dropped > len(cohort)
        text = (
            f"{'Most or all' if most else 'Over a fifth'} of the rows are incomplete and left out, which can bias the "
            "result. Try to complete them"
        ) + (f", above all in {worst.name!r}." if worst.n_missing else ".")
        if isinstance(worst.reader, FollowUpColumn):
            text += f" {SEVERAL_ENDS}"
        elif worst.name in study.roles["arm"]:
            text += " To leave out another arm, the study should use [[eligibility]]."
        yield Concern("most-incomplete" if most else "many-incomplete", None, text, rows=cohort.n_dropped)
    if cohort.entry is not None:
        idle = int(np.count_nonzero((cohort.entry >= cohort.time) | (cohort.entry >= study.outcome.horizon)))
        if idle > len(cohort) / 2:
            text = "Most rows have no time at risk, and are left out. Check that entry and time share their origin."
            yield Concern("not-at-risk", study.outcome.entry, text, rows=idle)


def _about_repeats(cohort: Cohort, ids: Column | None, heading: str | None) -> Iterator[Concern]:
    cure = "Each row counts as a patient. Keep one for each, in the export or by the study's [[eligibility]]."
    if ids is not None:
        known = np.sort(ids[ids > 0])
        if extra := int(np.count_nonzero(known[1:] == known[:-1])):
            text = (
                f"Patients are repeated: {len(known):,} rows have only {len(known) - extra:,} ids in {shown(heading)}."
            )
            other = "" if cohort.id_column else " If that column is no patient id, name the real one in `patient_id`."
            yield Concern("repeated-patients", None, f"{text} {cure}{other}", rows=extra)
    elif math.gcd(len(cohort), np.count_nonzero(cohort.event), np.count_nonzero(cohort.arm)) > 1:
        counts = np.unique(cohort.time, return_counts=True)[1]
        if len(counts) >= 2 * _FEWEST_DISTINCT and (times := int(np.gcd.reduce(counts))) > 1:
            text = f"Patients seem to be repeated: every time occurs a multiple of {times} times."
            yield Concern("repeated-patients", None, f"{text} {cure}", rows=len(cohort))


def _about_events(cohort: Cohort, study: Study, variable: Variable) -> Iterator[Concern]:
    outcome, reader, size = study.outcome, variable.reader, len(cohort)
    assert isinstance(reader, CodeColumn)
    events = int(np.count_nonzero(cohort.event == EVENT))
    if size >= _ENOUGH and events in (0, size):
        text = f"{'Every' if events else 'No'} patient has an event. Check that outcome.event_values and `codes` fit"
        code = "only-events" if events else "no-events"
        yield Concern(code, outcome.event, f"{text} the way this site codes it.", rows=size)
    ones_are_events = 1.0 in map(value_key, outcome.event_values) and not reader.mapping
    if ones_are_events and _MEANS_NO_EVENT.fullmatch(name_key(variable.headings[0])):
        yield Concern(
            "reversed-event",
            outcome.event,
            f"In {shown(variable.headings[0])}, 1 is read as the event, but the name says that 1 means none. The study "
            "needs event_values = [0] and censored_values = [1]; or say under `codes` what 0 and 1 mean here.",
        )


def _about_values(cohort: Cohort, study: Study, variable: Variable) -> Iterator[Concern]:
    name, values, expected = variable.name, variable.values, study.plausible.get(variable.name)
    is_time = name in study.roles["time"]
    if name in study.missing_indicator:
        values = values[~cohort.missing[study.missing_indicator.index(name)]]
    if isinstance(variable.reader, FollowUpColumn):
        if future := variable.reader.future:
            text = (
                f"{name!r} is counted to a date in the future, as late as {future[1]} (rows: {future[0]:,}). If that "
                f"stands for none, list it in `missing_values`. {SEVERAL_ENDS}"
            )
            yield Concern("future-date", name, text, rows=future[0], distorts_times=True)
    else:
        for number, rows in find_stand_ins(values, is_time):
            if not (expected and expected.max is not None and expected.ends[0] <= number <= expected.max):
                text = (
                    f"{name!r} holds {code_text(number)} (rows: {rows:,}), which seems to stand for an unknown value "
                    "but is analysed as a number. If so, list it in `missing_values`."
                )
                yield Concern("stand-in", name, text, number, rows, distorts_times=is_time)
    if expected and (rows := int(np.count_nonzero((values < expected.ends[0]) | (values > expected.ends[1])))):
        text = f"{name!r} should be {expected}, and is not in {rows:,} of {len(values):,} rows. Check its unit."
        yield Concern("implausible", name, text, rows=rows)


def _about_times(cohort: Cohort, study: Study) -> Iterator[Concern]:
    outcome, grid = study.outcome, study.grid
    if screening.is_too_coarse(cohort, grid):
        yield Concern(
            "crowded-step",
            outcome.time,
            f"The resolution ({outcome.resolution:g} {outcome.unit}) is too coarse: most follow-up here falls on one "
            f"step. Check that the times are in {outcome.unit}; if they are, ask for a lower outcome.resolution.",
        )
    if len(cohort) >= _ENOUGH and (added := screening.time_added_by_rounding(cohort, grid)) > _MOST_ROUNDING:
        text = (
            f"Rounding times up to the resolution ({outcome.resolution:g} {outcome.unit}) adds {added:.0%} to the time "
            "at risk here, which moves restricted means and rates. Ask for a lower outcome.resolution."
        )
        yield Concern("rounded-times", outcome.time, text, rows=len(cohort))
    octave = screening.follow_up_octave(cohort, grid)
    if octave is None or abs(octave) < screening.SUSPECT_GAP or outcome.time in study.plausible:
        return
    # A short horizon on long follow-up is sound, as for death within 30 days, unless hardly any event falls in it.
    if octave < 0 or np.count_nonzero(cohort.exits(grid)) <= 0.02 * np.count_nonzero(cohort.event):
        yield Concern(
            "time-unit",
            outcome.time,
            f"The times are far {'shorter' if octave < 0 else 'longer'} than the horizon ({outcome.horizon:g} "
            f"{outcome.unit}), as if in another unit. If they are not in {outcome.unit}, set `time_unit`.",
            rows=len(cohort),
        )
