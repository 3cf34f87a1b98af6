"""The limits in force: the config's, tightened by an officer's. Each change is logged."""

from collections.abc import Mapping
from typing import Any

import msgspec
from msgspec.structs import asdict, replace

from kmrelay.mail.mailroom import Mailroom
from kmrelay.store.database import Database
from kmrelay.store.documents import Collection
from kmrelay_protocol.audit import How
from kmrelay_protocol.policy import Policy, tightened

_KEY = "limits"


class Kept(msgspec.Struct, frozen=True):
    """`configured` is what a daemon last took from the config. `officers` holds keys of a policy."""

    configured: Policy | None = None
    officers: dict[str, Any] = msgspec.field(default_factory=dict)


def kept_limits(database: Database) -> Kept:
    return _stored(database).get(_KEY) or Kept()


def _stored(database: Database) -> Collection[Kept]:
    return Collection(database, "limits", Kept)


class Limits:
    """`configured` is the config's policy as this process applies it."""

    def __init__(self, mail: Mailroom, configured: Policy) -> None:
        self.configured, self._mail = configured, mail
        self._kept = _stored(mail.database)

    @property
    def kept(self) -> Kept:
        return kept_limits(self._mail.database)

    @property
    def in_force(self) -> Policy:
        """Read afresh each time, since an officer tightens from another process."""
        return tightened(self.configured, self.kept.officers)

    def adopt(self, configured: Policy) -> None:
        """For the daemon alone, when it starts or has read an edit. The limits apply even if the log must wait."""
        self.configured = configured
        with self._mail.database.transaction():
            before = self.kept
            after = replace(before, configured=configured)
            if before.configured is None:
                self._log(before, after, "limits in force", "the daemon", "It took them from the config.")
            elif before != after:
                self._log(before, after, "limits changed", "the daemon", "The config was edited.")
            self._kept.put(_KEY, after)

    def set_officers(self, values: Mapping[str, Any], who: str, why: str, how: How) -> None:
        """Replace the officers' own limits, and log it."""
        with self._mail.database.transaction():
            before = self.kept
            after = replace(before, officers=dict(values))
            self._kept.put(_KEY, after)
            before, after = (replace(each, configured=self.configured) for each in (before, after))
            self._log(before, after, "limits set by an officer", who, why, how)

    def _log(self, before: Kept, after: Kept, code: str, who: str, why: str, how: How | None = None) -> None:
        content = {
            key: asdict(tightened(kept.configured, kept.officers))
            for key, kept in (("limits", after), ("before", before))
            if kept.configured
        }
        self._mail.log.append("decision", code=code, who=who, how=how, reason=why, content=content)
