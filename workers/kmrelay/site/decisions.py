"""What a privacy officer can decide. Each decision is logged with who and why, and neither is ever sent."""

from kmrelay.site.site import Site
from kmrelay.site.state import SiteRun, StandingRule
from kmrelay.store.outbox import unacknowledged
from kmrelay_protocol.errors import InputError
from kmrelay_protocol.rules import OPEN

_SHORTEST_PREFIX = 8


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


def approve(site: Site, reference: str, who: str, why: str) -> SiteRun:
    """Approves one run. The daemon then reads the data and accepts."""
    with site.mail.database.transaction():
        waiting = [run for run in find_runs(site, reference) if not run.approved]
        run = _only(waiting, "That study is approved already.")
        run.approved = True
        _record(site, run, "approved", who, why)
        site.save(run)
    return run


def decline(site: Site, reference: str, who: str, why: str) -> list[SiteRun]:
    with site.mail.database.transaction():
        runs = [run for run in find_runs(site, reference) if not run.approved]
        if not runs:
            raise InputError("That study is approved already. Use `kmrelay officer withdraw`.")
        for run in runs:
            _record(site, run, "declined", who, why)
            site.stop(run, "The site's privacy officer declined the study.")
    return runs


def withdraw(site: Site, reference: str, who: str, why: str) -> list[SiteRun]:
    """No statistic of these runs leaves from now on, not even one that is sealed and waiting for the broker."""
    with site.mail.database.transaction():
        runs = [run for run in find_runs(site, reference, ended_too=True) if _may_still_send(site, run)]
        if not runs:
            raise InputError("That study has ended, and none of its statistics is waiting to be sent.")
        for run in runs:
            _record(site, run, "withdrawn", who, why)
            site.mail.outbox.abandon(run.id, "relay", "the site withdrew before it was acknowledged")
            if run.phase in OPEN:
                site.stop(run, "The site's privacy officer withdrew from the study.")
    return runs


def release(site: Site, reference: str, who: str, why: str) -> SiteRun:
    """Send the statistics that are held for review."""
    with site.mail.database.transaction():
        run = _only(
            [run for run in find_runs(site, reference) if run.held], "Nothing of that study is held for review."
        )
        assert run.held
        _record(site, run, "released", who, why, {"pass": run.passes})
        site.pass_on(run, run.held)
        run.held = None
        site.save(run)
    return run


def add_rule(site: Site, rule: StandingRule) -> None:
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
        _record(site, None, "rule added", rule.who, rule.why, rule)
        site.standing_rules.put(rule.id, rule, active=True)


def remove_rule(site: Site, rule_id: str, who: str, why: str) -> None:
    """Runs that the rule has approved go on, unless they are withdrawn."""
    with site.mail.database.transaction():
        rule = next((rule for rule in site.standing_rules.active() if rule.id == rule_id), None)
        if rule is None:
            raise InputError(f"There is no standing rule {rule_id!r}. `kmrelay officer rules` lists them.")
        _record(site, None, "rule removed", who, why, rule)
        site.standing_rules.put(rule.id, rule, active=False)


def _may_still_send(site: Site, run: SiteRun) -> bool:
    return run.phase in OPEN or any(kind == "relay" for kind, _ in unacknowledged(site.mail.database, run.id))


def _only(runs: list[SiteRun], if_none: str) -> SiteRun:
    if not runs:
        raise InputError(if_none)
    if len(runs) > 1:
        raise InputError(f"That study has {len(runs)} such runs. Name one: {', '.join(run.id[:12] for run in runs)}.")
    return runs[0]


def _record(site: Site, run: SiteRun | None, decision: str, who: str, why: str, content: object = None) -> None:
    if not who.strip() or not why.strip():
        raise InputError("A decision needs a name and a reason. Give --who and --why.")
    if any("\ud800" <= character <= "\udfff" for character in who + why):
        raise InputError("--who or --why is not valid text. Set the terminal to UTF-8, or use plain letters.")
    site.record_decision(run, decision, who, why, content)
