"""The site's limits as an officer sees them, and tightens them beyond the config."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal

from kmrelay.audit.glossary_decisions import LIMITS
from kmrelay.audit.wording import ROLES
from kmrelay.files.typed_lists import read_methods, read_names
from kmrelay.officer.decisions import Signed
from kmrelay.site.site import Site
from kmrelay_protocol import schema
from kmrelay_protocol.errors import InputError
from kmrelay_protocol.notes import Note
from kmrelay_protocol.policy import Policy, not_among, tightened

Shape = Literal["number", "names", "switch"]

_NO_NAMES = "none"
_NOTES = {key: note for key, note in LIMITS.items() if key != "roles"} | {
    f"roles.{role}": Note(f"Columns {use}", "The only columns that a study may use in that role.")
    for role, use in ROLES.items()
}


@dataclass(frozen=True)
class Limit:
    """Values are text, as they would be typed. `officers` is empty unless an officer has set one."""

    key: str
    title: str
    meaning: str
    shape: Shape
    in_force: str
    configured: str
    officers: str


def described(site: Site) -> Iterator[Limit]:
    in_force, configured, officers = site.policy, site.limits.configured, _flat(site.limits.kept.officers)
    for key, note in _NOTES.items():
        texts = (_text(_value(policy, key)) or "no limit" for policy in (in_force, configured))
        yield Limit(key, note.title, note.meaning, _shape(key), next(texts), next(texts), _text(officers.get(key)))


def tighten(site: Site, typed: Mapping[str, str], signed: Signed) -> bool:
    """Set the officers' own limits. Empty text lifts one, and the config's then stands. Returns whether any changed."""
    with site.mail.database.transaction():
        before = _flat(site.limits.kept.officers)
        after = dict(before)
        for key, text in typed.items():
            if key not in _NOTES:
                raise InputError(
                    f"There is no limit {key!r}.{schema.suggestion(key, _NOTES)} Use: {', '.join(_NOTES)}."
                )
            if not text.strip():
                after.pop(key, None)
            elif text.strip() != _text(before.get(key)):
                after[key] = _stricter(site.limits.configured, key, text.strip())
        if after != before:
            site.limits.set_officers(_nested(after), signed.who, signed.why, signed.how)
    return after != before


def _stricter(configured: Policy, key: str, text: str) -> object:
    value, title, limit = _read(key, text), _NOTES[key].title, _value(configured, key)
    schema.convert(_nested({key: value}), Policy, f"“{title}”")
    if isinstance(value, list):
        is_looser = bool(not_among(tuple(value), limit))
    else:
        is_looser = _value(tightened(configured, {key: value}), key) != value
    if is_looser:
        raise InputError(
            f"“{title}” is {_text(limit)} in the site's config, and can only be tightened here. "
            "To loosen it, ask the site's administrator."
        )
    return value


def _read(key: str, text: str) -> object:
    if _shape(key) == "names":
        read = read_methods if key == "methods" else read_names
        return [] if text.casefold() == _NO_NAMES else list(read([text]) or ())
    try:
        if _shape(key) == "switch":
            return {"true": True, "yes": True, "false": False, "no": False}[text.casefold()]
        number = float(text.replace(",", ".") if text.startswith("0,") else text)
        if not math.isfinite(number) or number > 1e9:
            raise ValueError
    except (KeyError, ValueError):
        wanted = "true or false" if _shape(key) == "switch" else "a number, such as 10 or 0.5"
        raise InputError(f"“{_NOTES[key].title}” cannot be {text!r}. Give {wanted}.") from None
    return int(number) if number.is_integer() else number


def _shape(key: str) -> Shape:
    if key in ("columns", "methods") or key.startswith("roles."):
        return "names"
    return "switch" if isinstance(getattr(Policy(), key), bool) else "number"


def _value(policy: Policy, key: str) -> Any:
    name, _, role = key.partition(".")
    return getattr(policy, name).get(role) if role else getattr(policy, name)


def _text(value: object) -> str:
    if isinstance(value, tuple | list):
        return ", ".join(value) or _NO_NAMES
    return "" if value is None else f"{value:g}" if isinstance(value, float) else str(value).lower()


def _flat(values: Mapping[str, Any]) -> dict[str, Any]:
    roles = {f"roles.{role}": columns for role, columns in values.get("roles", {}).items()}
    return {key: value for key, value in values.items() if key != "roles"} | roles


def _nested(values: Mapping[str, Any]) -> dict[str, Any]:
    roles = {key.removeprefix("roles."): value for key, value in values.items() if key.startswith("roles.")}
    return {key: value for key, value in values.items() if "." not in key} | ({"roles": roles} if roles else {})
