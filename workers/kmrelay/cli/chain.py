"""Commands for chains of studies."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from kmrelay.cli.following import Timeout, client, show_progress, waiting, warn_without_daemon
from kmrelay.cli.terminal import HERE, AsJson, PartyDir, group, say, say_json, say_table

if TYPE_CHECKING:
    from kmrelay.client.status import ChainStatus

app = group("Run studies in order, unattended, once or on a schedule.")
ChainName = Annotated[str, typer.Argument(metavar="CHAIN", help="A chain's name, or its id or the start of that.")]


@app.command()
def submit(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The chain file.")],
    folder: PartyDir = HERE,
    as_json: AsJson = False,
) -> None:
    """Check all of a chain's studies, then begin its first round."""
    coordinator = client(folder)
    _show(coordinator.chain_status(coordinator.submit_chain(file)), as_json)
    warn_without_daemon(folder)


@app.command("list")
def list_chains(folder: PartyDir = HERE, as_json: AsJson = False) -> None:
    """List the chains, oldest first."""
    chains = client(folder).chains()
    if as_json:
        say_json([chain.to_dict() for chain in chains])
    else:
        say_table(("chain", "name", "state"), ((chain.chain[:12], chain.name, chain) for chain in chains))


@app.command()
def status(chain: ChainName, folder: PartyDir = HERE, as_json: AsJson = False) -> None:
    """Show each study that the chain has begun, and when it runs next."""
    _show(client(folder).chain_status(chain), as_json)


@app.command()
def wait(chain: ChainName, folder: PartyDir = HERE, timeout: Timeout = None, as_json: AsJson = False) -> None:
    """Follow the round under way to its end. Exit with 1 unless all its studies are done."""
    coordinator = client(folder)
    with waiting(folder):
        ended = coordinator.wait_chain(chain, timeout=timeout, progress=show_progress)
    _show(ended, as_json)
    raise typer.Exit(
        sum(step.round == ended.round and step.state == "done" for step in ended.steps) < len(ended.studies)
    )


@app.command()
def cancel(chain: ChainName, folder: PartyDir = HERE, as_json: AsJson = False) -> None:
    """End a chain, its schedule and its study under way."""
    _show(client(folder).cancel_chain(chain), as_json)


@app.command()
def results(
    chain: ChainName,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Gets a folder for each finished study.")],
    folder: PartyDir = HERE,
    as_json: AsJson = False,
) -> None:
    """Write the result and report of every study that the chain has finished."""
    coordinator, written = client(folder), []
    for step in coordinator.chain_status(chain).steps:
        if step.run and step.state == "done":
            # The run's id keeps two chains that share a folder from overwriting each other.
            name = "-".join([str(step.position), *re.findall(r"\w+", step.study[:40]), step.run[:8]])
            coordinator.result(step.run).save(place := out / f"round-{step.round}" / name)
            written.append(str(place))
    if as_json:
        say_json(written)
    else:
        say("\n".join(written) or "The chain has finished no study.")


def _show(chain: "ChainStatus", as_json: bool) -> None:
    if as_json:
        say_json(chain.to_dict())
        return
    say(f"Chain: {chain.name} ({chain.chain})\nState: {chain}\n")
    rows = ((step.round, step.study, (step.run or "")[:12], step.state, step.reason or "") for step in chain.steps)
    say_table(("round", "study", "run", "state", "reason"), rows)
