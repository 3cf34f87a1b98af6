"""A coordinator's part in a run. It holds no patient data, and all its state is in the store."""

import logging
import os
import time
from contextlib import suppress

import msgspec

from kmrelay.mail.mailroom import Mailroom, unreadable_reason
from kmrelay.store.audit_log import timestamp
from kmrelay.store.database import Database
from kmrelay.store.documents import Collection
from kmrelay.version import __version__
from kmrelay_engine import screening
from kmrelay_protocol import masks, planning, rules, summaries
from kmrelay_protocol.design import Design, design_of
from kmrelay_protocol.errors import InputError, StudyError
from kmrelay_protocol.findings.conclusion import conclude
from kmrelay_protocol.messages import (
    MAX_REASON,
    Abort,
    Accept,
    Ack,
    Delay,
    Header,
    Message,
    Propose,
    Receipt,
    Relay,
    Result,
    Stop,
    Summary,
)
from kmrelay_protocol.planning import Progress
from kmrelay_protocol.result import StudyResult
from kmrelay_protocol.roster import Roster
from kmrelay_protocol.rules import ENDED, Run
from kmrelay_protocol.schema import suggestion
from kmrelay_protocol.study import Study

_logger = logging.getLogger("kmrelay")


class CoordinatedRun(Run, kw_only=True):
    """Times are in seconds since 1970. `hops` counts the sites known to have answered the pass under way.

    `delays` holds each site's latest word on what keeps it from accepting, with that message's place in its log.
    """

    submitted: float
    deadline: float
    since: float
    accepted: list[str] = msgspec.field(default_factory=list)
    progress: Progress | None = None
    hops: int = 0
    reason: str | None = None
    cancelled: bool = False
    delays: dict[str, tuple[int, str | None]] = msgspec.field(default_factory=dict)

    @property
    def delayed(self) -> dict[str, str]:
        """The cause, for each site that has given one and is still awaited."""
        return {site: cause for site, (_, cause) in self.delays.items() if cause and site not in self.accepted}

    @property
    def awaited(self) -> list[str]:
        """The sites that the run is waiting for. The last site counts until its relay has arrived."""
        sites = self.study.sites
        if self.phase == "waiting":
            return [site for site in sites if site not in self.accepted]
        return [sites[min(self.hops, len(sites) - 1)]] if self.phase == "running" else []


def stored_runs(database: Database) -> Collection[CoordinatedRun]:
    return Collection(database, "runs", CoordinatedRun)


def stored_results(database: Database) -> Collection[StudyResult]:
    return Collection(database, "results", StudyResult)


def keys_for(study: Study, coordinator: str, roster: Roster) -> dict[str, str]:
    """Raises InputError unless every party of the study has a usable key in the roster."""
    keys = {}
    for hop, party in enumerate((coordinator, *study.sites)):
        fingerprint = roster.current_fingerprint(party, "site" if hop else "coordinator")
        if fingerprint is None:
            sites = [member.name for member in roster.parties if member.role == "site"]
            if hop and party not in sites:
                hint = suggestion(party, sites)
                raise InputError(f"The roster has no site {party!r}.{hint} Its sites: {', '.join(sites)}.")
            raise InputError(f"The key of {party} is revoked. Add its new card to the roster, and pin that.")
        keys[party] = fingerprint
    return keys


