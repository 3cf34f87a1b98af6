"""From a dataset or a DataFrame to a cohort."""

from pathlib import Path
from typing import Any

import numpy as np

from kmrelay.data.dataset import Dataset
from kmrelay_engine.cohort import Cohort
from kmrelay_protocol.errors import InputError
from kmrelay_protocol.study import Study, code_key


def find_site_file(folder: Path, site: str) -> Path:
    path = folder / f"{site}.csv"
    if not path.is_file():
        raise InputError(f"There is no {path}. Each site of the study needs a file with its name.")
    return path


def load_cohort(dataset: Dataset, base: Path, study: Study) -> Cohort:
    """Relative paths start at `base`."""
    import pandas as pd

    return cohort_from_frame(pd.read_csv(base / dataset.path), dataset.path, study)


def cohort_from_frame(frame: Any, label: str, study: Study) -> Cohort:
    if absent := [column for column in study.columns if column not in frame]:
        raise InputError(f"{label} has no column {absent[0]!r}.")
    rows = frame[list(study.columns)].dropna()
    if len(rows) < len(frame) and study.missing == "refuse":
        raise InputError(f'{label} has incomplete rows. Complete them, or set missing = "drop".')

    def codes(column: str, values: tuple[str, ...]) -> Any:
        keys = [code_key(value) for value in values]
        found = {value: code_key(str(value)) for value in rows[column].unique()}
        if strange := [value for value, key in found.items() if key not in keys]:
            raise InputError(f"{label}: column {column!r} holds {strange}, but the study lists {list(values)}.")
        return rows[column].map({value: keys.index(key) for value, key in found.items()}).to_numpy(np.uint8)

    outcome = study.outcome
    return Cohort(
        time=rows[outcome.time].to_numpy(float),
        event=codes(outcome.event, outcome.event_values + outcome.censored_values) < len(outcome.event_values),
        arm=codes(study.treatment.column, study.arms) if study.treatment else np.zeros(len(rows), np.uint8),
        numeric=tuple(rows[column].to_numpy(float) for column in study.numeric),
        categorical=tuple(codes(column, levels) for column, levels in study.categorical.items()),
        n_levels=study.n_levels,
        n_dropped=len(frame) - len(rows),
    )
