"""Commands for one study at a time, through a coordinator."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from kmrelay.cli.following import Timeout, client, show_progress, waiting, warn_without_daemon
from kmrelay.cli.terminal import HERE, AsJson, PartyDir, group, say, say_json, say_table
from kmrelay_protocol.errors import InputError, StudyError

if TYPE_CHECKING:
    from kmrelay.client.status import Status
    from kmrelay.report.result import Result

app = group("Write, submit and follow studies.")
StudyFile = Annotated[Path, typer.Argument(metavar="STUDY", help="The study file.")]
RunName = Annotated[str, typer.Argument(metavar="RUN", help="A run's id or its start, or a study's name.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Write result.json and report.html here.")]


@app.command()
def template(file: Annotated[Path | None, typer.Argument(metavar="[STUDY]", help="Or print it.")] = None) -> None:
    """Write a commented study file to start from."""
    from kmrelay.client.study_file import TEMPLATE
    from kmrelay.files.writing import write_file

    if file is None:
        say(TEMPLATE.rstrip())
        return
    if file.exists():
        raise InputError(f"{file} exists already. Name a new file.")
    write_file(file, TEMPLATE.encode())
    say(f"Wrote {file}. Edit it, then: kmrelay study validate {file}")


@app.command()
def validate(file: StudyFile, folder: PartyDir = HERE, as_json: AsJson = False) -> None:
    """Check a study file and print its digest. In a coordinator's folder, check its sites too."""
    from kmrelay.client.study_file import as_study
    from kmrelay.home.folder import Folder
    from kmrelay_protocol.design import Design

    study, party = as_study(file), Folder(folder)
    with_roster = folder != HERE or (party.key_file.exists() and party.config.role == "coordinator")
    if with_roster:
        client(folder).validate(file)
    if as_json:
        say_json({"study": study.name, "digest": study.digest, "sites": study.sites, "roster_checked": with_roster})
        return
    say(f"{study.name}: valid" + ("" if with_roster else "; its sites were not checked against a roster"))
    terms = len(Design(study).term_names)
    say(f"Method {study.method}, {len(study.sites)} sites, {study.grid.last} time steps, {terms} model terms")
    say(f"Digest: {study.digest}")


@app.command()
def submit(file: StudyFile, folder: PartyDir = HERE, as_json: AsJson = False) -> None:
    """Propose a study to its sites."""
    coordinator = client(folder)
    _show(coordinator.status(coordinator.submit(file)), as_json)
    warn_without_daemon(folder)


@app.command("list")
def list_runs(
    folder: PartyDir = HERE,
    last: Annotated[int | None, typer.Option(min=1, help="Only this many of the latest.")] = None,
    as_json: AsJson = False,
) -> None:
    """List the runs, oldest first."""
    runs = client(folder).runs(last)
    if as_json:
        say_json([run.to_dict() for run in runs])
    else:
        rows = ((run.run[:12], f"{run.submitted[:19]}Z", run.state, _awaited(run), run.study) for run in runs)
        say_table(("run", "submitted", "state", "waiting for", "study"), rows)


@app.command()
def status(run: RunName, folder: PartyDir = HERE, as_json: AsJson = False) -> None:
    """Say who has yet to approve, or which site holds the envelope and since when."""
    _show(client(folder).status(run), as_json)


@app.command()
def wait(
    run: RunName, folder: PartyDir = HERE, out: Out = None, timeout: Timeout = None, as_json: AsJson = False
) -> None:
    """Follow a study to its end, and print its result. Progress goes to standard error."""
    coordinator = client(folder)
    run = coordinator.status(run).run
    try:
        with waiting(folder):
            result = coordinator.wait(run, timeout=timeout, progress=show_progress)
    except (StudyError, typer.Exit):
        if as_json:
            say_json(coordinator.status(run).to_dict())
        raise
    _deliver(result, out, as_json)


@app.command()
def cancel(run: RunName, folder: PartyDir = HERE, as_json: AsJson = False) -> None:
    """End a study, and tell its sites."""
    _show(client(folder).cancel(run), as_json)


@app.command()
def result(run: RunName, folder: PartyDir = HERE, out: Out = None, as_json: AsJson = False) -> None:
    """Fetch a finished study's result."""
    _deliver(client(folder).result(run), out, as_json)


def _awaited(status: "Status") -> str:
    causes = {site: f" ({cause.partition(';')[0]})" for site, cause in status.delays.items()}
    return status.holder or ", ".join(site + causes.get(site, "") for site in status.unapproved)


def _show(status: "Status", as_json: bool) -> None:
    from kmrelay.client.status import to_the_second

    if as_json:
        say_json(status.to_dict())
        return
    say(f"Study:    {status.study}\nRun:      {status.run}\nDigest:   {status.digest}\nState:    {status}")
    if status.state in ("waiting", "running"):
        say(f"Deadline: {to_the_second(status.deadline)}")


def _deliver(result: "Result", out: Path | None, as_json: bool) -> None:
    if out:
        result.save(out)
    if as_json:
        say_json(result.to_dict())
    else:
        say(result.summary() + (f"\n\nWrote result.json and report.html to {out}" if out else ""))
