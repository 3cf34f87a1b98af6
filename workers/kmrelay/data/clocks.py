"""Take the time of day out of timestamps, all at once, so that only their few dates are read one by one."""

import numpy as np

from kmrelay.data.packed_texts import WIDEST, Letters, PackedTexts, hashes_of, letters_of
from kmrelay.data.table import Distinct
from kmrelay_engine.arrays import Bools, Column, Floats

_MANY = 500
_ZERO = ord("0")


def split_clocks(cells: Distinct) -> tuple[Distinct, Floats | float]:
    """The cells with 00:00:00 for each plain 24-hour clock, and per row the seconds taken out. All else stays."""
    values = cells.values
    if len(values) < _MANY or not (isinstance(values, PackedTexts) or all(isinstance(v, str | None) for v in values)):
        return cells, 0.0
    if not any(":" in (value or "") for value in map(str, values[:_MANY])):
        return cells, 0.0
    letters = letters_of(values)
    if letters.shape[1] == WIDEST:
        return cells, 0.0
    letters = np.hstack([letters, np.zeros((len(letters), 8), np.uint8)])
    seconds, waiting = np.zeros(len(letters)), np.ones(len(letters), bool)
    for colon in np.flatnonzero((letters[:, 3:] == ord(":")).any(axis=0)) + 3:
        if waiting.any():
            waiting &= ~_take_clock(letters, int(colon), waiting, seconds)
    _, firsts, places = np.unique(hashes_of(letters), return_index=True, return_inverse=True)
    dates = [text.decode(errors="surrogateescape") for text in letters[firsts].view(f"S{letters.shape[1]}")[:, 0]]
    return Distinct(dates, places[cells.index]), seconds[cells.index]


def _take_clock(letters: Letters, colon: int, among: Bools, seconds: Floats) -> Bools:
    """Where HH:MM, and perhaps :SS.fff, has its first colon there: zero its digits, and add it to `seconds`."""
    hours, minutes, rest = (_two_digits(letters, start) for start in (colon - 2, colon + 1, colon + 4))
    has_seconds, before = letters[:, colon + 3] == ord(":"), letters[:, colon - 3]
    follows_date = (before == ord(" ")) | (before | 32 == ord("t")) | ((before == ord(":")) & has_seconds)
    found: Bools = among & (letters[:, colon] == ord(":")) & follows_date & (hours < 24) & (minutes < 60)
    found &= np.where(has_seconds, rest < 60, letters[:, colon + 3] - np.uint8(_ZERO) > 9)
    has_seconds &= found
    whole_day = found & ~(letters[:, colon:] | 32 == ord("m")).any(axis=1)  # with am or pm, the hour stays
    for start, value, size, rows in (
        (-2, hours, 3600.0, whole_day),
        (1, minutes, 60.0, found),
        (4, rest, 1.0, has_seconds),
    ):
        seconds += value * size * rows
        np.copyto(letters[:, colon + start : colon + start + 2], _ZERO, where=rows[:, None])
    fraction = has_seconds & (letters[:, colon + 6] == ord("."))
    for place, column in enumerate(letters[:, colon + 7 :].T, start=1):
        if not (fraction := fraction & (column - np.uint8(_ZERO) <= 9)).any():
            break
        seconds += (column - np.uint8(_ZERO)) * 10.0**-place * fraction
        column[fraction] = _ZERO
    return found


def _two_digits(letters: Letters, start: int) -> Column:
    """255 where they are none."""
    tens, ones = letters[:, start] - np.uint8(_ZERO), letters[:, start + 1] - np.uint8(_ZERO)
    return np.where((tens <= 9) & (ones <= 9), tens * np.uint8(10) + ones, 255)
