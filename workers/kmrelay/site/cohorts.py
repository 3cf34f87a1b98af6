"""A run's pinned cohort: a private copy of the coded columns, kept from acceptance until the run ends."""

import zipfile
from collections.abc import Collection
from pathlib import Path

import numpy as np

from kmrelay.files.writing import replacing
from kmrelay_engine.cohort import Cohort
from kmrelay_protocol.errors import StudyError
from kmrelay_protocol.study import Study

_FORMATS = (1, 2)
"""Format 2 adds counts of ineligible rows, and columns for entry, missing values and subgroups."""


class PinnedCohorts:
    def __init__(self, folder: Path, durable: bool) -> None:
        self._folder, self._durable = folder, durable
        folder.mkdir(mode=0o700, exist_ok=True)

    def pin(self, run: str, cohort: Cohort) -> None:
        about = np.array([_FORMATS[-1], cohort.n_dropped, *cohort.n_ineligible])
        entry = () if cohort.entry is None else (cohort.entry,)
        further = (*cohort.numeric, *cohort.categorical, *entry, *cohort.missing, *cohort.subgroups)
        with replacing(self._folder / f"{run}.npz", private=True, durable=self._durable) as file:
            np.savez(file, about, cohort.time, cohort.event, cohort.arm, *further)

    def load(self, run: str, study: Study) -> Cohort:
        damaged = StudyError("The cohort that the site pinned is lost or damaged. Submit the study again.")
        try:
            with np.load(self._folder / f"{run}.npz", allow_pickle=False) as archive:
                about, *columns = (archive[name] for name in archive.files)
            version, dropped, *ineligible = about.tolist()
        except (FileNotFoundError, ValueError, TypeError, EOFError, zipfile.BadZipFile):
            raise damaged from None
        if version not in _FORMATS:
            raise StudyError(
                f"The site pinned its cohort in format {version}, which its kmrelay does not read. "
                "Upgrade kmrelay there, or submit the study again."
            )
        parts = (study.numeric, study.categorical, study.roles["time"][1:], study.missing_indicator, study.splits)
        if len(columns) != 3 + sum(map(len, parts)):
            raise damaged
        time, event, arm, *_ = columns
        rest = iter(columns[3:])
        numeric, categorical, entry, missing, subgroups = (tuple(next(rest) for _ in part) for part in parts)
        return Cohort(
            time,
            event,
            arm,
            numeric,
            categorical,
            entry[0] if entry else None,
            missing,
            subgroups,
            dropped,
            tuple(ineligible),
        )

    def keep_only(self, runs: Collection[str]) -> None:
        for path in self._folder.iterdir():
            if path.stem not in runs:
                path.unlink()
