"""What a privacy officer can decide. Each decision is logged with who and why, and neither is ever sent."""

from kmrelay.site.site import Site
from kmrelay.site.state import SiteRun, StandingRule
from kmrelay_protocol.errors import InputError

_SHORTEST_PREFIX = 8


def find_runs(site: Site, reference: str) -> list[SiteRun]:
    """The open runs with this study digest or run id, or with the start of one."""
    reference = reference.strip().lower()
    if len(reference) < _SHORTEST_PREFIX:
        raise InputError(f"Give at least the first {_SHORTEST_PREFIX} characters of the study's digest.")
    runs = [run for run in site.runs.active() if run.id.startswith(reference) or run.study.digest.startswith(reference)]
    if len({run.study.digest for run in runs}) > 1:
        raise InputError(f"{reference!r} fits several studies. Give the whole digest.")
    if not runs:
        raise InputError(f"No open study has the digest or run {reference!r}. `kmrelay officer list` shows them.")
    return runs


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
        runs = find_runs(site, reference)
        for run in runs:
            _record(site, run, "withdrawn", who, why)
            site.mail.outbox.abandon(run.id, "relay", "the site withdrew before it was acknowledged")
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
    if strangers := [name for name in rule.partners or () if roster.member(name) is None]:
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


def _only(runs: list[SiteRun], if_none: str) -> SiteRun:
    if not runs:
        raise InputError(if_none)
    if len(runs) > 1:
        raise InputError(f"That study has {len(runs)} such runs. Name one: {', '.join(run.id[:12] for run in runs)}.")
    return runs[0]


def _record(site: Site, run: SiteRun | None, decision: str, who: str, why: str, content: object = None) -> None:
    if not who.strip() or not why.strip():
        raise InputError("A decision needs a name and a reason. Give --who and --why.")
    site.record_decision(run, decision, who, why, content)
