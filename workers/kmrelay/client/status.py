"""Where studies and chains stand, as a statistician's program sees it. Times are ISO 8601, in UTC."""

import json
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

from kmrelay.coordinator.chains import Chain, ChainState, Step
from kmrelay.coordinator.runs import CoordinatedRun
from kmrelay.coordinator.silence import Silence
from kmrelay.store.audit_log import timestamp

State = Literal["waiting", "running", "done", "failed", "cancelled"]


@dataclass(frozen=True, kw_only=True)
class _Snapshot:
    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        content: dict[str, Any] = json.loads(json.dumps(asdict(self)))
        return content


@dataclass(frozen=True, kw_only=True)
class Status(_Snapshot):
    """One run of a study.

    While it is `waiting`, `unapproved` lists the sites yet to accept, and `unreached` those of them that have not even
    acknowledged the proposal. While it is `running`, `holder` has the envelope of pass `passes + 1`, or has it in its
    queue. `since` is when it got there, or when the run began or ended. `delays` gives, per site, what is known to keep
    it from accepting, such as "source unavailable".
    """

    run: str
    study: str
    digest: str
    sites: tuple[str, ...]
    state: State
    passes: int
    unapproved: tuple[str, ...]
    unreached: tuple[str, ...]
    holder: str | None
    since: str
    submitted: str
    deadline: str
    reason: str | None
    delays: dict[str, str] = field(default_factory=dict, hash=False)

    def __str__(self) -> str:
        since = to_the_second(self.since)
        if self.state == "waiting":
            away = f"; not yet reached: {', '.join(self.unreached)}" if self.unreached else ""
            causes = "".join(f"; {site}: {cause}" for site, cause in self.delays.items())
            return f"waiting since {since} for approval by {', '.join(self.unapproved)}{away}{causes}"
        if self.holder:
            place = f"site {self.sites.index(self.holder) + 1} of {len(self.sites)}"
            return f"pass {self.passes + 1} is with {self.holder} ({place}) since {since}"
        return f"{self.state} at {since}" + (f": {self.reason}" if self.reason else "")


@dataclass(frozen=True, kw_only=True)
class ChainStep(_Snapshot):
    round: int
    position: int
    study: str
    run: str | None
    state: State
    reason: str | None


@dataclass(frozen=True, kw_only=True)
class ChainStatus(_Snapshot):
    """`steps` holds every study that the chain has begun, oldest first."""

    chain: str
    name: str
    state: ChainState
    round: int
    studies: tuple[str, ...]
    schedule: str | None
    next_round: str | None
    steps: tuple[ChainStep, ...]

    def __str__(self) -> str:
        if self.next_round:
            failed = sum(step.round == self.round and step.state != "done" for step in self.steps)
            outcome = f"had {failed} failed" if failed else "is done"
            return f"round {self.round} {outcome}; the next is at {to_the_second(self.next_round)}"
        if self.state == "running":
            step = self.steps[-1]
            return f"round {self.round}, study {step.position} of {len(self.studies)}: {step.study} is {step.state}"
        return self.state


def to_the_second(time: str) -> str:
    return f"{time[:10]} {time[11:19]} UTC"


def of_run(run: CoordinatedRun, silence: Silence) -> Status:
    unapproved = tuple(run.awaited) if run.phase == "waiting" else ()
    return Status(
        run=run.id,
        study=run.study.name,
        digest=run.study.digest,
        sites=run.study.sites,
        state=_state(run),
        passes=run.passes,
        unapproved=unapproved,
        unreached=tuple(silence.unreached(run)),
        holder=run.awaited[0] if run.phase == "running" else None,
        since=timestamp(run.since),
        submitted=timestamp(run.submitted),
        deadline=timestamp(run.deadline),
        reason=run.reason,
        delays=silence.causes(run),
    )


def of_chain(chain: Chain, steps: list[tuple[Step, CoordinatedRun | None]]) -> ChainStatus:
    return ChainStatus(
        chain=chain.id,
        name=chain.name,
        state=chain.state,
        round=chain.round,
        studies=tuple(study.name for study in chain.studies),
        schedule=chain.schedule,
        next_round=None if chain.next_round is None else timestamp(chain.next_round),
        steps=tuple(
            ChainStep(
                round=step.round,
                position=step.position,
                study=chain.studies[step.position - 1].name,
                run=step.run,
                state=_state(run) if run else "failed",
                reason=run.reason if run else step.reason,
            )
            for step, run in steps
        ),
    )


def _state(run: CoordinatedRun) -> State:
    assert run.phase != "stopped"  # only a site's run can be
    return "cancelled" if run.cancelled else run.phase
