"""Commands for a federation's keeper, who admits members and signs their certificates."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from kmrelay.cli.options import Brokers
from kmrelay.cli.terminal import HERE, group, say, say_table

if TYPE_CHECKING:
    from kmrelay.admin.keeper import Record

app = group("Keep a federation: admit and remove members, sign certificates, and write the broker's files.")

KeeperDir = Annotated[
    Path, typer.Option("--federation-dir", envvar="KMRELAY_FEDERATION_DIR", help="The keeper's folder.")
]


@app.command()
def create(
    name: Annotated[str, typer.Option(help="Names the roster and its queues.")],
    broker: Brokers,
    folder: KeeperDir = HERE,
) -> None:
    """Start a federation, with a certificate authority of its own."""
    from kmrelay.admin import keeper

    keeper.create(folder, name, broker)
    say(f"Created {name} in {folder.absolute()}. Its federation.toml holds secret keys: guard it, and back it up.")
    say("Next: have each party run `kmrelay init --request`, then run `kmrelay federation admit`.")


@app.command()
def admit(
    requests: Annotated[list[Path], typer.Argument(metavar="REQUEST...", help="The parties' request files.")],
    fingerprint: Annotated[
        list[str] | None, typer.Option(help="Of a new key, as its owner told it to you. Repeatable.")
    ] = None,
    folder: KeeperDir = HERE,
) -> None:
    """Take in new members, or members' new keys, and sign their certificates."""
    from kmrelay.admin import keeper

    _show(keeper.admit(folder, requests, fingerprint or ()), folder)
    _say_next(folder, "load it")


@app.command()
def remove(party: Annotated[str, typer.Argument(metavar="NAME")], folder: KeeperDir = HERE) -> None:
    """Revoke a member's keys, and take away its rights at the broker."""
    from kmrelay.admin import keeper

    _show(keeper.remove(folder, party), folder)
    _say_next(folder, "restart RabbitMQ")
    say(f"Until then, {party} is still a member there.")


@app.command()
def renew(
    new_authority: Annotated[
        bool, typer.Option("--new-authority", help="Void all earlier certificates: one was exposed.")
    ] = False,
    broker: Annotated[list[str] | None, typer.Option(metavar="URL", help="If the broker's hosts change.")] = None,
    folder: KeeperDir = HERE,
) -> None:
    """Sign new certificates for the broker and for every member. Members send nothing."""
    from kmrelay.admin import keeper

    _show(keeper.renew(folder, new_authority, broker or ()), folder)
    _say_next(folder, "restart RabbitMQ")


@app.command()
def show(folder: KeeperDir = HERE) -> None:
    """List the members and their certificates, and write all files afresh."""
    from kmrelay.admin import keeper

    _show(keeper.show(folder), folder)


def _show(record: "Record", folder: Path) -> None:
    from kmrelay.admin import certificates, keeper
    from kmrelay_protocol.roster import spaced

    def until(certificate: str) -> str:
        return f"{certificates.expires(certificate):%Y-%m-%d}"

    rows = []
    for party in record.roster.parties:
        held = record.certificates.get(party.name)
        state = (until(held), str(keeper.welcome_file(folder, party.name))) if held else ("removed", "")
        rows.append((party.name, party.role, spaced(party.keys[-1].fingerprint), *state))
    say_table(("party", "role", "key", "valid until", "its welcome"), rows)
    say(f"\nThe broker's certificate is valid until {until(record.broker_certificate)}.")
    say(f"Federation fingerprint: {spaced(record.fingerprint)}")


def _say_next(folder: Path, action: str) -> None:
    say("\nSend each member its welcome, and the fingerprint by another route. Each then runs `kmrelay join`.")
    say(f"Install {folder / 'broker'} on the broker's host, and {action}: docs/setup.md has the commands.")
