"""The limits in force: the config's, tightened by an officer's.

Both are kept in the store, so that every front shows what the daemon applies and not what the file says by now.
"""

from collections.abc import Mapping
from typing import Any

import msgspec
from msgspec.structs import asdict, replace

from kmrelay.mail.mailroom import Mailroom
from kmrelay.store.audit_log import timestamp
from kmrelay.store.documents import Collection
from kmrelay_protocol.audit import How
from kmrelay_protocol.policy import Policy, tightened

_KEY = "limits"


class Kept(msgspec.Struct, frozen=True):
    """`configured` is what a daemon last took from the config, at `since`. `officers` holds keys of a policy."""

    configured: Policy | None = None
    since: str | None = None
    refused_edit: str | None = None
    officers: dict[str, Any] = msgspec.field(default_factory=dict)


class Limits:
    """`configured` is the config's policy as this process applies it."""

    def __init__(self, mail: Mailroom, configured: Policy) -> None:
        self.configured, self._mail = configured, mail
        self._kept = Collection(mail.database, "limits", Kept)

    @property
    def kept(self) -> Kept:
        return self._kept.get(_KEY) or Kept()

    @property
    def in_force(self) -> Policy:
        """Read afresh each time, since an officer tightens from another process."""
        return tightened(self.configured, self.kept.officers)

    def adopt(self, configured: Policy) -> None:
        """For the daemon alone, when it starts or has read an edit: apply this policy. A change is logged."""
        kept = self.kept
        if kept.configured != configured or kept.refused_edit:
            with self._mail.database.transaction():
                before = self.kept
                after = replace(before, configured=configured, refused_edit=None)
                if before.configured is None:
                    after = replace(after, since=timestamp())
                    self._log(before, after, "limits in force", "the daemon", "It took them from the config.")
                elif before.configured != configured:
                    after = replace(after, since=timestamp())
                    self._log(before, after, "limits changed", "the daemon", "The config was edited.")
                self._kept.put(_KEY, after)
        self.configured = configured

    def refuse_edit(self, reason: str) -> None:
        """For the daemon alone: it cannot use the config as edited, so the limits stay as they were."""
        if self.kept.refused_edit != reason:
            with self._mail.database.transaction():
                self._kept.put(_KEY, replace(self.kept, refused_edit=reason))

    def follow_daemon(self) -> None:
        """For a front: take what a daemon applied last. Where none has run yet, the config stands."""
        self.configured = self.kept.configured or self.configured

    def set_officers(self, values: Mapping[str, Any], who: str, why: str, how: How) -> None:
        """Replace the officers' own limits, and log it."""
        with self._mail.database.transaction():
            before = self.kept
            after = replace(before, officers=dict(values))
            self._kept.put(_KEY, after)
            before, after = (replace(each, configured=each.configured or self.configured) for each in (before, after))
            self._log(before, after, "limits set by an officer", who, why, how)

    def _log(self, before: Kept, after: Kept, code: str, who: str, why: str, how: How | None = None) -> None:
        content = {
            key: asdict(tightened(kept.configured, kept.officers))
            for key, kept in (("limits", after), ("before", before))
            if kept.configured
        }
        self._mail.log.append("decision", code=code, who=who, how=how, reason=why, content=content)
