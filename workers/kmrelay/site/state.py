"""What a site remembers of a run, and the standing rules by which it joins one unasked."""

import time
from datetime import UTC, date, datetime

import msgspec

from kmrelay_protocol.contribution import Answer
from kmrelay_protocol.methods import MethodName
from kmrelay_protocol.passes import Stage
from kmrelay_protocol.rules import Run


class SiteRun(Run, kw_only=True):
    """`reason` has been sent or received. `local_detail` may quote patient values, and never leaves the store."""

    proposed: str
    approved: bool = False
    nearly_repeats: bool | None = None
    patients: int | None = None
    follow_up_octave: int | None = None
    answered: list[Stage] = msgspec.field(default_factory=list)
    last_model: list[list[float]] = msgspec.field(default_factory=list)
    held: Answer | None = None
    reason: str | None = None
    local_detail: str | None = None
    bad_data: bool = False
    warnings: list[str] = msgspec.field(default_factory=list)

    @property
    def is_overdue(self) -> bool:
        """A day after the coordinator should have ended it. A site does not keep pinned rows for one that vanished."""
        return time.time() - datetime.fromisoformat(self.proposed).timestamp() > self.study.deadline_seconds + 86400


class StandingRule(msgspec.Struct, kw_only=True):
    """None means any. `partners` must include every other site of a study."""

    id: str
    who: str
    why: str
    coordinator: str
    dataset: str | None = None
    methods: tuple[MethodName, ...] | None = None
    partners: tuple[str, ...] | None = None
    digest: str | None = None
    expires: date | None = None
    runs_left: int | None = None
    except_repeats: bool = False

    @property
    def is_spent(self) -> bool:
        return self.runs_left == 0 or (self.expires is not None and datetime.now(UTC).date() > self.expires)

    def covers(self, run: Run, site: str) -> bool:
        study = run.study
        return (
            not self.is_spent
            and run.coordinator == self.coordinator
            and self.dataset in (None, study.dataset)
            and self.digest in (None, study.digest)
            and (self.methods is None or study.method in self.methods)
            and (self.partners is None or set(study.sites) <= {site, *self.partners})
        )
