"""What a privacy officer can decide. Each decision is logged with who and why, and neither is ever sent."""

from dataclasses import dataclass

from kmrelay.site.site import Site
from kmrelay.site.state import SiteRun, StandingRule
from kmrelay.store.outbox import unacknowledged
from kmrelay_protocol import codec, policy
from kmrelay_protocol.audit import How
from kmrelay_protocol.design import Design
from kmrelay_protocol.envelope import sha256
from kmrelay_protocol.errors import InputError, StudyError
from kmrelay_protocol.rules import OPEN

_SHORTEST_PREFIX = 8


@dataclass(frozen=True)
class Signed:
    """Who decides and why, and how that name was established."""

    who: str
    why: str
    how: How = "typed"

    def __post_init__(self) -> None:
        if not self.who.strip() or not self.why.strip():
            cure = "Give --who and --why." if self.how == "typed" else "Write one."
            raise InputError(f"A decision needs {'a name and ' * (self.how == 'typed')}a reason. {cure}")
        if any("\ud800" <= character <= "\udfff" for character in self.who + self.why):
            raise InputError("--who or --why is not valid text. Set the terminal to UTF-8, or use plain letters.")


def binding(run: SiteRun) -> str:
    """It changes with anything that an approval or a release rests on."""
    cautions = [(caution.kind, caution.about) for caution in run.cautions or ()]
    return sha256(codec.pack([run.id, run.study.digest, run.passes, cautions, run.held and run.held.relay]))[:16]


def find_runs(site: Site, reference: str, ended_too: bool = False) -> list[SiteRun]:
    """The open runs with this study digest or run id, or with the start of one.

    Ended runs count towards ambiguity. Otherwise a coordinator could cancel the study that the officer has read, and
    propose another whose digest or run id starts alike.
    """
    reference = reference.strip().lower()
    if len(reference) < _SHORTEST_PREFIX:
        raise InputError(f"Give at least the first {_SHORTEST_PREFIX} characters of the study's digest.")
    runs = [run for run in site.runs.all() if run.id.startswith(reference) or run.study.digest.startswith(reference)]
    if len({run.study.digest for run in runs}) > 1:
        raise InputError(f"{reference!r} fits several studies. Give the whole digest, and read that study again.")
    if not runs:
        raise InputError(f"No study has the digest or run {reference!r}. `kmrelay officer list` shows them.")
    if chosen := [run for run in runs if ended_too or run.phase in OPEN]:
        return chosen
    raise InputError("That study has ended, so there is nothing to decide. `kmrelay officer show` says how.")


def approve(site: Site, reference: str, signed: Signed, shown: str | None = None) -> SiteRun:
    """Approves one run. The daemon then reads the data and accepts, unless they raise what was not `shown`."""
    with site.mail.database.transaction():
        waiting = [run for run in find_runs(site, reference) if not run.approved]
        run = _only(waiting, "That study is approved already.")
        _check_shown(site, run, shown)
        run.approved, run.approved_as_shown = True, shown is not None
        _record(site, run, "approved", signed, shown and {"shown": shown})
        site.save(run)
    return run


def decline(site: Site, reference: str, signed: Signed) -> list[SiteRun]:
    with site.mail.database.transaction():
        runs = [run for run in find_runs(site, reference) if not run.approved]
        if not runs:
            raise InputError("That study is approved already. Withdraw from it instead.")
        for run in runs:
            _record(site, run, "declined", signed)
            site.stop(run, "The site's privacy officer declined the study.")
    return runs


def withdraw(site: Site, reference: str, signed: Signed) -> list[SiteRun]:
    """No statistic of these runs leaves from now on, not even one that is sealed and waiting for the broker."""
    with site.mail.database.transaction():
        runs = [run for run in find_runs(site, reference, ended_too=True) if _may_still_send(site, run)]
        if not runs:
            raise InputError("That study has ended, and none of its statistics is waiting to be sent.")
        for run in runs:
            _record(site, run, "withdrawn", signed)
            site.mail.outbox.abandon(run.id, "relay", "the site withdrew before it was acknowledged")
            if run.phase in OPEN:
                site.stop(run, "The site's privacy officer withdrew from the study.")
    return runs


