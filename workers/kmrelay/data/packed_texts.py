"""Texts of which nearly every row has its own, such as ids and timestamps, handled as bytes and all at once."""

import hashlib
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kmrelay.data.spelling import as_text
from kmrelay_engine.arrays import Column

Letters = NDArray[np.uint8]
"""A row of bytes for each text, filled up with zeros."""

WIDEST = 64


class PackedTexts(Sequence[Any]):
    """Texts in one run of bytes, each up to its entry in `ends`. They are decoded only if asked for."""

    def __init__(self, data: bytes, ends: Column) -> None:
        self.data, self.ends = data, ends

    def __len__(self) -> int:
        return len(self.ends) - 1

    def __getitem__(self, place: Any) -> Any:
        if isinstance(place, slice):
            return [self[each] for each in range(len(self))[place]]
        place = range(len(self))[place]
        return self.data[self.ends[place] : self.ends[place + 1]].decode(errors="surrogateescape")

    def __iter__(self) -> Iterator[str]:
        return (self.data[start:end].decode(errors="surrogateescape") for start, end in pairwise(self.ends.tolist()))


def letters_of(values: Sequence[object]) -> Letters:
    """The width is a multiple of 8. A text of over `WIDEST` bytes gives way to its hash."""
    if isinstance(values, PackedTexts) and (lengths := np.diff(values.ends)).max(initial=0) <= WIDEST:
        letters = np.zeros((len(values), _width(int(lengths.max(initial=0)))), np.uint8)
        data = np.frombuffer(values.data, np.uint8)[values.ends[0] : values.ends[-1]]
        if lengths.min(initial=WIDEST) == lengths.max(initial=0):
            letters[:, : lengths[0]] = data.reshape(len(values), lengths[0])
        else:
            letters[np.arange(letters.shape[1]) < lengths[:, None]] = data
        return letters
    texts = (as_text(value).encode(errors="surrogateescape") for value in values)
    short = [text if len(text) <= WIDEST else hashlib.sha256(text.strip()).hexdigest().encode() for text in texts]
    width = _width(max(map(len, short), default=0))
    return np.array(short, f"S{width}").view(np.uint8).reshape(len(short), width)


def stripped(letters: Letters) -> Letters:
    if not (letters == ord(" ")).any():
        return letters
    kind = f"S{letters.shape[1]}"
    return np.char.strip(letters.view(kind)).astype(kind).view(np.uint8)


def hashes_of(letters: Letters) -> NDArray[np.uint64]:
    """The same at any width, and 0 for an empty text. It keeps no secret."""
    total = np.zeros(len(letters), np.uint64)
    for place, words in enumerate(letters.view("<u8").T, start=1):
        total += mixed(mixed(words) + np.uint64(place)) * (words > 0)
    return total


def mixed(values: Column) -> NDArray[np.uint64]:
    """SplitMix64's last step, which spreads neighbouring numbers apart."""
    spread = values.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        spread ^= spread >> np.uint64(shift)
        spread *= np.uint64(factor)
    spread ^= spread >> np.uint64(31)
    return spread


def _width(longest: int) -> int:
    return max(-(-longest // 8) * 8, 8)
