"""Commands for a site's privacy officer. They work on the site's folder, and its daemon acts on them."""

from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from kmrelay.cli.terminal import HERE, AsJson, PartyDir, group, say, say_json, say_table

if TYPE_CHECKING:
    from kmrelay.site.site import Site
    from kmrelay.site.state import SiteRun

app = group("Decide which studies a site takes part in.")

Reference = Annotated[
    str, typer.Argument(metavar="STUDY", help="The study's digest or a run's id; 8 characters of it will do.")
]
Who = Annotated[str, typer.Option(metavar="NAME", help="Your name, for the log.")]
Why = Annotated[str, typer.Option(metavar="TEXT", help="Your reason, for the log. Name no patient.")]


@app.command("list")
def list_studies(
    folder: PartyDir = HERE,
    ended_too: Annotated[bool, typer.Option("--all", help="Also list those that have ended.")] = False,
    as_json: AsJson = False,
) -> None:
    """List the studies that wait for you or are under way."""
    from kmrelay.officer import briefing
    from kmrelay.site.repeats import find_repeats
    from kmrelay_protocol.rules import OPEN

    with _open(folder) as site:
        every = list(site.runs.all())
    runs = [run for run in every if ended_too or run.phase in OPEN]
    if as_json:
        say_json([briefing.outline(run) for run in runs])
        return
    if not runs:
        say("No study has been proposed." if not every else "No study is open. --all lists those that have ended.")
        return
    rows = []
    for run in runs:
        repeats = run.phase == "waiting" and (run.nearly_repeats or find_repeats(every, run, None))
        state = briefing.state_in_words(run) + ("; nearly repeats another" if repeats else "")
        rows.append((run.study.digest[:12], run.id[:12], run.proposed[:10], run.coordinator, state, run.study.name))
    say_table(("digest", "run", "proposed", "by", "state", "study"), rows)
    say("\nTo read one: kmrelay officer show DIGEST")


@app.command()
def show(study: Reference, folder: PartyDir = HERE, as_json: AsJson = False) -> None:
    """Read what a study would send and to whom, with a preview from the site's own data."""
    from kmrelay.officer import briefing
    from kmrelay.site.decisions import find_runs

    with _open(folder) as site:
        runs = find_runs(site, study, ended_too=True)
        urgency = {"held": 3, "to decide": 2, "approved": 1, "running": 1}
        run = max(reversed(runs), key=lambda run: urgency.get(briefing.state(run), 0))
        found = briefing.brief(site, run)
    if as_json:
        say_json(briefing.as_json(found))
        return
    say("\n".join(briefing.as_text(found)))
    if len(runs) > 1:
        say(f"\nThis study has {len(runs)} runs. `kmrelay officer list --all` lists them.")
    choices = {3: ("release", "withdraw"), 2: ("approve", "decline"), 1: ("withdraw",)}
    name = run.id[:12] if len(runs) > 1 else run.study.digest[:12]
    for number, command in enumerate(choices.get(urgency.get(briefing.state(run), 0), ())):
        lead = "Or:       " if number else "\nYou can:  "
        say(f'{lead}kmrelay officer {command} {name} --who "your name" --why "your reason"')


@app.command()
def approve(study: Reference, who: Who, why: Why, folder: PartyDir = HERE, as_json: AsJson = False) -> None:
    """Let the site take part in one run of a study."""
    from kmrelay.site import decisions

    with _open(folder) as site:
        run = decisions.approve(site, study, who, why)
    _confirm("Approved", [run], "The site's daemon will now read the data and accept.", as_json)


@app.command()
def decline(study: Reference, who: Who, why: Why, folder: PartyDir = HERE, as_json: AsJson = False) -> None:
    """Refuse a study that waits for you."""
    from kmrelay.site import decisions

    with _open(folder) as site:
        runs = decisions.decline(site, study, who, why)
    _confirm("Declined", runs, "The coordinator will be told so, but not by whom or why.", as_json)


@app.command()
def withdraw(study: Reference, who: Who, why: Why, folder: PartyDir = HERE, as_json: AsJson = False) -> None:
    """Stop taking part in a study, and discard what is held for review."""
    from kmrelay.site import decisions

    with _open(folder) as site:
        runs = decisions.withdraw(site, study, who, why)
        rules = [rule.id for rule in site.standing_rules.active() if rule.covers(runs[0], site.name)]
    note = "No more of its statistics will leave. What has left cannot be called back."
    for rule in rules:
        note += f"\nRule {rule} would approve it if it came again. To end that: kmrelay officer disallow {rule}"
    _confirm("Withdrew from", runs, note, as_json)


