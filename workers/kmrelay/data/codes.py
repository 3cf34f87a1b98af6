"""Read a column of codes into positions in the study's list. Nothing is inferred from which values a site has."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from kmrelay.data.spelling import Key, as_text, is_missing, listed, other_keys, shown, value_key
from kmrelay.data.table import CellError, Cells, Labels, as_distinct
from kmrelay.files.encodings import is_legacy
from kmrelay_engine.arrays import Bools, Column
from kmrelay_protocol.study import code_key

_MISSING, _UNLISTED = -1, -2
_MOST_VALUES = 5000
_BOOLEANS: dict[object, float] = {"t": 1.0, "f": 0.0}  # as PostgreSQL prints them


@dataclass
class CodeColumn:
    """`expected` says what the study lists, and `study_cure` how to list more. Empty cells hold 0.

    With `others_allowed`, a value that the study does not list is no error, and takes the place after the last level.
    """

    levels: Sequence[str]
    expected: str
    study_cure: str
    missing: frozenset[Key]
    mapping: Mapping[Key, object]
    labels: Labels
    try_code_pages: bool
    others_allowed: bool = False
    _parts: list[Column] = field(default_factory=list)
    _places: dict[object, int] = field(default_factory=dict)
    _first_unlisted: int | None = None

    def add(self, cells: Cells, start: int) -> Bools | None:
        """Returns which cells are empty, if any is."""
        cells = as_distinct(cells)
        for value in cells.values:
            if value not in self._places:
                place = self._place(value)
                self._places[value] = len(self.levels) if place == _UNLISTED and self.others_allowed else place
        places = np.array([self._places[value] for value in cells.values])
        if self._first_unlisted is None and _UNLISTED in places:
            self._first_unlisted = start + int(np.argmax((places == _UNLISTED)[cells.index]))
        if len(self._places) > _MOST_VALUES and not self.others_allowed:
            self._refuse_unlisted()
        self._parts.append(places.clip(0).astype(np.min_scalar_type(len(self.levels))).take(cells.index))
        return (places == _MISSING)[cells.index] if _MISSING in places else None

    def finish(self) -> Column:
        values = np.concatenate(self._parts) if self._parts else np.zeros(0, np.uint8)
        if self._places.get("f", -1) == self._keys.get(0.0) and "t" not in self._places and self._match("f") is None:
            self._places["f"], self._first_unlisted = _UNLISTED, self._first_unlisted or 0  # alone, it may mean female
        self._refuse_unlisted()
        self._parts.clear()
        return values

    def spellings(self, place: int) -> list[str]:
        """The site's values that were read as this level."""
        return sorted({self._with_label(value) for value, found in self._places.items() if found == place})

    @cached_property
    def _keys(self) -> dict[Key, int]:
        tidied = {value_key(level): place for place, level in enumerate(self.levels)}
        return tidied | {code_key(level): place for place, level in enumerate(self.levels)}

    def _listed(self, value: object) -> int | None:
        return self._keys.get(code_key(as_text(value)), self._keys.get(value_key(value)))

    def _by_key(self, key: Key) -> int | None:
        if key in self.mapping:
            place = self._listed(self.mapping[key])
            return _UNLISTED if place is None else place
        return None if self.mapping and isinstance(key, float) else self._keys.get(key)

    def _match(self, value: object) -> int | None:
        """With a mapping, an unmapped number is not taken at its word: under 2 = 1 alone, 1 would be an event too."""
        place = self._by_key(value_key(value)) if self.mapping else self._listed(value)
        if place is None and self.try_code_pages:
            places = {self._by_key(key) for key in other_keys(value)} - {None}
            return places.pop() if len(places) == 1 else None
        return place

    @cached_property
    def _trusted(self) -> tuple[str, ...]:
        """Codes and labels can disagree, as when 1 and 2 are labelled "0" and "1". Then only a full fit decides."""
        pairs = [(self._match(code), self._match(label)) for code, label in self.labels.names.items()]
        if self.mapping or all(None in pair or pair[0] == pair[1] for pair in pairs):
            return "code", "label"
        fitting = [kind for side, kind in enumerate(("code", "label")) if all(pair[side] is not None for pair in pairs)]
        return tuple(fitting) if len(fitting) == 1 else ()

    def _place(self, value: object) -> int:
        readings = {"code": value, "label": self.labels.names.get(value)}
        for kind in self._trusted:
            if as_text(readings[kind]) and (place := self._match(readings[kind])) is not None:
                return place
        if (blank := self.mapping.get("")) is not None and value_key(value) == "":
            return _UNLISTED if (place := self._listed(blank)) is None else place
        if value in _BOOLEANS and not self.mapping and self._keys.keys() == {0.0, 1.0}:
            return self._keys[_BOOLEANS[value]]
        declared = readings["label"] is not None and value_key(readings["label"]) in self.missing
        return _MISSING if declared or is_missing(value, self.missing) or self.labels.is_missing(value) else _UNLISTED

    def _with_label(self, value: object) -> str:
        label = self.labels.names.get(value)
        return as_text(value).strip() + (f" ({label})" if label else "")

    def _refuse_unlisted(self) -> None:
        if self._first_unlisted is None:
            return
        strange = self.spellings(_UNLISTED)
        found = sorted({self._with_label(value) for value, place in self._places.items() if place != _MISSING})
        if not self._trusted:
            problem = f"the codes and their labels are different values of the study: {listed(found)}."
            raise CellError(self._first_unlisted, f"{problem} Say under `codes` what each code means.")
        cure = f"{self.study_cure}, map the site's values under `codes`, or list them in `missing_values`."
        if self.mapping:
            targets = ", ".join(f"{as_text(key)} = {shown(target)}" for key, target in self.mapping.items())
            cure = f"`codes` has {targets}. It must map each number in the column, and only to the study's values."
        if any(map(is_legacy, strange)):
            cure += " The text is not UTF-8: if it looks wrong here, set `encoding`."
        raise CellError(
            self._first_unlisted,
            f"the study does not list {listed(strange)}. It has {self.expected}; "
            f"the values found are {listed(found)}. {cure}",
        )
