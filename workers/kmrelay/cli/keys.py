"""Commands on a party's keys, and what `init` shares with them."""

import sys
from getpass import getpass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from kmrelay.cli.terminal import HERE, PartyDir, group, say
from kmrelay_protocol.errors import InputError

if TYPE_CHECKING:
    from kmrelay.home.folder import Folder
    from kmrelay_protocol.roster import Card

app = group("Show, replace or protect this party's keys.")

Protect = Annotated[
    bool, typer.Option("--passphrase", help="Encrypt the keys: asks, or reads KMRELAY_PASSPHRASE_FILE.")
]


@app.command("show")
def show_keys(folder: PartyDir = HERE) -> None:
    """Write card.toml afresh, and print the fingerprint of this party's key."""
    from kmrelay.admin.enrolment import own_card
    from kmrelay.files.settings import to_toml
    from kmrelay.files.writing import write_file
    from kmrelay.home.folder import Folder

    party = Folder(folder)
    card = own_card(party)
    write_file(party.card_file, to_toml(card))
    announce(card, folder)


@app.command()
def replace(
    folder: PartyDir = HERE,
    revoke_old: Annotated[bool, typer.Option("--revoke-old", help="The old keys were exposed or lost.")] = False,
    protect: Protect = False,
) -> None:
    """Make a new key. It is used once a roster that lists it is pinned; old logs still verify."""
    from kmrelay.admin import enrolment, joining
    from kmrelay.home.folder import Folder

    passphrase = new_passphrase() if protect else None
    party = Folder(folder)
    card = enrolment.replace_key(party, revoke_old, passphrase)
    if joining.request_file(party).exists():
        say_request(Folder(folder, passphrase or party.passphrase), False)
    else:
        announce(card, folder)


@app.command("passphrase")
def set_passphrase(
    folder: PartyDir = HERE,
    new_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Read the new one here, not at a prompt.")
    ] = None,
    remove: Annotated[bool, typer.Option("--remove", help="Store the keys unencrypted.")] = False,
) -> None:
    """Set, change or remove the passphrase of the keys."""
    from kmrelay.admin import enrolment
    from kmrelay.home.folder import Folder, read_passphrase

    party = Folder(folder)
    say(f"Opened the keys of {party.config.name} ({len(party.secrets)} in all).")
    enrolment.change_passphrase(party, None if remove else read_passphrase(new_file) if new_file else _ask_twice())
    say("They are now unencrypted." if remove else "They are now under the new passphrase.")


def say_request(folder: "Folder", new_key: bool) -> None:
    from kmrelay.admin import joining
    from kmrelay_protocol.roster import spaced

    say(f"Key fingerprint: {spaced(joining.write_request(folder, new_key).party.keys[-1].fingerprint)}")
    say(f"Send {joining.request_file(folder)} to the federation's keeper, and the fingerprint by another route.")


def announce(card: "Card", folder: Path) -> None:
    from kmrelay.transport.topology import broker_name
    from kmrelay_protocol.roster import spaced

    say(f"Key fingerprint: {spaced(card.party.keys[-1].fingerprint)}")
    say(f"Broker user, and common name of the client certificate: {broker_name(card.party.name)}")
    say(f"Send {folder / 'card.toml'} to the roster's keeper, and the fingerprint by another route.")


def new_passphrase() -> str:
    from kmrelay.home.folder import passphrase_from_environment

    return passphrase_from_environment() or _ask_twice()


def _ask_twice() -> str:
    if not (sys.stdin and sys.stdin.isatty()):
        raise InputError("There is no terminal to ask for a passphrase on. Give it in a file: see --help.")
    passphrase = getpass("New passphrase: ")
    if not passphrase or passphrase != getpass("Again: "):
        raise InputError("The passphrase was empty, or the two did not match. Nothing was changed; try again.")
    return passphrase
