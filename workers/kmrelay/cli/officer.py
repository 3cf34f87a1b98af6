"""Commands for a site's privacy officer. They work on the site's folder, and its daemon acts on them."""

from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from kmrelay.cli.options import ColumnRoles, Columns, LeastMinCell
from kmrelay.cli.terminal import HERE, AsJson, PartyDir, group, say, say_json, say_table

if TYPE_CHECKING:
    from kmrelay.officer.decisions import Signed
    from kmrelay.site.site import Site
    from kmrelay.site.state import SiteRun, StandingRule
    from kmrelay_protocol.policy import Policy

app = group("Decide which studies a site takes part in.")

Reference = Annotated[
    str, typer.Argument(metavar="STUDY", help="The study's digest or a run's id; 8 characters of it will do.")
]
Who = Annotated[str, typer.Option(metavar="NAME", help="Your name, for the log.")]
Why = Annotated[str, typer.Option(metavar="TEXT", help="Your reason, for the log. Name no patient.")]
Shown = Annotated[
    str | None, typer.Option(metavar="CODE", help="Act only if nothing has changed since `show` printed this code.")
]


@app.command("list")
def list_studies(
    folder: PartyDir = HERE,
    ended_too: Annotated[bool, typer.Option("--all", help="Also list those that have ended.")] = False,
    as_json: AsJson = False,
) -> None:
    """List the studies that wait for you or are under way."""
    from kmrelay.officer import inbox

    with _open(folder) as site:
        runs = list(site.runs.all() if ended_too else site.runs.active())
        flags, is_new = {} if as_json else inbox.flags(site, runs), not list(site.runs.all(1))
    if as_json:
        say_json([inbox.outline(run) for run in runs])
        return
    if not runs:
        say("No study has been proposed." if is_new else "No study is open. --all lists those that have ended.")
        return
    rows = []
    for run in runs:
        state = "; ".join([inbox.state_in_words(run), *flags[run.id]])
        rows.append((run.study.digest[:12], run.id[:12], run.proposed[:10], run.coordinator, state, run.study.name))
    say_table(("digest", "run", "proposed", "by", "state", "study"), rows)
    say("\nTo read one: kmrelay officer show DIGEST")


@app.command()
def show(
    study: Reference,
    folder: PartyDir = HERE,
    numbers: Annotated[bool, typer.Option("--numbers", help="Add every figure that would be sent.")] = False,
    as_json: AsJson = False,
) -> None:
    """Read what a study asks and who could learn what, judged on the site's own data."""
    from kmrelay.officer import briefing, briefing_text, decisions, inbox

    with _open(folder) as site:
        runs = decisions.find_runs(site, study, ended_too=True)
        found = briefing.brief(site, inbox.most_urgent(runs))
    if as_json:
        say_json(briefing_text.as_json(found))
        return
    say("\n".join(briefing_text.as_text(found, numbers)))
    if len(runs) > 1:
        say(f"\nThis study has {len(runs)} runs. `kmrelay officer list --all` lists them.")
    name = found.run.id[:12] if len(runs) > 1 else found.run.study.digest[:12]
    for number, action in enumerate(found.actions):
        lead = "Or:       " if number else "\nYou can:  "
        command = f"release {name} --all" if action == "release-all" else f"{action} {name}"
        bound = "" if action in ("decline", "withdraw") else f" --shown {found.shown}"
        say(f'{lead}kmrelay officer {command}{bound} --who "your name" --why "your reason"')


@app.command()
def approve(
    study: Reference, who: Who, why: Why, shown: Shown = None, folder: PartyDir = HERE, as_json: AsJson = False
) -> None:
    """Let the site take part in one run of a study."""
    from kmrelay.officer import decisions

    with _open(folder) as site:
        run = decisions.approve(site, study, _signed(who, why), shown)
    _confirm("Approved", [run], "The site's daemon will now read the data and accept.", as_json)


@app.command()
def decline(study: Reference, who: Who, why: Why, folder: PartyDir = HERE, as_json: AsJson = False) -> None:
    """Refuse a study that waits for you."""
    from kmrelay.officer import decisions

    with _open(folder) as site:
        runs = decisions.decline(site, study, _signed(who, why))
    _confirm("Declined", runs, "The coordinator will be told so, but not by whom or why.", as_json)


@app.command()
def withdraw(study: Reference, who: Who, why: Why, folder: PartyDir = HERE, as_json: AsJson = False) -> None:
    """Stop taking part in a study, and discard what is held for review."""
    from kmrelay.officer import decisions

    with _open(folder) as site:
        runs = decisions.withdraw(site, study, _signed(who, why))
        rules = [rule.id for rule in site.standing_rules.active() if rule.covers(runs[0], site.name)]
    note = "No more of its statistics will leave. What has left cannot be called back."
    for rule in rules:
        note += f"\nRule {rule} would approve it if it came again. To end that: kmrelay officer disallow {rule}"
    _confirm("Withdrew from", runs, note, as_json)


@app.command()
def release(
    study: Reference,
    who: Who,
    why: Why,
    shown: Shown = None,
    the_rest: Annotated[bool, typer.Option("--all", help="Under masks: the run's remaining passes too.")] = False,
    folder: PartyDir = HERE,
    as_json: AsJson = False,
) -> None:
    """Send the statistics that are held for your review."""
    from kmrelay.officer import decisions

    with _open(folder) as site:
        run = decisions.release(site, study, _signed(who, why), shown, the_rest)
    note = f"The daemon will send it to {run.successor(site.name)}" + ", and the later passes unasked" * the_rest
    _confirm(f"Released pass {run.passes} of", [run], f"{note}.", as_json)


