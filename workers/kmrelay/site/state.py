"""What a site remembers of a run, and the standing rules by which it joins one unasked."""

import time
from datetime import UTC, date, datetime
from typing import Literal

import msgspec

from kmrelay.store.database import Database
from kmrelay.store.documents import Collection
from kmrelay_protocol.contribution import Answer
from kmrelay_protocol.methods import MethodName
from kmrelay_protocol.passes import Stage
from kmrelay_protocol.policy import Policy, not_among
from kmrelay_protocol.rules import Run
from kmrelay_protocol.study import Role, Study

_DAY = 86400

CautionKind = Literal["shrunk", "filtered repeat", "repeat", "identifier", "data"]


class Caution(msgspec.Struct, frozen=True):
    """What a person should know before a run is approved. `text` may quote the site's data, and is never sent.

    `about` is the other run, the column or the concern: with `kind`, it tells a new caution from one already seen.
    """

    kind: CautionKind
    about: str
    text: str


class Group(msgspec.Struct, frozen=True, array_like=True):
    """Patients whose sums a run gives away. `column` is what splits them off, and `sketch` names who they are."""

    kind: Literal["cohort", "subgroup", "arm"]
    column: str
    label: str
    size: int
    sketch: str


class Footprint(msgspec.Struct, frozen=True):
    """Which patients a run is about. Two can be compared patient by patient where their `keys` are the same."""

    keys: str
    by_id: bool
    groups: tuple[Group, ...]


class SiteRun(Run, kw_only=True):
    """`reason` has been sent or received. `local_detail` and `source_problem` may quote patients, and stay here.

    `cautions` is None until the data have been read for the run. `approved_as_shown` binds an approval to them.
    """

    proposed: str
    approved: bool = False
    approved_as_shown: bool = False
    left_to_officer: bool = False
    nearly_repeats: bool | None = None
    cautions: list[Caution] | None = None
    footprint: Footprint | None = None
    rest_released: bool = False
    patients: int | None = None
    follow_up_octave: int | None = None
    answered: list[Stage] = msgspec.field(default_factory=list)
    last_model: list[list[float]] = msgspec.field(default_factory=list)
    held: Answer | None = None
    reason: str | None = None
    local_detail: str | None = None
    source_problem: str | None = None
    bad_data: bool = False
    warnings: list[str] = msgspec.field(default_factory=list)

    @property
    def deadline(self) -> float:
        """At the latest: the coordinator counts from when it sent the proposal."""
        return datetime.fromisoformat(self.proposed).timestamp() + self.study.deadline_seconds

    @property
    def deadline_is_near(self) -> bool:
        return self.deadline - time.time() < min(2 * _DAY, self.study.deadline_seconds / 4)

    @property
    def is_overdue(self) -> bool:
        """A day after the coordinator should have ended it. A site does not keep pinned rows for one that vanished."""
        return time.time() > self.deadline + _DAY

    def is_reviewed(self, policy: Policy) -> bool:
        """Whether the site's next answer waits for the officer."""
        return policy.review_outgoing and not self.rest_released


class StandingRule(msgspec.Struct, kw_only=True):
    """None means any. `partners` must include every other site of a study.

    A study that filters or splits its patients is covered only by `filters`, by columns in the role "filter", or by
    its digest.
    """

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
    except_warnings: bool = False
    columns: tuple[str, ...] | None = None
    roles: dict[Role, tuple[str, ...]] = msgspec.field(default_factory=dict)
    least_min_cell: int | None = None
    filters: bool = False

    @property
    def takes_filters(self) -> bool:
        return self.filters or bool(self.roles.get("filter")) or self.digest is not None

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
            and (study.min_cell or 0) >= (self.least_min_cell or 0)
            and self._allows_columns(study)
        )

    def leaves(self, cautions: list[Caution]) -> list[Caution]:
        """Those for which a study that the rule covers still waits for a person."""
        waits: dict[CautionKind, bool] = {
            "shrunk": True,
            "filtered repeat": True,
            "repeat": self.except_repeats,
            "identifier": self.except_warnings,
            "data": self.except_warnings,
        }
        return [caution for caution in cautions if waits[caution.kind]]

    def _allows_columns(self, study: Study) -> bool:
        return (
            (self.takes_filters or not study.roles["filter"])
            and not not_among(study.columns, self.columns)
            and not any(not_among(columns, self.roles.get(role)) for role, columns in study.roles.items())
        )


def stored_runs(database: Database) -> Collection[SiteRun]:
    return Collection(database, "runs", SiteRun)


def stored_rules(database: Database) -> Collection[StandingRule]:
    return Collection(database, "standing rules", StandingRule)
