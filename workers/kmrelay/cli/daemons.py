"""Commands for the administrator of a running site or coordinator."""

from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from kmrelay.cli.terminal import HERE, AsJson, PartyDir, group, say, say_json

site_app = group("Run a site's daemon, and see how it is doing.")
coordinator_app = group("Run a coordinator's daemon, and see how it is doing.")


@site_app.command("serve")
def serve_site(folder: PartyDir = HERE) -> None:
    """Take part in studies until stopped. Logs go to standard error, as JSON."""
    from kmrelay.daemon.starting import serve

    serve(folder, "site")


@coordinator_app.command("serve")
def serve_coordinator(folder: PartyDir = HERE) -> None:
    """Drive the submitted studies and chains until stopped. Logs go to standard error, as JSON."""
    from kmrelay.daemon.starting import serve

    serve(folder, "coordinator")


@site_app.command()
@coordinator_app.command()
def health(folder: PartyDir = HERE, as_json: AsJson = False) -> None:
    """Exit with 0 if the daemon can do its work now, and otherwise with 1. Warnings do not change that."""
    from kmrelay.daemon.health import read
    from kmrelay.home.folder import Folder

    party = Folder(folder)
    name = party.config.name
    problems, heartbeat = read(party.state)
    warnings = heartbeat.warnings if heartbeat else ()
    if as_json:
        details = {key: getattr(heartbeat, key, None) for key in ("pid", "unacknowledged")}
        say_json({"party": name, "healthy": not problems, "problems": problems, "warnings": warnings, **details})
    else:
        say("\n".join([*(problems or [f"{name} is healthy."]), *(f"Warning: {warning}" for warning in warnings)]))
    raise typer.Exit(bool(problems))


@site_app.command()
@coordinator_app.command()
def backup(
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new folder, which will be a copy of the party's.")],
    folder: PartyDir = HERE,
) -> None:
    """Copy config, keys, roster and store, consistently, while the daemon runs. Patient rows are left out."""
    from kmrelay.admin.backup import back_up
    from kmrelay.home.folder import Folder

    back_up(Folder(folder), out)
    say(f"Wrote {out}. It holds the party's secret keys and its whole log: guard it like the original.")


@site_app.command()
def runs(
    folder: PartyDir = HERE,
    last: Annotated[int, typer.Option(min=1, help="How many of the latest to show.")] = 20,
    as_json: AsJson = False,
) -> None:
    """List this site's runs, with the local reasons for any stop. These can quote patient values."""
    from kmrelay.home.folder import Folder
    from kmrelay.site.state import stored_runs

    party = Folder(folder)
    party.require("site")
    with closing(party.open_database()) as database:
        found = list(stored_runs(database).all(last))
    if as_json:
        shared = (
            "proposed",
            "coordinator",
            "passes",
            "patients",
            "reason",
            "local_detail",
            "source_problem",
            "warnings",
        )
        say_json(
            [
                {"run": run.id, "study": run.study.name, "digest": run.study.digest, "state": run.phase}
                | {key: getattr(run, key) for key in shared}
                for run in found
            ]
        )
        return
    for run in found:
        say(f"{run.id[:12]}  {run.proposed[:19]}Z  {run.phase:8} {run.study.name}")
        local = f"Not sent to anyone: {run.local_detail}" if run.local_detail else None
        source = run.source_problem and f"Source unavailable, at the last try: {run.source_problem}"
        for note in filter(None, (run.reason, source, local, *run.warnings)):
            say("    " + note.replace("\n", "\n    "))
    if not found:
        say("No study has been proposed to this site.")
