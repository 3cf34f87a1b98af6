"""A site's part in a run. All its state is in the store, so any process that opens the store is the same site."""

import logging
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress

import msgspec

from kmrelay.data.loading import LoadCohort
from kmrelay.mail.mailroom import Mailroom, unreadable_reason
from kmrelay.site.cohorts import PinnedCohorts
from kmrelay.site.repeats import find_repeats
from kmrelay.site.state import SiteRun, StandingRule
from kmrelay.store.audit_log import timestamp
from kmrelay.store.database import STORAGE_ERRORS
from kmrelay.store.documents import Collection
from kmrelay_engine import screening
from kmrelay_protocol import contribution, passes, rules, summaries
from kmrelay_protocol.contribution import Answer
from kmrelay_protocol.design import Design
from kmrelay_protocol.errors import InputError, StudyError
from kmrelay_protocol.messages import (
    MAX_REASON,
    Abort,
    Accept,
    Ack,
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
        self.mail, self.policy, self.datasets = mail, policy, datasets
        self.name = mail.identity.name
        self.runs = Collection(mail.database, "runs", SiteRun)
        self.standing_rules = Collection(mail.database, "standing rules", StandingRule)
        self._cohorts = PinnedCohorts(mail.database.path.with_name("cohorts"), mail.database.durable)

    def receive(self, data: bytes) -> None:
        self.mail.receive(data, self.runs.get, self._handle)

    def tick(self) -> None:
        with self.mail.database.transaction():
            for run in self.runs.active():
                if reason := rules.revocation(run, self.mail.identity.roster):
                    self.stop(run, reason)
                elif run.is_overdue:
                    self.stop(run, "The study's deadline passed with no word from its coordinator.")
                elif run.phase == "waiting":
                    self._join_if_approved(run)
        with self.mail.database.transaction():  # only what has been committed may cost a cohort its file
            self._cohorts.keep_only({run.id for run in self.runs.active()})

    def save(self, run: SiteRun) -> None:
        self.runs.put(run.id, run, active=run.phase in rules.OPEN)

    def stop(self, run: SiteRun, reason: str) -> None:
        """Take no further part. `reason` goes to the coordinator, so it must hold no patient value."""
        run.phase, run.reason, run.held = "stopped", reason[:MAX_REASON], None
        self.save(run)
        with suppress(StudyError):  # there is no telling a coordinator whose key is revoked
            self.mail.send(run, run.coordinator, Stop(run.reason))
        _logger.warning("stopped", extra={"fields": {"run": run.id, "reason": run.reason}})

    def pass_on(self, run: SiteRun, answer: Answer) -> None:
        self.mail.send(run, run.successor(self.name), answer.relay, run.passes, answer.own)
        self.mail.send(run, run.coordinator, Receipt(), run.passes)

    def record_decision(self, run: SiteRun | None, decision: str, who: str, why: str, content: object = None) -> None:
        self.mail.log.append("decision", run, code=decision, who=who, reason=why, content=content)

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
            self._check_offer(run.study)
            self.save(run)
        if run.phase == "waiting":
            self._join_if_approved(run)

    def _check_offer(self, study: Study) -> None:
        check_study(self.policy, study)
        if study.dataset not in self.datasets:
            raise StudyError(f"The site offers no dataset named {study.dataset!r}. Ask it for the name, or to add one.")

    def _join_if_approved(self, run: SiteRun) -> None:
        if not run.approved:
            with self._stopping_on_error(run):
                self._approve_by_rule(run)
        if not run.approved:
            return
        with self._stopping_on_error(run):
            self._check_offer(run.study)
            cohort = self.datasets[run.study.dataset](run.study)
            self._cohorts.pin(run.id, cohort)
            run.patients, run.follow_up_octave = len(cohort), screening.follow_up_octave(cohort, run.study.grid)
            self.mail.send(run, run.coordinator, Accept())
            run.phase = "running"
            self.save(run)

    def _approve_by_rule(self, run: SiteRun) -> None:
        for rule in self.standing_rules.active():
            if rule.covers(run, self.name) and not (rule.except_repeats and self._nearly_repeats(run, rule)):
                if rule.runs_left is not None:
                    rule.runs_left -= 1
                self.standing_rules.put(rule.id, rule, active=not rule.is_spent)
                self.record_decision(run, "approved by rule", rule.who, rule.why, {"rule": rule.id})
                run.approved = True
                return

    def _nearly_repeats(self, run: SiteRun, rule: StandingRule) -> bool:
        """Judged once, since it reads the data."""
        if run.nearly_repeats is None:
            self._check_offer(run.study)
            patients = len(self.datasets[run.study.dataset](run.study))
            run.nearly_repeats = bool(find_repeats(self.runs.all(), run, patients))
            if run.nearly_repeats:
                why = "It nearly repeats another study, and the two results could be subtracted."
                self.record_decision(run, "left to the officer", f"rule {rule.id}", why)
            self.save(run)
        return run.nearly_repeats

    def _answer(self, run: SiteRun, header: Header, relay: Relay) -> None:
        number, design = header.pass_number, Design(run.study)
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
            answer = contribution.answer(run, number, relay, cohort, self.policy, self.mail.identity)
            if self.policy.review_outgoing:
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