@app.command()
def release(study: Reference, who: Who, why: Why, folder: PartyDir = HERE, as_json: AsJson = False) -> None:
    """Send the statistics that are held for your review."""
    from kmrelay.site import decisions

    with _open(folder) as site:
        run = decisions.release(site, study, who, why)
    _confirm(
        f"Released pass {run.passes} of", [run], f"The daemon will send it to {run.successor(site.name)}.", as_json
    )


@app.command()
def rules(folder: PartyDir = HERE, as_json: AsJson = False) -> None:
    """Show the standing rules, and the site's limits."""
    import msgspec

    from kmrelay.audit.terminal import paragraph
    from kmrelay.audit.wording import describe_rule
    from kmrelay.officer.standing_rules import describe_limits

    with _open(folder) as site:
        standing = [rule for rule in site.standing_rules.active() if not rule.is_spent]
    if as_json:
        say_json(msgspec.to_builtins({"rules": standing, "policy": msgspec.structs.asdict(site.policy)}))
        return
    say(
        "\n".join(paragraph(f"{describe_rule(rule)} Who: {rule.who}. Why: {rule.why}") for rule in standing)
        or "No standing rule: every study waits for you."
    )
    say("\nThe limits under [policy] in config.toml. The daemon reads them when it starts.")
    say_table(("key", "value", "meaning"), describe_limits(site.policy))


@app.command()
def allow(
    coordinator: Annotated[str, typer.Option(metavar="NAME", help="Whose studies to approve.")],
    who: Who,
    why: Why,
    dataset: Annotated[str | None, typer.Option(metavar="NAME", help="Only on this dataset.")] = None,
    method: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Only by this method. Repeatable.")] = None,
    partner: Annotated[list[str] | None, typer.Option(metavar="SITE", help="Only with these. Repeatable.")] = None,
    study: Annotated[str | None, typer.Option(metavar="DIGEST", help="Only this very study.")] = None,
    expires: Annotated[str | None, typer.Option(metavar="YYYY-MM-DD", help="Its last day, in UTC.")] = None,
    runs: Annotated[int | None, typer.Option(metavar="N", min=1, max=10**9, help="Only this many runs.")] = None,
    except_repeats: Annotated[bool, typer.Option("--except-repeats", help="Leave near repeats to you.")] = False,
    folder: PartyDir = HERE,
    as_json: AsJson = False,
) -> None:
    """Add a standing rule: studies that fit it are approved without you."""
    import msgspec

    from kmrelay.audit.terminal import paragraph
    from kmrelay.audit.wording import describe_rule
    from kmrelay.officer import standing_rules
    from kmrelay.site import decisions
    from kmrelay.site.state import StandingRule

    with _open(folder) as site, site.mail.database.transaction():
        rule = StandingRule(
            id=str(1 + len(list(site.standing_rules.all()))),
            who=who,
            why=why,
            coordinator=coordinator,
            dataset=dataset,
            methods=standing_rules.read_methods(method),
            partners=standing_rules.read_partners(site, partner),
            digest=standing_rules.read_digest(site, study),
            expires=standing_rules.read_expiry(expires),
            runs_left=runs,
            except_repeats=except_repeats,
        )
        decisions.add_rule(site, rule)
        waiting = [run for run in site.runs.active() if not run.approved and rule.covers(run, site.name)]
    if as_json:
        say_json(msgspec.to_builtins(rule))
        return
    say(paragraph(describe_rule(rule)))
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
    from kmrelay.site import decisions

    with _open(folder) as site:
        decisions.remove_rule(site, rule, who, why)
    if as_json:
        say_json({"removed": rule})
    else:
        say(f"Removed rule {rule}. Runs that it has approved go on, unless you withdraw from them.")


def _open(folder: Path) -> "AbstractContextManager[Site]":
    from kmrelay.home.folder import Folder
    from kmrelay.officer.desk import open_site

    return open_site(Folder(folder))


def _confirm(decision: str, runs: "list[SiteRun]", note: str, as_json: bool) -> None:
    from kmrelay.audit.terminal import paragraph
    from kmrelay.officer.briefing import outline

    if as_json:
        say_json([outline(run) for run in runs])
        return
    for run in runs:
        say(paragraph(f"{decision} “{run.study.name}” (run {run.id[:12]})."))
    say(note)
