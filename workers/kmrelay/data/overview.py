"""How a site's data are understood, for its own eyes: it holds patients' values and small counts."""

from typing import Any

import numpy as np

from kmrelay.data.codes import CodeColumn
from kmrelay.data.coding import Reading
from kmrelay.data.variables import Variable
from kmrelay.files.encodings import western
from kmrelay_engine.cohort import count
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
        "ineligible": [{"rule": str(r), "n": n} for r, n in zip(study.eligibility, cohort.n_ineligible, strict=True)],
        "arms": [
            {"name": name, "n": int(patients), "events": int(events)}
            for name, patients, events in zip(study.arms, counts.patients, counts.events, strict=True)
        ],
        "columns": [_column(variable, study) for variable in reading.variables],
        "warnings": [concern.text for concern in cohort.concerns],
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
