"""A site's data as `kmrelay run` is given them: a file or a DataFrame."""

from collections.abc import Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from kmrelay.data.dataset import Dataset
from kmrelay.data.loading import LoadCohort, cohort_from_frame, load_cohort
from kmrelay_engine.cohort import Cohort
from kmrelay_protocol.study import Study


def loader(site: str, source: Any) -> LoadCohort:
    if isinstance(source, Path):
        return partial(load_cohort, Dataset(path=str(source)), Path())
    return partial(cohort_from_frame, source, f"the data of {site}")


@contextmanager
def read_ahead(study: Study, loaders: Mapping[str, LoadCohort]) -> Iterator[dict[str, LoadCohort]]:
    """Loaders of `study` whose work has begun, site after site, so that it overlaps with the protocol's."""
    pool = ThreadPoolExecutor(1)
    try:
        yield {site: partial(_awaited, pool.submit(load, study)) for site, load in loaders.items()}
    finally:
        pool.shutdown(cancel_futures=True)


def _awaited(reading: "Future[Cohort]", _: Study) -> Cohort:
    return reading.result()
