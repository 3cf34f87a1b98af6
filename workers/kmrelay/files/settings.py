"""Read and write the TOML files that people edit, whatever their editor did to them."""

import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from kmrelay.files.encodings import is_legacy, marked_encoding, western
from kmrelay_protocol import schema
from kmrelay_protocol.errors import InputError
from kmrelay_protocol.parsing import parse_study
from kmrelay_protocol.study import Study

Schema = TypeVar("Schema")

_MOST_BYTES = 1 << 24
_TOKEN = re.compile(
    r'''(?P<kept>"""(?:\\.|[^\\])*?"{3,5}|\'\'\'.*?'{3,5}|'[^'\n]*'|\#[^\n]*)'''
    r'|(?P<path>(?<![\w-])(?:path|url|\w+_file)\s*=\s*)["“”„](?P<windows>[^"“”\n]*\\[^"“”\n]*)["“”](?=[^\S\n]*(?:[,}#\n]|\Z))'
    r'|(?P<string>"(?:\\.|[^"\\\n])*")'
    r'|["“”„](?P<curly>[^"“”\n]*)["“”]|[‘’‚](?P<single>[^‘’\n]*)[‘’]'
    r"|(?P<space>[\u00a0\u2000-\u200b\u202f\u3000\ufeff])|(?P<fence>^```\w*$)"
    r"|(?P<truth>(?<![\w.-])(?:True|TRUE|False|FALSE)\b(?!\s*=))",
    re.DOTALL | re.MULTILINE,
)
_WESTERN_LETTERS = "àáâãäåæçèéêëìíîïðñòóôõöøùúûüýþßœ"
_WESTERN_SIGNS = "‘’“”„–—…€£°±µ²×·§©®«»ºª\u00a0"


def read_text(path: Path) -> str:
    """Lines end in LF. Bytes that are not UTF-8 are kept as surrogates."""
    if path.is_dir():
        raise InputError(f"{path} is a folder, not a file. Name the file in it.")
    try:
        with path.open("rb") as file:
            raw = file.read(_MOST_BYTES + 1)
        encoding, skip = marked_encoding(raw)
        text = raw[skip:].decode(encoding or "utf-8", "surrogateescape")
    except FileNotFoundError:
        twin = path.with_name(f"{path.name}.txt")
        beside = [other.name for other in path.parent.glob("*")]
        cure = f" There is {twin.name}: Notepad adds .txt, and Windows hides it. Rename that file."
        hint = cure if twin.exists() else f"{schema.suggestion(path.name, beside)} Check the path."
        raise InputError(f"Cannot read {path}: there is no such file.{hint}") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path and its rights.") from None
    except ValueError:
        text = "\0"
    if "\0" in text or len(text) > _MOST_BYTES or text.startswith("{\\rtf"):
        raise InputError(f"{path} is not a plain text file of settings. Check the path, or save it as UTF-8 text.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_toml(path: Path) -> dict[str, Any]:
    original = read_text(path)
    text = _TOKEN.sub(_repaired, western(original))
    try:
        settings = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        if is_legacy(original) and not _is_western(re.sub("#.*", "", text)):
            raise _not_utf8(path) from None
        # The line is not quoted, since it may hold a password.
        raise InputError(f"{path} is not valid TOML: {error}. {_cure(str(error), text)}") from None
    if is_legacy(original) and not _is_western(str(settings)):
        raise _not_utf8(path)
    return settings


def read_settings(path: Path, kind: type[Schema]) -> Schema:
    return schema.convert(read_toml(path), kind, str(path))


def read_study(path: Path) -> Study:
    """Accents are composed, so that a study has one digest whichever system saved it."""
    if not (settings := read_toml(path)):
        raise InputError(f"{path} is empty. A study needs at least `name`, `sites` and an [outcome] table.")
    return parse_study(_composed(settings), str(path))


def to_toml(settings: object) -> bytes:
    return msgspec.toml.encode(settings)


def _repaired(token: re.Match[str]) -> str:
    """Valid TOML stays as it is, but for a path with lone backslashes: in "C:\\new\\table.csv" none is an escape."""
    if (path := token["windows"]) is not None:
        escaped = "\\" not in re.sub(r"\\\\|\\u[0-9a-fA-F]{4}", "", path.removeprefix("\\\\"))
        return token["path"] + '"' + (path if escaped else path.replace("\\", "\\\\")) + '"'
    if token["curly"] is not None:
        return f'"{token["curly"]}"'
    if token["single"] is not None:
        return f"'{token['single']}'"
    return " " if token["space"] or token["fence"] else token[0].lower() if token["truth"] else token[0]


def _is_western(text: str) -> bool:
    """Whether text read as cp1252 looks right: other alphabets come out as runs of accents and signs."""
    for run in re.finditer(r"[^\x00-\x7f]+", text):
        letters = [character for character in run[0].lower() if character not in _WESTERN_SIGNS]
        around = text[max(run.start() - 1, 0) : run.start()] + text[run.end() : run.end() + 1]
        in_word = any(map(str.isalpha, around)) or run[0] in "àèéå"
        if len(run[0]) > 3 or len(letters) > 2 * in_word or not set(letters) <= set(_WESTERN_LETTERS):
            return False
    return True


def _not_utf8(path: Path) -> InputError:
    return InputError(f"{path} is in a legacy code page that cannot be told for sure. Save it with the encoding UTF-8.")


def _cure(error: str, text: str) -> str:
    number = re.search(r"line (\d+)", error)
    line = text.split("\n")[int(number[1]) - 1] if number else ""
    if "overwrite" in error or "twice" in error:
        return "Give each key and each [table] once."
    if "\\" in line:
        return "Put text with backslashes in 'single quotes'."
    if re.search(r"=\s*\d+,\d", line):
        return "Write numbers with a decimal point, and no thousands separator."
    if re.match(r"[^=]*[^\x00-\x7f][^=]*=", line):
        return 'Put a key with accents or other letters in quotes, as in "größe" = 1.'
    return 'Write each line as key = value, with text in "quotes" and lists in [square, brackets].'


def _composed(value: Any) -> Any:
    if isinstance(value, dict):
        return {_composed(key): _composed(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_composed(item) for item in value]
    return unicodedata.normalize("NFC", value) if isinstance(value, str) else value