class Runs:
    def __init__(self, mail: Mailroom) -> None:
        self.mail, self.name = mail, mail.identity.name
        self.states, self.results = stored_runs(mail.database), stored_results(mail.database)

    def receive(self, data: bytes) -> None:
        self.mail.receive(data, self.states.get, self._handle)

    def tick(self) -> None:
        with self.mail.database.transaction():
            for run in self.states.active():
                if reason := rules.revocation(run, self.mail.identity.roster):
                    self.fail(run, reason)
                elif time.time() > run.deadline:
                    what = "to approve the study" if run.phase == "waiting" else f"to answer pass {run.passes + 1}"
                    causes = "".join(f" At {site}: {cause}." for site, cause in run.delayed.items())
                    self.fail(run, f"The deadline passed while waiting for {', '.join(run.awaited)} {what}.{causes}")

    def submit(self, study: Study) -> str:
        now = time.time()
        run = CoordinatedRun(
            id=os.urandom(16).hex(),
            study=study,
            coordinator=self.name,
            keys=keys_for(study, self.name, self.mail.identity.roster),
            edition=planning.EDITION,
            submitted=now,
            since=now,
            deadline=now + study.deadline_seconds,
        )
        with self.mail.database.transaction():
            for site in study.sites:
                self.mail.send(run, site, Propose(study, run.keys, planning.EDITION))
            self._save(run)
        return run.id

    def cancel(self, run_id: str) -> None:
        with self.mail.database.transaction():
            run = self.states.get(run_id)
            assert run
            if run.phase in ENDED:
                raise InputError(f"{run.study.name!r} has ended already, so there is nothing to cancel.")
            run.cancelled = True
            self.fail(run, "The coordinator cancelled the study.")

    def fail(self, run: CoordinatedRun, reason: str) -> None:
        run.reason = reason[:MAX_REASON]
        self._end(run, Abort(run.reason))
        if not run.cancelled:
            self.mail.notices.post("study stopped", run, run.deadline)

    def _handle(self, run: CoordinatedRun | None, header: Header, message: Message) -> None:
        assert run
        if run.phase in ENDED:
            return
        try:
            if isinstance(message, Stop):
                raise StudyError(f"{header.sender} stopped the study. {message.reason}")
            if isinstance(message, Ack):
                raise StudyError(unreadable_reason(header.sender))
            if isinstance(message, Accept):
                run.accepted.append(header.sender)
                if not run.awaited:
                    self._begin_pass(run, Progress(planning.first_plan(design_of(run.study))))
            elif isinstance(message, Delay) and header.audit_head.seq > run.delays.get(header.sender, (0,))[0]:
                run.delays[header.sender] = header.audit_head.seq, message.cause
            elif isinstance(message, Receipt) and header.pass_number > run.passes and header.hop > run.hops:
                run.hops, run.since = header.hop, time.time()
            elif isinstance(message, Relay):
                self._finish_pass(run, header, message)
        except StudyError as error:
            self.fail(run, str(error))
        self._save(run)

    def _begin_pass(self, run: CoordinatedRun, progress: Progress) -> None:
        run.phase, run.progress, run.hops, run.since = "running", progress, 0, time.time()
        key = self.mail.identity.secret(run.keys[self.name])
        assert key  # it has just opened an envelope
        signature = rules.sign_plan(run, run.passes + 1, progress.plan, key)
        self.mail.send(run, run.study.sites[0], Relay(progress.plan, signature), run.passes + 1)

    def _finish_pass(self, run: CoordinatedRun, header: Header, relay: Relay) -> None:
        assert run.progress
        design = design_of(run.study)
        rules.check_plan_signature(run, header.pass_number, relay, self.mail.identity.roster)
        summaries.check_relay(design, header.pass_number, header.hop, relay)
        run.passes = header.pass_number
        summary = relay.summary or self._unmask(run, design, relay)
        try:
            if following := planning.after_pass(design, run.passes, run.progress, summary):
                self._begin_pass(run, following)
                return
            result = conclude(run, run.progress, summary, __version__, timestamp())
        except (ArithmeticError, ValueError) as error:  # sums of the right shape that no patients could give
            raise StudyError(f"The sums of pass {run.passes} cannot be analysed ({type(error).__name__}).") from None
        votes = run.progress.screening or summary.screening
        self.results.put(run.id, result)
        self._end(run, Result(result, screening.usual_octaves(votes) if votes else None))

    def _unmask(self, run: CoordinatedRun, design: Design, relay: Relay) -> Summary:
        assert relay.masked
        vector = masks.remove(relay.masked, run, run.passes, self.mail.identity)
        summary = summaries.from_vector(vector, summaries.blank(design, relay.plan, run.passes))
        if not summaries.is_valid(design, relay.plan, run.passes, summary):
            raise StudyError("The masks did not cancel. Check that all parties run the same kmrelay and roster.")
        return summary

    def _end(self, run: CoordinatedRun, last_word: Result | Abort) -> None:
        run.phase, run.since, run.progress = "failed" if isinstance(last_word, Abort) else "done", time.time(), None
        for site in run.study.sites:
            with suppress(StudyError):  # a site whose key is revoked is told nothing
                self.mail.send(run, site, last_word)
        self._save(run)
        _logger.info(run.phase, extra={"fields": {"run": run.id, "study": run.study.name, "reason": run.reason}})

    def _save(self, run: CoordinatedRun) -> None:
        self.states.put(run.id, run, active=run.phase not in ENDED)
