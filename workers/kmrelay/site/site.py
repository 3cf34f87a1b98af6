"""A site's part in a run. All its state is in the store, so any process that opens the store is the same site."""

import logging
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial

import msgspec

from kmrelay.data.loading import LoadCohort, SourceUnavailableError
from kmrelay.mail.mailroom import Mailroom, unreadable_reason
from kmrelay.site.approval import Approvals
from kmrelay.site.cohorts import CohortsInMemory, PinnedCohorts
from kmrelay.site.limits import Limits
from kmrelay.site.readings import Readings
from kmrelay.site.state import SiteRun, stored_rules, stored_runs
from kmrelay.store.audit_log import timestamp
from kmrelay.store.database import STORAGE_ERRORS
from kmrelay_engine import screening
from kmrelay_engine.cohort import Cohort
from kmrelay_protocol import contribution, passes, rules, summaries
from kmrelay_protocol.contribution import Answer
from kmrelay_protocol.design import design_of
from kmrelay_protocol.errors import InputError, StudyError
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
)
from kmrelay_protocol.policy import Policy, check_study
from kmrelay_protocol.study import Study

MOST_WAITING = 200

_logger = logging.getLogger("kmrelay")


class Site:
    def __init__(self, mail: Mailroom, policy: Policy, datasets: Mapping[str, LoadCohort]) -> None:
        self.mail, self.limits, self.datasets = mail, Limits(mail, policy), datasets
        self.name, database = mail.identity.name, mail.database
        self.runs, self.standing_rules = stored_runs(database), stored_rules(database)
        self.approvals, self.readings = Approvals(mail, self.runs, self.standing_rules), Readings()
        self._cohorts = PinnedCohorts(database.path.with_name("cohorts")) if database.durable else CohortsInMemory()
        self._has_new_proposal = False

    @property
    def policy(self) -> Policy:
        return self.limits.in_force

    @property
    def is_due(self) -> bool:
        """Whether a tick has work to do at once."""
        return self._has_new_proposal or self.readings.any_finished

    def receive(self, data: bytes) -> None:
        self.mail.receive(data, self.runs.get, self._handle)
        if self.is_due and not self.readings.in_background:
            self.tick()

    def tick(self) -> None:
        to_read, self._has_new_proposal = [], False
        with self.mail.database.transaction():
            for run in self.runs.active():
                if reason := rules.revocation(run, self.mail.identity.roster):
                    self.stop(run, reason)
                elif run.is_overdue:
                    self.stop(run, "The study's deadline passed with no word from its coordinator.")
                elif run.phase == "waiting" and self.approvals.needs_cohort(run):
                    with self._stopping_on_error(run):
                        self.check_offer(run.study)
                        to_read.append(
                            (run.id, run.study.dataset, partial(self.datasets[run.study.dataset], run.study))
                        )
                elif run.phase == "waiting" or run.held:
                    self._note_source(run, None)
                    self._tell_officer(run)
        self.readings.keep_only({run_id for run_id, _, _ in to_read})
        for run_id, dataset, read in to_read:
            if (outcome := self.readings.poll(run_id, dataset, read)) is not None:
                self._join(run_id, outcome)
        with self.mail.database.transaction():  # only what has been committed may cost a cohort its file
            self._cohorts.keep_only({run.id for run in self.runs.active()})

    def check_offer(self, study: Study) -> None:
        """Raises StudyError for a study that the site would refuse, whatever its data."""
        check_study(self.policy, study)
        if study.dataset not in self.datasets:
            raise StudyError(f"The site offers no dataset named {study.dataset!r}. Ask it for the name, or to add one.")

    def save(self, run: SiteRun) -> None:
        self.runs.put(run.id, run, active=run.phase in rules.OPEN)

    def stop(self, run: SiteRun, reason: str) -> None:
        """Take no further part. `reason` goes to the coordinator, so it must hold no patient value."""
        run.phase, run.reason, run.held = "stopped", reason[:MAX_REASON], None
        self.save(run)
        with suppress(StudyError):  # there is no telling a coordinator whose key is revoked
            self.mail.send(run, run.coordinator, Stop(run.reason))
        self.mail.notices.post("study stopped", run, run.deadline)
        _logger.warning("stopped", extra={"fields": {"run": run.id, "reason": run.reason}})

    def pass_on(self, run: SiteRun, answer: Answer) -> None:
        self.mail.send(run, run.successor(self.name), answer.relay, run.passes, answer.own)
        if self.mail.database.durable:  # receipts serve `study status`, which nobody can ask of `kmrelay run`
            self.mail.send(run, run.coordinator, Receipt(), run.passes)

    def _handle(self, run: SiteRun | None, header: Header, message: Message) -> None:
        if isinstance(message, Propose):
            opened = msgspec.structs.asdict(rules.open_run(header, message))
            self._consider(SiteRun(**opened, proposed=timestamp()))
            return
        assert run
        if isinstance(message, Relay):
            self._answer(run, header, message)
            return
        if isinstance(message, Ack):
            if run.phase == "running":
                self.stop(run, unreadable_reason(header.sender))
            return
        if isinstance(message, Result):
            run.phase, run.warnings = "done", list(self._unit_warnings(run, message.usual_octaves))
        elif isinstance(message, Abort):
            if run.phase in rules.OPEN:
                self.mail.notices.post("study stopped", run, run.deadline)
            run.phase, run.reason, run.held = "failed", message.reason, None
        self.save(run)

    def _consider(self, run: SiteRun) -> None:
        with self._stopping_on_error(run):
            if unknown := rules.parties_out_of_date(run, self.mail.identity.roster):
                raise StudyError(
                    f"The site's roster differs from the coordinator's about {', '.join(unknown)}. "
                    "All parties must pin the same roster."
                )
            if sum(other.phase == "waiting" for other in self.runs.active()) >= MOST_WAITING:
                raise StudyError(f"{MOST_WAITING} studies already await approval. Cancel some, or ask the site.")
            self.check_offer(run.study)
            self.save(run)
            self._has_new_proposal = True

    def _join(self, run_id: str, outcome: Cohort | BaseException) -> None:
        """While the data were read, an officer may have withdrawn and the limits may have changed."""
        with self.mail.database.transaction():
            run = self.runs.get(run_id)
            if run is None or run.phase != "waiting":
                return
            if isinstance(outcome, SourceUnavailableError) and self.mail.database.durable:
                self.readings.pause(run.id)
                self._note_source(run, str(outcome))
                return
            with self._stopping_on_error(run):
                if isinstance(outcome, BaseException):
                    raise outcome if isinstance(outcome, InputError) else RuntimeError(repr(outcome)) from outcome
                self.check_offer(run.study)
                self._note_source(run, None)
                if self.approvals.admits(run, outcome):
                    self._accept(run, outcome)

    def _accept(self, run: SiteRun, cohort: Cohort) -> None:
        self._cohorts.pin(run.id, cohort)
        run.patients, run.follow_up_octave = len(cohort), screening.follow_up_octave(cohort, run.study.grid)
        self.mail.send(run, run.coordinator, Accept())
        run.phase = "running"
        self.save(run)

    def _note_source(self, run: SiteRun, problem: str | None) -> None:
        """The coordinator hears when the source becomes unavailable and when it is back, but never the `problem`."""
        if problem == run.source_problem:
            return
        if not (problem and run.source_problem):
            _logger.warning("source unavailable" if problem else "source back", extra={"fields": {"run": run.id}})
            if run.edition > 1:
                self.mail.send(run, run.coordinator, Delay("source unavailable" if problem else None))
        run.source_problem = problem
        self.save(run)

    def _tell_officer(self, run: SiteRun) -> None:
        self.mail.notices.post("message waits" if run.held else "study waits", run, run.deadline, run.passes)
        if run.deadline_is_near:
            self.mail.notices.post("deadline nears", run, run.deadline)

    def _answer(self, run: SiteRun, header: Header, relay: Relay) -> None:
        number, design = header.pass_number, design_of(run.study)
        rules.check_plan_signature(run, number, relay, self.mail.identity.roster)
        passes.check_plan(design, run.answered, relay.plan, run.last_model)
        summaries.check_relay(design, number, header.hop, relay)
        run.passes = number
        run.answered.append(passes.stage_of(relay.plan))
        run.last_model = passes.model_of(relay.plan)
        with self._stopping_on_error(run):
            if run.held:
                raise StudyError("A new pass began while the site's last answer was still held for review.")
            cohort = self._cohorts.load(run.id, run.study)
            policy = self.policy
            answer = contribution.answer(run, number, relay, cohort, policy, self.mail.identity)
            if run.is_reviewed(policy):
                run.held = answer
            else:
                self.pass_on(run, answer)
            self.save(run)

    @contextmanager
    def _stopping_on_error(self, run: SiteRun) -> Iterator[None]:
        """Only a StudyError is written to be sent. Any other text might quote a patient, and is kept here."""
        try:
            with self.mail.database.transaction():
                yield
        except STORAGE_ERRORS:
            raise
        except StudyError as error:
            self.stop(run, str(error))
        except InputError as error:
            run.local_detail, run.bad_data = str(error), True
            self.stop(run, "The site's data do not fit the study. Its administrator can see why: `kmrelay site runs`.")
        except Exception:
            run.local_detail = traceback.format_exc()
            self.stop(run, "The site met an internal error. Its administrator can see which: `kmrelay site runs`.")

    def _unit_warnings(self, run: SiteRun, usual: tuple[int, int] | None) -> Iterator[str]:
        octave = run.follow_up_octave
        if usual and octave is not None and not usual[0] <= octave <= usual[1]:
            yield (
                f"The times at {self.name} are far {'shorter' if octave < usual[0] else 'longer'} than at the other "
                f"sites and look like another unit. Check that they are in {run.study.outcome.unit}."
            )