def release(site: Site, reference: str, signed: Signed, shown: str | None = None, the_rest: bool = False) -> SiteRun:
    """Send the statistics that are held for review and, with `the_rest`, the run's later ones without review."""
    with site.mail.database.transaction():
        run = _only(
            [run for run in find_runs(site, reference) if run.held], "Nothing of that study is held for review."
        )
        assert run.held
        _check_shown(site, run, shown)
        if the_rest and not Design(run.study).masked:
            raise InputError("The next site can read this study's passes, so each needs its own review. Release one.")
        _check_limits(site, run)
        content = {"pass": run.passes, **({"shown": shown} if shown else {})}
        _record(site, run, "released with all later passes" if the_rest else "released", signed, content)
        site.pass_on(run, run.held)
        run.held, run.rest_released = None, the_rest
        site.save(run)
    return run


def add_rule(site: Site, rule: StandingRule, how: How = "typed") -> None:
    roster = site.mail.identity.roster
    if not roster.current_fingerprint(rule.coordinator, "coordinator"):
        known = ", ".join(party.name for party in roster.parties if party.role == "coordinator")
        raise InputError(f"{rule.coordinator!r} is no coordinator in the roster. Its coordinators: {known}.")
    sites = {party.name for party in roster.parties if party.role == "site"}
    if strangers := [name for name in rule.partners or () if name not in sites]:
        raise InputError(f"The roster has no site named {strangers[0]!r}. `kmrelay roster show` lists them.")
    if rule.dataset is not None and rule.dataset not in site.datasets:
        raise InputError(f"The site offers no dataset {rule.dataset!r}. It offers: {', '.join(site.datasets)}.")
    if rule.is_spent:
        raise InputError("That rule could approve nothing. Give a later expiry, or at least one run.")
    with site.mail.database.transaction():
        _record(site, None, "rule added", Signed(rule.who, rule.why, how), rule)
        site.standing_rules.put(rule.id, rule, active=True)


def remove_rule(site: Site, rule_id: str, signed: Signed) -> None:
    """Runs that the rule has approved go on, unless they are withdrawn."""
    with site.mail.database.transaction():
        rule = next((rule for rule in site.standing_rules.active() if rule.id == rule_id), None)
        if rule is None:
            raise InputError(f"There is no standing rule {rule_id!r}. `kmrelay officer rules` lists them.")
        _record(site, None, "rule removed", signed, rule)
        site.standing_rules.put(rule.id, rule, active=False)


def _may_still_send(site: Site, run: SiteRun) -> bool:
    return run.phase in OPEN or any(kind == "relay" for kind, _ in unacknowledged(site.mail.database, run.id))


def _only(runs: list[SiteRun], if_none: str) -> SiteRun:
    if not runs:
        raise InputError(if_none)
    if len(runs) > 1:
        raise InputError(f"That study has {len(runs)} such runs. Name one: {', '.join(run.id[:12] for run in runs)}.")
    return runs[0]


def _check_shown(site: Site, run: SiteRun, shown: str | None) -> None:
    if shown is None and site.policy.require_shown:
        raise InputError("This site's limits ask for --shown, which `kmrelay officer show` prints. Read that first.")
    if shown is not None and shown.strip().lower() != binding(run):
        raise InputError("The study has moved on since that was shown, so nothing was done. Read it again, and decide.")


def _check_limits(site: Site, run: SiteRun) -> None:
    """They may have been tightened while the statistics were held."""
    assert run.held
    design, relay, limits = Design(run.study), run.held.relay, site.policy
    try:
        policy.check_study(limits, run.study)
        policy.check_plan(limits, design, relay.plan, run.passes)
        if relay.summary:
            policy.check_summary(limits, design, relay.plan, relay.summary)
    except StudyError as error:
        raise InputError(f"The site's limits no longer allow what is held. Withdraw from the study. {error}") from None


def _record(site: Site, run: SiteRun | None, decision: str, signed: Signed, content: object = None) -> None:
    site.mail.log.append(
        "decision", run, code=decision, who=signed.who, how=signed.how, reason=signed.why, content=content
    )
