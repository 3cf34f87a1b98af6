"""A text file, however it is packed and encoded, as blocks of whole lines that end in LF."""

import codecs
from collections.abc import Generator, Iterator
from pathlib import Path

from kmrelay.data.dataset import MOST_FOOTER_ROWS
from kmrelay.data.table import SourceUnavailableError, UnsettledError
from kmrelay.data.unpacking import refuse_other_formats, unpacked
from kmrelay.files.encodings import marked_encoding
from kmrelay_protocol.errors import InputError

BLOCK_BYTES = 1 << 20
_HELD_BYTES = 1 << 10
LONGEST_LINE, _MOST_HELD = 1 << 22, 1 << 25
_HOLE = bytes(256)


def read_blocks(path: Path, encoding: str | None, notes: list[str]) -> Generator[bytes]:
    """Text of unknown encoding stays as it is; all other becomes UTF-8. The last block holds any footer whole."""
    held = b""
    for piece in _decoded(path, encoding, notes):
        held += piece
        if b"\0" in piece and _HOLE in held:
            raise SourceUnavailableError(
                "it holds a run of NUL bytes, so it is damaged or is not text. Copy or export it again."
            )
        if b"\r" in held:
            whole = len(held) - held.endswith(b"\r")  # its LF may come with the next piece
            held = held[:whole].replace(b"\r\n", b"\n").replace(b"\r", b"\n") + held[whole:]
        if len(held) - held.rfind(b"\n") > LONGEST_LINE:
            raise no_line_ends(f"a line is longer than {LONGEST_LINE >> 20} MiB")
        if len(held) > _MOST_HELD:
            raise InputError(f"over {_MOST_HELD >> 20} MiB of it hold only blank or huge lines. Export it again.")
        cut = len(held.rstrip(b'\r\n\t ,;|"')) - _HELD_BYTES
        for _ in range(MOST_FOOTER_ROWS + 1):
            cut = held.rfind(b"\n", 0, max(cut, 0))
        if cut > 0:
            yield held[: cut + 1]
            held = held[cut + 1 :]
    yield held.replace(b"\r", b"\n").removesuffix(b"\x1a")


def no_line_ends(fact: str) -> InputError:
    return InputError(f"{fact}, so the file seems to have no line ends. Export it again, with a line for each patient.")


def _decoded(path: Path, declared: str | None, notes: list[str]) -> Iterator[bytes]:
    with unpacked(path) as file:
        piece = file.read(BLOCK_BYTES // 8)  # what a short first block shows speeds up the others
        refuse_other_formats(piece[:512])
        marked, skip = marked_encoding(piece)
        encoding = codecs.lookup(marked or declared or "utf-8").name
        decoder = None if encoding == "utf-8" else codecs.getincrementaldecoder(encoding)()
        if marked or declared:
            notes.append(f"encoding: {encoding}")
        try:
            while piece:
                yield decoder.decode(piece[skip:]).encode() if decoder else piece[skip:]
                piece, skip = file.read(BLOCK_BYTES), 0
            if decoder:
                yield decoder.decode(b"", final=True).encode()
        except UnicodeError:
            if marked:
                problem = f"the {encoding} text is truncated or damaged. Copy or export it again."
                raise SourceUnavailableError(problem) from None
            raise UnsettledError(f"the text is not in {declared}. Correct `encoding`, or leave it out.") from None
