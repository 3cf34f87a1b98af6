"""When two pieces of text are the same name or code, and when a cell is empty."""

import math
import re
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import datetime

from kmrelay.files.encodings import western
from kmrelay_protocol.study import code_key, code_text

Key = str | float

_CODE_PAGES = (
    *(f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 874, 850, 866, 932, 949, 950)),
    *("gb18030", "euc_jp", "mac_roman", "iso8859_2", "iso8859_15", "koi8_r"),
)
# Not NFKC, which would turn 10² into 102.
_PLAIN = {
    **{wide: chr(wide - 0xFEE0) for wide in range(0xFF01, 0xFF5F)},
    **dict.fromkeys(map(ord, "\u2010\u2011\u2012\u2013\u2014\u2212"), "-"),
    **dict.fromkeys(map(ord, "\u2018\u2019"), "'"),
    **dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\u00ad"), ""),
}
_MISSING = re.compile(
    r"|n/?a|n\.a\.?|#n/a|#na|<na>|-?nan|nat|null|\(null\)|<null>|\[null\]|#null!|\\n|none|nil|missing|\?|--?|\.[a-z_]?"
)
_DECIMAL_COMMA = re.compile(r"-?\d+,(\d{1,2}|\d{4,})")


def tidy(text: str) -> str:
    if not text.isascii():
        text = unicodedata.normalize("NFC", western(text)).translate(_PLAIN)
    return " ".join(text.split())


def in_code_pages(text: str) -> Iterator[str]:
    """What the same bytes would say in each legacy code page. A reading counts only if it is a word of the study."""
    if not text.isascii():
        for page in _CODE_PAGES:
            with suppress(UnicodeError):
                yield text.encode(errors="surrogateescape").decode(page)


def name_key(name: object) -> str:
    return tidy(str(name)).strip('"').casefold()


def as_text(value: object) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, bytes):
        return value.decode(errors="surrogateescape")
    if isinstance(value, datetime):
        return str(value).removesuffix(" 00:00:00")
    return value if isinstance(value, str) else str(code_text(value))


def value_key(value: object) -> Key:
    text = tidy(as_text(value))
    return code_key(text.replace(",", ".") if _DECIMAL_COMMA.fullmatch(text) else text)


def other_keys(value: object) -> set[Key]:
    return {value_key(reading) for reading in in_code_pages(as_text(value))}


def is_missing(value: object, declared: frozenset[Key]) -> bool:
    if _MISSING.fullmatch(tidy(as_text(value)).casefold()):
        return True
    return bool(declared) and not declared.isdisjoint({value_key(value), *other_keys(value)})


def shown(value: object) -> str:
    text = western(as_text(value)).strip()
    return repr(text if len(text) <= 60 else text[:60] + "...")


def listed(values: Iterable[object], most: int = 12) -> str:
    texts = list(dict.fromkeys(map(shown, values)))
    return ", ".join(texts[:most]) + (" and more" if len(texts) > most else "")
