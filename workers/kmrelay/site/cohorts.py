"""A run's pinned cohort: a private copy of the coded columns, kept from acceptance until the run ends."""

import zipfile
from collections.abc import Collection
from pathlib import Path

import numpy as np

from kmrelay.files.writing import replacing
from kmrelay_engine.cohort import Cohort
from kmrelay_protocol.errors import StudyError
from kmrelay_protocol.study import Study

_FORMAT = 1


class PinnedCohorts:
    def __init__(self, folder: Path, durable: bool) -> None:
        self._folder, self._durable = folder, durable
        folder.mkdir(mode=0o700, exist_ok=True)

    def pin(self, run: str, cohort: Cohort) -> None:
        about = np.array([_FORMAT, cohort.n_dropped])
        with replacing(self._folder / f"{run}.npz", private=True, durable=self._durable) as file:
            np.savez(file, about, cohort.time, cohort.event, cohort.arm, *cohort.numeric, *cohort.categorical)

    def load(self, run: str, study: Study) -> Cohort:
        try:
            with np.load(self._folder / f"{run}.npz", allow_pickle=False) as archive:
                about, time, event, arm, *covariates = (archive[name] for name in archive.files)
        except (FileNotFoundError, ValueError, EOFError, zipfile.BadZipFile):
            raise StudyError("The cohort that the site pinned is lost or damaged. Submit the study again.") from None
        numeric, categorical = covariates[: len(study.numeric)], covariates[len(study.numeric) :]
        return Cohort(time, event, arm, tuple(numeric), tuple(categorical), study.n_levels, int(about[1]))

    def keep_only(self, runs: Collection[str]) -> None:
        for path in self._folder.iterdir():
            if path.stem not in runs:
                path.unlink()
