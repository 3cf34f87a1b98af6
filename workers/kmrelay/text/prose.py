"""Counts, lists and other parties' text, fit to stand in a sentence. Private."""

import unicodedata
from collections.abc import Iterable


def counted(number: int, one: str, many: str = "") -> str:
    return f"{number:,} {one if number == 1 else many or one + 's'}"


def listing(names: Iterable[str], if_none: str = "nobody") -> str:
    *others, last = list(names) or [if_none]
    return f"{', '.join(others)} and {last}" if others else last


def printable(text: str) -> str:
    """Names and reasons come from other parties, so escape sequences and direction overrides are shown, not obeyed."""
    return "".join(
        ascii(character)[1:-1]
        if character != "\n" and unicodedata.category(character) in ("Cc", "Cf", "Cs")
        else character
        for character in text
    )
