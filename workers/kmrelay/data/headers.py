"""Find the requested columns among a source's names."""

import re
from collections.abc import Sequence

from kmrelay.data.dataset import Dataset
from kmrelay.data.spelling import in_code_pages, listed, name_key, shown
from kmrelay.data.table import Request, UnsettledError
from kmrelay.files.encodings import is_legacy, western
from kmrelay_protocol.errors import InputError
from kmrelay_protocol.schema import suggestion

_ID_HEADINGS = tuple(
    map(re.compile, ("usubjid", r"(subj(ect)?|pat(ient)?|pt|person|participant)(id|no|nr|num|number)|mrn|pid", "id"))
)
_BETWEEN_WORDS = re.compile(r"(?<=[^\W_])[ _.-]+(?=[^\W_])")


def candidates(header: Sequence[object], request: Request) -> list[list[int]]:
    """Per requested name, the columns that bear it. Only if none does, ph_ecog may stand for ph.ecog."""
    wanted = [name_key(name) for name in request.names]
    keys = [name_key(cell) for cell in header]
    if request.dataset.encoding is None and not all(name.isascii() for name in wanted):
        keys = [
            next((key for key in (own, *map(name_key, in_code_pages(str(cell)))) if key in wanted), own)
            for own, cell in zip(keys, header, strict=True)
        ]
    loose = [None if key in wanted else _BETWEEN_WORDS.sub(" ", key) for key in keys]
    loosely_wanted = [_BETWEEN_WORDS.sub(" ", name) for name in wanted]
    return [
        [place for place, key in enumerate(keys) if key == name]
        or [place for place, key in enumerate(loose) if key == roughly and loosely_wanted.count(roughly) == 1]
        for name, roughly in zip(wanted, loosely_wanted, strict=True)
    ]


def positions(header: Sequence[str], request: Request) -> list[int]:
    found = candidates(header, request)
    if absent := [name for name, places in zip(request.names, found, strict=True) if not places]:
        names = [western(name) for name in header if name.strip()]
        cure = "Rename the column, or map the study's name to it under `columns`."
        if any(map(is_legacy, header)):
            cure += " The text is not UTF-8: if the names look wrong, set `encoding`."
        raise UnsettledError(
            f"there is no column {listed(absent)}.{suggestion(absent[0], names)} "
            f"The columns found are: {listed(names, 30) or 'none'}. {cure}"
        )
    named = [_only(name, places, header, request) for name, places in zip(request.names, found, strict=True)]
    return named + _id_position(header, request.dataset, named) if request.with_id else named


def _id_position(header: Sequence[str], dataset: Dataset, taken: list[int]) -> list[int]:
    if dataset.patient_id is None:
        words = [re.sub(r"[\W_]", "", name_key(name)) for name in header]
        alike = (place for form in _ID_HEADINGS for place, word in enumerate(words) if form.fullmatch(word))
        return [place for place in alike if place not in taken][:1]
    [place] = positions(header, Request(dataset, (dataset.patient_id,)))
    if place in taken:
        raise InputError(
            f"the study reads {dataset.patient_id!r}, the site's `patient_id`. No study may: leave it out."
        )
    return [place]


def _only(name: str, places: list[int], header: Sequence[str], request: Request) -> int:
    exact = [place for place in places if header[place].strip() == name]
    if len(exact) == 1 and name in request.dataset.columns.values():
        return exact[0]
    if len(places) > 1:
        twins = " and ".join(f"{shown(header[place])} (column {place + 1})" for place in places[:5])
        raise UnsettledError(
            f"the column name {name!r} is duplicated: {twins}. Rename or remove all but one or, "
            "if they are spelt differently, give the exact spelling under `columns`."
        )
    return places[0]
