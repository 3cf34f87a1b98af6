"""Which patients a run is about, in 3 kB per group whatever their number. Footprints never leave the site's store.

A sketch counts a group's patients in buckets, by a hash. The difference of two sketches is the sketch of the patients
who differ, so a few of them can be counted, and so can what remains of a group after two others are taken from it.
One half hashes the patients' keys. The other hashes their times and events, which survive a file's being reordered.
"""

import hashlib
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from kmrelay.data.packed_texts import mixed
from kmrelay.site.state import Footprint, Group
from kmrelay.store.database import Database
from kmrelay.store.documents import Collection
from kmrelay_engine.arrays import Column
from kmrelay_engine.cohort import Cohort
from kmrelay_protocol.study import Study

Sketch = NDArray[np.int16]
"""Shaped [half, row, bucket]. Counts wrap around, which small differences survive."""

BY_KEY, BY_OUTCOME = range(2)
_ROWS, _BUCKETS = 3, 256


def differing(difference: Sketch) -> NDArray[np.int64]:
    """Per half, how many patients a difference of sketches holds at least. A few are almost always counted exactly."""
    patients: NDArray[np.int64] = np.abs(difference.astype(np.int32)).sum(axis=-1).max(axis=-1)
    return patients


class Sketches:
    """Named by their content, so a study that runs again on the same patients stores nothing more."""

    def __init__(self, database: Database) -> None:
        self._stored = Collection(database, "sketches", bytes)
        self._unsaved: dict[str, Sketch] = {}
        self._read = lru_cache(maxsize=4096)(self._stored.get)

    def __getitem__(self, name: str) -> Sketch:
        if name in self._unsaved:
            return self._unsaved[name]
        return np.frombuffer(self._read(name) or b"", "<i2").reshape(2, _ROWS, _BUCKETS)

    def take(self, study: Study, cohort: Cohort) -> Footprint:
        """Writes nothing until `save`."""
        groups = []
        for group, sketch in _groups(study, cohort):
            name = hashlib.sha256(sketch.tobytes()).hexdigest()[:24]
            self._unsaved[name] = sketch
            groups.append(Group(group.kind, group.column, group.label, group.size, name))
        by_id = cohort.id_column
        return Footprint(f"id {by_id.casefold()}" if by_id else f"rows of {study.dataset}", bool(by_id), tuple(groups))

    def save(self) -> None:
        for name, sketch in self._unsaved.items():
            self._stored.put(name, sketch.astype("<i2").tobytes())


def _groups(study: Study, cohort: Cohort) -> Iterator[tuple[Group, Sketch]]:
    keys = np.arange(len(cohort)) if cohort.keys is None else cohort.keys
    outcomes = mixed((cohort.time.astype(np.float64) + 0.0).view(np.uint64)) + cohort.event.astype(np.uint64)
    hashes = [mixed(each).astype("<u8", copy=False).view(np.uint8).reshape(-1, 8) for each in (keys, outcomes)]
    sizes, arms = _tally(hashes, cohort.arm, len(study.arms))
    yield Group("cohort", "", "cohort", len(cohort), ""), arms.sum(axis=0, dtype=np.int16)
    if study.treatment:
        column = study.treatment.column
        for name, size, sketch in zip(study.arms, sizes, arms, strict=True):
            yield Group("arm", column, f"arm {column}: {name}", size, ""), sketch
    for codes, (column, names) in zip(cohort.subgroups, study.splits.items(), strict=True):
        sizes, parts = _tally(hashes, codes, len(names))
        for place, name in enumerate(names):
            yield Group("subgroup", column, f"subgroup {column}: {name}", sizes[place], ""), parts[place]
        for end in range(2, len(names)):  # a reader can add neighbours up, and so move a cut
            for part in (slice(end), slice(-end, None)):
                label = f"subgroups {column}: {' with '.join(names[part])}"
                yield Group("subgroup", column, label, sum(sizes[part]), ""), parts[part].sum(axis=0, dtype=np.int16)


def _tally(hashes: list[NDArray[np.uint8]], codes: Column, levels: int) -> tuple[list[int], Sketch]:
    """Per level, its size and its sketch. A patient in none of the levels is counted in a last one, and dropped."""
    places = codes.astype(np.intp)
    places[(places < 0) | (places > levels)] = levels
    places *= _BUCKETS
    rows = [
        np.bincount(places + each[:, row], minlength=(levels + 1) * _BUCKETS) for each in hashes for row in range(_ROWS)
    ]
    counts = np.reshape(rows, (2, _ROWS, levels + 1, _BUCKETS)).transpose(2, 0, 1, 3)[:levels]
    return counts[:, 0, 0].sum(axis=-1).tolist(), counts.astype(np.int16)
