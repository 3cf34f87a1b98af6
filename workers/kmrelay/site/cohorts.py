"""A run's pinned cohort: a private copy of the coded columns, kept from acceptance until the run ends."""

import zipfile
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import msgspec
import numpy as np

from kmrelay.files.ownership import make_private_folder
from kmrelay.files.writing import replacing
from kmrelay_engine.cohort import Cohort, Concern
from kmrelay_protocol.errors import StudyError
from kmrelay_protocol.study import Study

_FORMATS = (1, 2)
"""Format 2 adds counts of ineligible rows; columns for entry, missing values and subgroups; and `remarks`."""


class PinnedCohorts:
    def __init__(self, folder: Path, durable: bool = True) -> None:
        self._folder, self._durable = folder, durable
        make_private_folder(folder)

    def pin(self, run: str, cohort: Cohort) -> None:
        about = np.array([_FORMATS[-1], cohort.n_dropped, *cohort.n_ineligible])
        entry = () if cohort.entry is None else (cohort.entry,)
        further = (*cohort.numeric, *cohort.categorical, *entry, *cohort.missing, *cohort.subgroups)
        remarks = np.frombuffer(msgspec.json.encode(cohort.concerns), np.uint8)
        with replacing(self._folder / f"{run}.npz", private=True, durable=self._durable) as file:
            np.savez(file, about, cohort.time, cohort.event, cohort.arm, *further, remarks=remarks)

    def load(self, run: str, study: Study) -> Cohort:
        damaged = StudyError("The cohort that the site pinned is lost or damaged. Submit the study again.")
        try:
            with np.load(self._folder / f"{run}.npz", allow_pickle=False) as archive:
                arrays = dict(archive)
            about, *columns = (array for name, array in arrays.items() if name.startswith("arr_"))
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
        try:
            concerns = msgspec.json.decode(bytes(arrays.get("remarks", b"[]")), type=tuple[Concern, ...])
        except msgspec.DecodeError:
            raise damaged from None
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
            concerns=concerns,
        )

    def keep_only(self, runs: Collection[str]) -> None:
        for path in self._folder.iterdir():
            if path.stem not in runs:
                path.unlink()


class CohortsInMemory:
    """For a site that lives no longer than one command."""

    def __init__(self) -> None:
        self._cohorts: dict[str, Cohort] = {}

    def pin(self, run: str, cohort: Cohort) -> None:
        self._cohorts[run] = replace(cohort, keys=None)

    def load(self, run: str, study: Study) -> Cohort:
        return self._cohorts[run]

    def keep_only(self, runs: Collection[str]) -> None:
        self._cohorts = {run: cohort for run, cohort in self._cohorts.items() if run in runs}
