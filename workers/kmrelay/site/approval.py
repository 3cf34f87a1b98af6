"""Whether a waiting run goes ahead: approved by an officer or by a rule, or left to a person."""

from kmrelay.mail.mailroom import Mailroom
from kmrelay.site.cautions import examine
from kmrelay.site.state import Caution, CautionKind, SiteRun, StandingRule
from kmrelay.store.documents import Collection
from kmrelay_engine.cohort import Cohort

# The log is exported, so it gives the kind of a caution and none of its figures.
_LOGGED: dict[CautionKind, str] = {
    "shrunk": "The site's cohort has shrunk sharply since the study last ran.",
    "filtered repeat": "It nearly repeats a question about other patients, and the two results could be subtracted.",
    "repeat": "It nearly repeats another study, and the two results could be subtracted.",
    "identifier": "A column looks like an identifier or a birth date.",
    "data": "The site's data raise a warning.",
}


class Approvals:
    def __init__(self, mail: Mailroom, runs: Collection[SiteRun], rules: Collection[StandingRule]) -> None:
        self._mail, self._runs, self._rules = mail, runs, rules

    def needs_cohort(self, run: SiteRun) -> bool:
        """Whether to read the data and ask `admits`. It is cheap, and false while only a person can move the run."""
        known = (run.cautions or []) if run.left_to_officer else []
        return run.approved or any(not rule.leaves(known) for rule in self._covering(run))

    def admits(self, run: SiteRun, cohort: Cohort) -> bool:
        """Whether the site joins with this cohort. Call it in a transaction, on the run as stored, which it saves."""
        seen = run.cautions
        if self._mail.database.durable:  # a federation that lives for one command has no history and no officer
            examination = examine(self._mail.database, self._runs.all(), run, cohort)
            examination.note_in(run)
        if not run.approved:
            self._apply_rules(run)
        elif unseen := _unseen(run, seen):
            run.approved = run.approved_as_shown = False
            self._leave(run, "the daemon", unseen, "This has come up since the study was shown. ")
        self._runs.put(run.id, run, active=True)
        return run.approved

    def _covering(self, run: SiteRun) -> list[StandingRule]:
        return [rule for rule in self._rules.active() if rule.covers(run, self._mail.identity.name)]

    def _apply_rules(self, run: SiteRun) -> None:
        covering, cautions = self._covering(run), run.cautions or []
        if rule := next((rule for rule in covering if not rule.leaves(cautions)), None):
            if rule.runs_left is not None:
                rule.runs_left -= 1
            self._rules.put(rule.id, rule, active=not rule.is_spent)
            despite = {"despite": _in_words(cautions)} if cautions else {}
            content = {"rule": rule.id, **despite}
            self._mail.log.append(
                "decision", run, code="approved by rule", who=rule.who, reason=rule.why, content=content
            )
            run.approved = True
        elif covering:
            self._leave(run, f"rule {covering[0].id}", covering[0].leaves(cautions))

    def _leave(self, run: SiteRun, who: str, cautions: list[Caution], lead: str = "") -> None:
        run.left_to_officer = True
        self._mail.log.append("decision", run, code="left to the officer", who=who, reason=lead + _in_words(cautions))


def _in_words(cautions: list[Caution]) -> str:
    return " ".join(dict.fromkeys(_LOGGED[caution.kind] for caution in cautions))


def _unseen(run: SiteRun, seen: list[Caution] | None) -> list[Caution]:
    """What undoes an officer's approval: anything new if it was bound to a view, or else a cohort cut since one."""
    known = {(caution.kind, caution.about) for caution in seen or ()}
    new = [caution for caution in run.cautions or () if (caution.kind, caution.about) not in known]
    return [caution for caution in new if run.approved_as_shown or (caution.kind == "shrunk" and seen is not None)]
