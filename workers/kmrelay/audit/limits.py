"""A site's limits as its log records them."""

from collections.abc import Mapping
from typing import Any

import msgspec

from kmrelay.audit.fields import as_text
from kmrelay.audit.glossary_decisions import LIMITS
from kmrelay_protocol.audit import Entry
from kmrelay_protocol.policy import Policy

_DEFAULTS = msgspec.structs.asdict(Policy())


def records_limits(entry: Entry) -> bool:
    return entry.event == "decision" and str(entry.code).startswith("limits")


def spelt_out(limits: object) -> Any:
    """The log leaves out a limit that stands at its default. This puts it back, and drops those that are not set."""
    if not isinstance(limits, dict):
        return limits
    whole = dict.fromkeys(LIMITS) | _DEFAULTS | limits
    return {key: value for key, value in whole.items() if value is not None and value != {}}


def describe_limits(content: Mapping[str, Any]) -> str:
    """All the limits of an entry."""
    limits = spelt_out(content.get("limits"))
    if not isinstance(limits, dict):
        return ""
    return "; ".join(f"{_title(key)}: {as_text(value)}" for key, value in limits.items()) + "."


def describe_change(content: Mapping[str, Any]) -> str:
    """What an entry changed, where it says what came before; otherwise all its limits."""
    now, before = spelt_out(content.get("limits")), spelt_out(content.get("before"))
    if not (isinstance(now, dict) and isinstance(before, dict)) or now == before:
        return describe_limits(content)
    changed = (key for key in before | now if before.get(key) != now.get(key))
    return "; ".join(f"{_title(key)}: {_value(now, key)}, was {_value(before, key)}" for key in changed) + "."


def _title(key: str) -> str:
    return LIMITS[key].title if key in LIMITS else key


def _value(limits: Mapping[str, Any], key: str) -> str:
    return as_text(limits[key]) if key in limits else "not set"
