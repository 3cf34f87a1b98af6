"""Tell how a file's text is encoded, and read bytes that are not UTF-8."""

import codecs

_AS_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(0x80, 0x100)}
_MARKS = (
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)


def marked_encoding(start: bytes) -> tuple[str | None, int]:
    """The encoding that a byte-order mark or the zeros of UTF-16 reveal, and the length of the mark."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding, len(mark)
    even, odd = start[0:2000:2], start[1:2000:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and letters.count(0) < len(letters) / 10:
            return encoding, 0
    return None, 0


def western(text: str) -> str:
    """Bytes that were not UTF-8 are held as surrogates. This reads them in the commonest code page."""
    return text if text.isascii() else text.translate(_AS_WESTERN)


def is_legacy(text: str) -> bool:
    return western(text) != text
