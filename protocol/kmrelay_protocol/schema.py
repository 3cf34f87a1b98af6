"""Turn what a person typed into a strict schema, with errors in their terms."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any, TypeVar

import msgspec
from msgspec import inspect

from kmrelay_protocol.errors import InputError

Schema = TypeVar("Schema")

_PLAIN_WORDS = {
    "`str`": "text in quotes",
    "`int`": "a whole number",
    "`float`": "a number",
    "`bool`": "true or false",
    "`array`": "a list in [square brackets]",
    "`object`": "a [table]",
}


def convert(settings: Mapping[str, Any], schema: type[Schema], source: str) -> Schema:
    """`source` names the file or thing in messages. Unknown keys are refused, with the nearest known one."""
    try:
        _check_keys(settings, inspect.type_info(schema), "")
        return msgspec.convert(settings, schema)
    except msgspec.ValidationError as error:
        raise InputError(f"{source}: {_plainly(str(error))}") from None
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def suggestion(word: str, known: Iterable[str]) -> str:
    """' Did you mean ...?', or nothing."""
    folded = {name.casefold(): name for name in known}
    close = difflib.get_close_matches(word.strip().casefold(), folded, n=1)
    return f" Did you mean {folded[close[0]]!r}?" if close else ""


@lru_cache(maxsize=1024)
def check_party_name(name: str) -> None:
    """A party's name becomes a file name, so it must be one on its own."""
    hidden = any(unicodedata.category(character).startswith("C") for character in name)
    if (
        not 0 < len(name.encode(errors="replace")) <= 100
        or name != name.strip(" .")
        or hidden
        or set(name) & set("/\\")
    ):
        raise InputError(
            f"{name[:100]!r} cannot name a site or coordinator. Use up to 100 bytes of visible text, "
            "with no slash, and no dot or space at either end."
        )


def _check_keys(value: object, kind: inspect.Type, path: str) -> None:
    if isinstance(kind, inspect.UnionType):
        for option in kind.types:
            _check_keys(value, option, path)
    elif isinstance(kind, inspect.StructType) and isinstance(value, Mapping):
        fields = {field.encode_name: field for field in kind.fields}
        place = f" in [{path.rstrip('.')}]" if path else ""
        for key, item in value.items():
            if key not in fields:
                hint = suggestion(str(key), fields) or (" Top-level keys go above the first [table]." if path else "")
                raise InputError(f"unknown key {key!r}{place}.{hint} The keys are: {', '.join(fields)}.")
            _check_keys(item, fields[key].type, f"{path}{key}.")
        if absent := [key for key, field in fields.items() if field.required and key not in value]:
            raise InputError(f"add the missing key {absent[0]!r}{place}.")
    elif isinstance(kind, inspect.DictType) and isinstance(value, Mapping):
        for key, item in value.items():
            _check_keys(item, kind.value_type, f"{path}{key}.")
    elif isinstance(kind, inspect.VarTupleType | inspect.ListType) and isinstance(value, list | tuple):
        for item in value:
            _check_keys(item, kind.item_type, path)
    elif isinstance(kind, inspect.LiteralType) and value is not None and value not in kind.values:
        allowed = [str(option) for option in kind.values]
        hint = " Leave out the quotes." if str(value) in allowed else suggestion(str(value), allowed)
        raise InputError(f"{path.rstrip('.')} cannot be {value!r}.{hint} Use one of: {', '.join(allowed)}.")


def _plainly(message: str) -> str:
    problem, _, place = message.partition(" - at `$")
    problem = problem.replace(" | null", "")
    for term, words in _PLAIN_WORDS.items():
        problem = problem.replace(term, words)
    place = re.sub(r"\[\.\.\.\]", ".*", place.strip(".`"))
    return f"{place}: {problem[0].lower()}{problem[1:]}." if place else f"{problem}."
