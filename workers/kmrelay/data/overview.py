"""How a site's data are understood, for its own eyes: it holds patients' values and small counts."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from kmrelay.data.codes import CodeColumn
from kmrelay.data.coding import Reading, Variable
from kmrelay.files.encodings import western
from kmrelay_engine import screening
from kmrelay_engine.cohort import Cohort, count
from kmrelay_protocol.study import Study


def overview(source: str, reading: Reading, study: Study) -> dict[str, Any]:
    cohort = reading.cohort
    counts = count(cohort, study.grid, len(study.arms))
    return {
        "format": 1,
        "study": study.name,
        "source": source,
        "notes": reading.notes,
        "patients": len(cohort),
        "dropped": cohort.n_dropped,
        "arms": [
            {"name": name, "n": int(patients), "events": int(events)}
            for name, patients, events in zip(study.arms, counts.patients, counts.events, strict=True)
        ],
        "columns": [_column(variable, study) for variable in reading.variables],
        "warnings": list(_warnings(cohort, study)),
    }


def _column(variable: Variable, study: Study) -> dict[str, Any]:
    values, reader = variable.values, variable.reader
    about: dict[str, Any] = {
        "name": variable.name,
        "from": [western(heading).strip() for heading in variable.headings],
        "missing": variable.n_missing,
    }
    if isinstance(reader, CodeColumn):
        meanings = list(reader.levels)
        if variable.name == study.outcome.event:
            meanings = ["event"] * len(study.outcome.event_values) + ["censored"] * len(study.outcome.censored_values)
            meanings += ["competing event"] * len(study.outcome.competing_values)
        sizes = np.bincount(values, minlength=len(meanings))
        about["values"] = [
            {"meaning": meaning, "written": list(map(western, reader.spellings(place))), "n": int(sizes[place])}
            for place, meaning in enumerate(meanings)
        ]
    elif len(values):
        about |= {"min": float(values.min()), "median": float(np.median(values)), "max": float(values.max())}
    return about


def _warnings(cohort: Cohort, study: Study) -> Iterator[str]:
    outcome = study.outcome
    if not len(cohort):
        yield "There are no patients. The site can take part, and adds nothing."
    elif not cohort.event.any():
        yield "No patient has an event. Check that outcome.event_values and `codes` fit the way this site codes it."
    elif cohort.event.all():
        yield "Every patient has an event. Check that outcome.event_values and `codes` fit the way this site codes it."
    if cohort.n_dropped > len(cohort) / 4:
        yield "Over a fifth of the rows are incomplete and left out, which can bias the result. Try to complete them."
    if screening.is_too_coarse(cohort, study.grid):
        yield (
            f"The resolution ({outcome.resolution:g} {outcome.unit}) is too coarse: most follow-up here falls on one "
            f"step. Check that the times are in {outcome.unit}; if they are, ask for a lower outcome.resolution."
        )
    octave = screening.follow_up_octave(cohort, study.grid)
    if octave is not None and abs(octave) >= screening.SUSPECT_GAP:
        yield (
            f"The times are far {'shorter' if octave < 0 else 'longer'} than the horizon ({outcome.horizon:g} "
            f"{outcome.unit}), as if in another unit. If they are not in {outcome.unit}, set `time_unit`."
        )
