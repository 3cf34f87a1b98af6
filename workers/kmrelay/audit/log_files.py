"""Find exported logs, and read them a line at a time however they were saved on the way."""

import codecs
import glob
import io
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path

from kmrelay_protocol.errors import InputError
from kmrelay_protocol.limits import MAX_ENVELOPE_BYTES

_LONGEST_LINE = 8 * MAX_ENVELOPE_BYTES  # anything longer comes out in pieces, none of them an entry


def find_logs(names: Iterable[str | Path]) -> list[Path]:
    """Each name is a file, a folder of *.jsonl files, or a pattern that the shell left unexpanded."""
    found: dict[Path, Path] = {}
    for name in map(Path, names):
        matches = [name] if name.exists() else sorted(map(Path, glob.glob(str(name))))  # noqa: PTH207
        if not matches:
            raise InputError(f"There is no log {name}. Check the path; `kmrelay audit export` writes one.")
        for path in matches:
            files = _logs_in(path) if path.is_dir() else [path]
            found |= {file.resolve(): file for file in files}
    return list(found.values())


def read_lines(path: Path) -> Iterator[bytes]:
    """Mail, editors and PowerShell add a byte-order mark or turn text into UTF-16. Neither changes an entry."""
    with path.open("rb") as raw, io.BufferedReader(raw, 2**18) as file:
        start = file.peek(3)
        if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            with io.TextIOWrapper(file, encoding="utf-16", errors="replace") as text:
                yield from (line.encode() for line in iter(partial(text.readline, _LONGEST_LINE), ""))
        else:
            file.read(3 if start.startswith(codecs.BOM_UTF8) else 0)
            yield from iter(partial(file.readline, _LONGEST_LINE), b"")


def _logs_in(folder: Path) -> list[Path]:
    """The output folder of `kmrelay run` keeps them in audit/. macOS puts ._NAME beside each file that it copies."""
    for place in (folder, folder / "audit"):
        files = place.iterdir() if place.is_dir() else ()
        if logs := sorted(file for file in files if file.suffix.lower() == ".jsonl" and file.name[0] != "."):
            return logs
    raise InputError(f"{folder} holds no *.jsonl file. Write a party's log to one with `kmrelay audit export`.")
