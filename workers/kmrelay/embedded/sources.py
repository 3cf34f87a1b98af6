"""A site's data as `kmrelay run` is given them: a file or a DataFrame."""

from functools import partial
from pathlib import Path
from typing import Any

from kmrelay.data.dataset import Dataset
from kmrelay.data.loading import LoadCohort, cohort_from_frame, load_cohort


def loader(site: str, source: Any) -> LoadCohort:
    if isinstance(source, Path):
        return partial(load_cohort, Dataset(path=str(source)), Path())
    return partial(cohort_from_frame, source, f"the data of {site}")
