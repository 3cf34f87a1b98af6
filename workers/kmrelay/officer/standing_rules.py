"""Standing rules from what an officer types, and rules and limits back in words."""

import re
from collections.abc import Iterator
from datetime import date
from typing import Any, get_args

from kmrelay.site.decisions import find_runs
from kmrelay.site.site import Site
from kmrelay_protocol.errors import InputError
from kmrelay_protocol.methods import MethodName
from kmrelay_protocol.policy import Policy
from kmrelay_protocol.schema import suggestion


def read_methods(typed: list[str] | None) -> tuple[Any, ...] | None:
    known = get_args(MethodName)
    methods = [name.strip().lower() for text in typed or () for name in text.split(",")]
    if unknown := [name for name in methods if name not in known]:
        raise InputError(f"There is no method {unknown[0]!r}.{suggestion(unknown[0], known)} Use {', '.join(known)}.")
    return tuple(dict.fromkeys(methods)) or None


def read_partners(site: Site, typed: list[str] | None) -> tuple[str, ...] | None:
    """Commas part names, unless the roster has a name with one."""
    known = site.mail.identity.roster.member
    names = [name.strip() for text in typed or () for name in ([text] if known(text) else text.split(","))]
    return tuple(dict.fromkeys(names)) or None


def read_digest(site: Site, typed: str | None) -> str | None:
    """A whole digest may be of a study that has not been proposed yet."""
    if typed is None or re.fullmatch("[0-9a-f]{64}", typed := typed.strip().lower()):
        return typed
    return find_runs(site, typed, ended_too=True)[0].study.digest


def read_expiry(typed: str | None) -> date | None:
    try:
        return None if typed is None else date.fromisoformat(typed.strip())
    except ValueError:
        raise InputError(f"Cannot read the date {typed!r}. Write it as year-month-day: 2027-03-31.") from None


def describe_limits(policy: Policy) -> Iterator[tuple[str, object, str]]:
    """Each key, its value, and what it means."""
    meanings = {
        "min_patients_per_arm": "each arm of a readable summary has no patients, or at least this many",
        "min_patients_per_term": "patients in that summary for each term of the weighting model",
        "max_weight_share": "the largest share of an arm's weight that one patient may hold",
        "min_cell": "the smallest count that a recipient may be able to read",
        "columns": "the only columns that a study may use",
        "methods": "the only methods that a study may use",
        "max_knots": "the most points in time by which a readable curve may be described",
        "max_passes": "the most trips along the chain",
        "review_outgoing": "hold statistics until an officer releases them",
    }
    for key in policy.__struct_fields__:
        value = getattr(policy, key)
        shown = "no limit" if value is None else list(value) if isinstance(value, tuple) else str(value).lower()
        yield key, shown, meanings.get(key, "")
