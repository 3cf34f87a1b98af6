"""Studies that run one after another, once or on a schedule.

A study is submitted in the same transaction that moves its chain on, so a restart neither skips nor repeats one.
"""

import os
import re
import time
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Literal

import msgspec
from croniter import CroniterError, croniter
from msgspec import Meta

from kmrelay.coordinator.runs import Runs, keys_for
from kmrelay.coordinator.silence import Silence
from kmrelay.files.settings import read_settings, read_study
from kmrelay.mail.mailroom import Mailroom
from kmrelay.store.database import Database
from kmrelay.store.documents import Collection
from kmrelay_protocol.errors import InputError, StudyError
from kmrelay_protocol.rules import ENDED
from kmrelay_protocol.study import Settings, Study, Text

OnFailure = Literal["stop", "continue"]
ChainState = Literal["running", "scheduled", "done", "failed", "cancelled"]
_ASK_AGAIN_SECONDS = 45
_CATCH_UP_SECONDS = 5


class _ChainFile(Settings, frozen=True):
    name: Text
    studies: Annotated[tuple[str, ...], Meta(min_length=1, max_length=1000)]
    on_failure: OnFailure = "stop"
    schedule: Text | None = None
    format: Literal[1] = 1


class Chain(msgspec.Struct, kw_only=True):
    """It holds its studies, not their files. `begun` counts those of this round, and `run` is the one under way."""

    id: str
    name: str
    studies: tuple[Study, ...]
    on_failure: OnFailure
    schedule: str | None
    state: ChainState = "running"
    round: int = 1
    begun: int = 0
    run: str | None = None
    failures: int = 0
    next_round: float | None = None


class Step(msgspec.Struct, frozen=True):
    """One study of one round. It has a `reason` in place of a `run` if it could not be submitted."""

    round: int
    position: int
    run: str | None
    reason: str | None = None


def stored_chains(database: Database) -> Collection[Chain]:
    return Collection(database, "chains", Chain)


def stored_steps(database: Database, chain: Chain) -> Collection[Step]:
    return Collection(database, f"steps of {chain.id}", Step)


def read_chain(path: Path) -> Chain:
    file = read_settings(path, _ChainFile)
    if file.schedule:
        try:
            if len(file.schedule.split()) > 5:
                raise CroniterError
            _next_time(file.schedule)
        except (CroniterError, ValueError):
            raise InputError(
                f"{path}: the schedule {file.schedule!r} names no time. Use cron's five fields, in UTC: "
                '"0 6 * * mon" is Mondays at 06:00.'
            ) from None
    studies = tuple(read_study(path.parent / study) for study in file.studies)
    return Chain(
        id=os.urandom(16).hex(), name=file.name, studies=studies, on_failure=file.on_failure, schedule=file.schedule
    )


def _next_time(schedule: str) -> float:
    schedule = re.sub(r"(?<![\w-])(\w+)-\1(?:/\d+)?(?![\w/])", r"\1", schedule.lower())  # croniter reads 5-5 as all
    return croniter(schedule, datetime.fromtimestamp(time.time(), UTC)).get_next(float)


class ChainedRuns:
    """The whole coordinator."""

    def __init__(self, mail: Mailroom) -> None:
        self.mail, self.runs, self._chains = mail, Runs(mail), stored_chains(mail.database)
        self._opened = time.monotonic()

    def receive(self, data: bytes) -> None:
        self.runs.receive(data)

    def tick(self) -> None:
        # Answers that came in time while the coordinator was down are read before any site is called late.
        if time.monotonic() - self._opened > _CATCH_UP_SECONDS:
            self.runs.tick()
        with self.mail.database.transaction():
            for chain in self._chains.active():
                self._advance(chain)
            silence = Silence(self.mail.database, self.mail.identity.roster)
            for site in {site for run in self.runs.states.active() for site in silence.mute(run)}:
                self.mail.outbox.hasten(site, _ASK_AGAIN_SECONDS)

    def start(self, chain: Chain) -> None:
        for study in chain.studies:
            keys_for(study, self.runs.name, self.mail.identity.roster)
        with self.mail.database.transaction():
            if any(other.name == chain.name for other in self._chains.active()):
                raise InputError(f"The chain {chain.name!r} is under way already. Cancel it, or rename this one.")
            self._advance(chain)

    def cancel(self, chain_id: str) -> None:
        with self.mail.database.transaction():
            chain = self._chains.get(chain_id)
            assert chain
            if chain.state not in ("running", "scheduled"):
                raise InputError(f"The chain {chain.name!r} has ended already: it is {chain.state}.")
            if chain.run and (run := self.runs.states.get(chain.run)) and run.phase not in ENDED:
                self.runs.cancel(run.id)
            chain.state, chain.run, chain.next_round = "cancelled", None, None
            self._chains.put(chain.id, chain)

    def _advance(self, chain: Chain) -> None:
        if chain.next_round is not None:
            if time.time() < chain.next_round:
                return
            chain.state, chain.next_round = "running", None
            chain.round, chain.begun, chain.failures = chain.round + 1, 0, 0
        if chain.run:
            run = self.runs.states.get(chain.run)
            assert run
            if run.phase not in ENDED:
                return
            chain.run, chain.failures = None, chain.failures + (run.phase == "failed")
        while chain.run is None and chain.state == "running":
            if chain.begun < len(chain.studies) and not (chain.failures and chain.on_failure == "stop"):
                self._submit_next(chain)
            elif chain.schedule:  # counted from now, so rounds never overlap and missed ones do not pile up
                chain.state, chain.next_round = "scheduled", _next_time(chain.schedule)
            else:
                chain.state = "failed" if chain.failures else "done"
        self._chains.put(chain.id, chain, active=chain.state in ("running", "scheduled"))

    def _submit_next(self, chain: Chain) -> None:
        chain.begun, reason = chain.begun + 1, None
        try:
            chain.run = self.runs.submit(chain.studies[chain.begun - 1])
        except (InputError, StudyError) as error:  # the roster has changed since the chain began
            chain.failures, reason = chain.failures + 1, str(error)
        step = Step(chain.round, chain.begun, chain.run, reason)
        stored_steps(self.mail.database, chain).put(f"{step.round} {step.position}", step)
