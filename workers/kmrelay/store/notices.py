"""Notices for people, kept until each channel has taken them. None holds patient data, or a reason that might."""

import time
from typing import Literal

import msgspec

from kmrelay.store.database import Database
from kmrelay.store.documents import Collection
from kmrelay_protocol.rules import Run

Kind = Literal["study waits", "message waits", "deadline nears", "study stopped"]


class Notice(msgspec.Struct, kw_only=True):
    """`time` and `deadline` are seconds since 1970. `delivered` names the channels that have taken it."""

    format: Literal[1]
    id: str
    kind: Kind
    study: str
    digest: str
    run: str
    coordinator: str
    time: float
    deadline: float
    delivered: list[str] = msgspec.field(default_factory=list)


def stored_notices(database: Database) -> Collection[Notice]:
    """The active ones have yet to be delivered."""
    return Collection(database, "notices", Notice)


class Notices:
    """Nothing is kept unless notices are `wanted`, so that setting them up brings no flood of old ones."""

    def __init__(self, database: Database) -> None:
        self.wanted, self._stored = False, stored_notices(database)

    def post(self, kind: Kind, run: Run, deadline: float, number: int = 0) -> None:
        """Once for each kind, run and `number`, however often it is called."""
        key = f"{run.id} {kind} {number}"
        if self.wanted and key not in self._stored:
            about = {"study": run.study.name, "digest": run.study.digest, "run": run.id, "coordinator": run.coordinator}
            notice = Notice(format=1, id=key, kind=kind, time=time.time(), deadline=deadline, delivered=[], **about)
            self._stored.put(key, notice, active=True)