@app.command()
def rules(folder: PartyDir = HERE, as_json: AsJson = False) -> None:
    """Show the standing rules, what they let through, and the limits in force."""
    import msgspec

    from kmrelay.home.folder import Folder
    from kmrelay.officer import limits, standing_rules

    with _open(folder) as site:
        standing, policy, described = standing_rules.in_force(site), site.policy, list(limits.described(site))
    refused = Folder(folder).refused_edit
    if as_json:
        content = {"rules": standing, "policy": msgspec.structs.asdict(policy), "refused_edit": refused}
        say_json(msgspec.to_builtins(content))
        return
    for rule in standing:
        _say_rule(rule, policy, f" Who: {rule.who}. Why: {rule.why}")
    say("No standing rule: every study waits for you.\n" * (not standing) + "The limits in force")
    rows = ((each.key, each.in_force + " (an officer's)" * bool(each.officers), each.meaning) for each in described)
    say_table(("key", "value", "meaning"), rows)
    if refused:
        say(f"\n{refused}")


@app.command()
def limit(
    key: Annotated[str, typer.Argument(help="As `kmrelay officer rules` shows it.")],
    who: Who,
    why: Why,
    value: Annotated[
        str, typer.Argument(help="Without it, an officer's limit is lifted and the config's stands.")
    ] = "",
    folder: PartyDir = HERE,
) -> None:
    """Tighten one of the site's limits beyond its config. It applies at once."""
    from kmrelay.officer import limits

    with _open(folder) as site:
        changed = limits.tighten(site, {key: value}, _signed(who, why))
        now = next(each.in_force for each in limits.described(site) if each.key == key)
    say(f"{key} is {'now' if changed else 'still'}: {now}")


@app.command()
def allow(
    coordinator: Annotated[str, typer.Option(metavar="NAME", help="Whose studies to approve.")],
    who: Who,
    why: Why,
    dataset: Annotated[str | None, typer.Option(metavar="NAME", help="Only on this dataset.")] = None,
    column: Columns = None,
    column_role: ColumnRoles = None,
    least_min_cell: LeastMinCell = None,
    method: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Only by this method. Repeatable.")] = None,
    partner: Annotated[list[str] | None, typer.Option(metavar="SITE", help="Only with these. Repeatable.")] = None,
    study: Annotated[str | None, typer.Option(metavar="DIGEST", help="Only this very study.")] = None,
    expires: Annotated[str | None, typer.Option(metavar="YYYY-MM-DD", help="Its last day, in UTC.")] = None,
    runs: Annotated[int | None, typer.Option(metavar="N", min=1, max=10**9, help="Only this many runs.")] = None,
    filters: Annotated[bool, typer.Option("--filters", help="Also studies with eligibility or subgroups.")] = False,
    except_repeats: Annotated[bool, typer.Option("--except-repeats", help="Leave near repeats to you.")] = False,
    except_warnings: Annotated[
        bool, typer.Option("--except-warnings", help="Leave a study to you if a column or the data raise a warning.")
    ] = False,
    folder: PartyDir = HERE,
    as_json: AsJson = False,
) -> None:
    """Add a standing rule: studies that fit it are approved without you."""
    import msgspec

    from kmrelay.audit.terminal import paragraph
    from kmrelay.officer import standing_rules

    scope = (coordinator, dataset, method, partner, study, expires, runs, column, column_role, least_min_cell)
    terms = standing_rules.Terms(*scope, filters, except_repeats, except_warnings)
    with _open(folder) as site, site.mail.database.transaction():
        rule = standing_rules.add(site, terms, _signed(who, why))
        waiting, policy = standing_rules.waiting_runs_covered(site, rule), site.policy
    if as_json:
        say_json(msgspec.to_builtins(rule))
        return
    _say_rule(rule, policy)
    for run in waiting:
        say(paragraph(f"It also fits “{run.study.name}” (run {run.id[:12]}), which is waiting now."))


@app.command()
def disallow(
    rule: Annotated[str, typer.Argument(metavar="RULE", help="Its number, as `kmrelay officer rules` shows it.")],
    who: Who,
    why: Why,
    folder: PartyDir = HERE,
    as_json: AsJson = False,
) -> None:
    """Remove a standing rule."""
    from kmrelay.officer import decisions

    with _open(folder) as site:
        decisions.remove_rule(site, rule, _signed(who, why))
    if as_json:
        say_json({"removed": rule})
    else:
        say(f"Removed rule {rule}. Runs that it has approved go on, unless you withdraw from them.")


def _open(folder: Path) -> "AbstractContextManager[Site]":
    from kmrelay.home.folder import Folder
    from kmrelay.officer.desk import open_site

    return open_site(Folder(folder))


def _signed(who: str, why: str) -> "Signed":
    from kmrelay.officer.decisions import Signed

    return Signed(who, why)


def _say_rule(rule: "StandingRule", policy: "Policy", more: str = "") -> None:
    from kmrelay.audit.terminal import paragraph
    from kmrelay.audit.wording import describe_rule
    from kmrelay.officer.standing_rules import lets_through

    say("\n".join([paragraph(describe_rule(rule) + more), *(paragraph(t, 2) for t in lets_through(rule, policy)), ""]))


def _confirm(decision: str, runs: "list[SiteRun]", note: str, as_json: bool) -> None:
    from kmrelay.audit.terminal import paragraph
    from kmrelay.officer.inbox import outline

    if as_json:
        say_json([outline(run) for run in runs])
        return
    for run in runs:
        say(paragraph(f"{decision} “{run.study.name}” (run {run.id[:12]})."))
    say(note)
