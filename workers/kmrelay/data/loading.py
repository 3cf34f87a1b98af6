"""From a dataset or a DataFrame to a cohort. Errors may quote patients' values, so they must stay at the site."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

from kmrelay.data.coding import Reading, read_cohort
from kmrelay.data.dataset import Dataset
from kmrelay.data.locating import find_site_file, format_of, located, parts_of, resolve
from kmrelay.data.plan import request_for, unused_settings
from kmrelay.data.steadiness import unchanged
from kmrelay.data.table import Batch, SourceUnavailableError, UnsettledError, too_slow
from kmrelay_engine.cohort import Cohort
from kmrelay_protocol.errors import InputError
from kmrelay_protocol.study import Study

__all__ = ["LoadCohort", "SourceUnavailableError", "cohort_from_frame", "find_site_file", "load_cohort", "read_dataset"]

LoadCohort = Callable[[Study], Cohort]
"""Raises InputError, whose text may quote patient values and so stays at the site."""


def load_cohort(dataset: Dataset, base: Path, study: Study) -> Cohort:
    """Relative paths start at `base`. A dataset that is only a path may name a TOML file, or have one beside it."""
    return read_dataset(dataset, base, study)[1].cohort


def read_dataset(dataset: Dataset, base: Path, study: Study) -> tuple[str, Reading]:
    """The source's name, and all that was learnt in reading it."""
    dataset, base, settings_place = resolve(dataset, base)
    if not dataset.url and not dataset.path:
        raise InputError(f"The dataset has no source. Give `path`, or `url` and `query`, in {settings_place}.")
    path = located(dataset, base)
    deadline = time.monotonic() + dataset.timeout_seconds
    label = "the dataset's query" if dataset.url else str(path)
    with (
        _naming(label, f"Such settings go in {settings_place}."),
        unchanged(*([] if dataset.url else {path, *parts_of(path)})),
    ):
        # A format's libraries are slow to import, so only the one in use is.
        reader = import_module(f"kmrelay.data.{'databases' if dataset.url else format_of(path)}")
        with reader.open_table(path, request_for(dataset, study)) as table:
            table.batches = _in_time(table.batches, deadline, dataset.timeout_seconds)
            reading = read_cohort(table, dataset, study)
    reading.notes.extend(f"the setting {name} is not used by this study" for name in unused_settings(dataset, study))
    return label, reading


def cohort_from_frame(frame: Any, label: str, study: Study) -> Cohort:
    from kmrelay.data.frames import table_of

    with _naming(label, "A DataFrame has no such settings: make the change in the DataFrame itself."):
        return read_cohort(table_of(frame, request_for(Dataset(), study)), Dataset(), study).cohort


def _in_time(batches: Iterator[Batch], deadline: float, seconds: float) -> Iterator[Batch]:
    for batch in batches:
        if time.monotonic() >= deadline:
            raise too_slow(seconds)
        yield batch


@contextmanager
def _naming(label: str, about_settings: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        kind = SourceUnavailableError if isinstance(error, SourceUnavailableError) else InputError
        raise kind(f"{label}: {error}" + f" {about_settings}" * isinstance(error, UnsettledError)) from None
    except MemoryError:
        raise InputError(f"{label}: it does not fit in memory. Export only the rows and columns needed.") from None
    except OSError as error:
        raise SourceUnavailableError(
            f"{label}: cannot read it: {error.strerror or error}. Check its rights, and that nothing has it open."
        ) from None
