"""Lists of names as people type them: repeated, or with commas between."""

from collections.abc import Iterable
from typing import TypeVar, get_args

from kmrelay_protocol.errors import InputError
from kmrelay_protocol.methods import MethodName
from kmrelay_protocol.schema import suggestion
from kmrelay_protocol.study import Role

Choice = TypeVar("Choice", bound=str)


def read_names(typed: Iterable[str] | None) -> tuple[str, ...] | None:
    """None if there is none."""
    names = (name.strip() for text in typed or () for name in text.split(","))
    return tuple(dict.fromkeys(filter(None, names))) or None


def read_methods(typed: Iterable[str] | None) -> tuple[MethodName, ...] | None:
    known: tuple[MethodName, ...] = get_args(MethodName)
    return tuple(dict.fromkeys(_one_of(name, known, "method") for name in read_names(typed) or ())) or None


def read_roles(typed: Iterable[str] | None) -> dict[Role, tuple[str, ...]]:
    """Each is like covariate=age,sex. With nothing after the sign, no column may have that role."""
    roles: dict[Role, tuple[str, ...]] = {}
    for text in typed or ():
        name, sign, columns = text.partition("=")
        if not sign:
            raise InputError(f"Cannot read {text!r} as columns in a role. Write it as covariate=age,sex.")
        role: Role = _one_of(name, get_args(Role), "role")
        roles[role] = read_names([*roles.get(role, ()), columns]) or ()
    return roles


def _one_of(name: str, known: tuple[Choice, ...], what: str) -> Choice:
    if found := [each for each in known if each == name.strip().lower()]:
        return found[0]
    raise InputError(f"There is no {what} {name!r}.{suggestion(name, known)} Use {', '.join(known)}.")
