"""Commands that take a party from nothing to ready: init, request, join, keys, roster and check."""

import sys
from getpass import getpass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from kmrelay.cli.terminal import HERE, AsJson, PartyDir, group, say, say_json, say_table
from kmrelay_protocol.errors import InputError

if TYPE_CHECKING:
    from kmrelay.home.folder import Folder
    from kmrelay_protocol.roster import Card, Roster

app = group("")
keys_app = group("Show, replace or protect this party's keys.")
roster_app = group("Build, show and pin the list of parties and their public keys.")

RosterFile = Annotated[Path, typer.Argument(metavar="ROSTER", help="The roster file.")]
Protect = Annotated[
    bool, typer.Option("--passphrase", help="Encrypt the keys: asks, or reads KMRELAY_PASSPHRASE_FILE.")
]
Brokers = Annotated[
    list[str], typer.Option(metavar="URL", help="As in amqps://broker.example.org/kmrelay. Repeat it for a cluster.")
]
Columns = Annotated[
    list[str] | None,
    typer.Option("--column", "--columns", metavar="NAMES", help="Only these columns, as in age,sex. Repeatable."),
]
ColumnRoles = Annotated[
    list[str] | None,
    typer.Option(
        metavar="ROLE=NAMES", help="Only these as time, event, arm, covariate or filter: arm=drug. Repeatable."
    ),
]
LeastMinCell = Annotated[
    int | None, typer.Option(metavar="N", min=2, max=10_000, help="Only studies whose min_cell is at least this.")
]


@app.command()
def init(
    name: Annotated[str, typer.Option(help="The party's name in rosters and studies.")],
    broker: Brokers,
    role: Literal["site", "coordinator"] = "site",
    folder: PartyDir = HERE,
    data: Annotated[Path | None, typer.Option(metavar="FILE", help="A site's default dataset.")] = None,
    ca_file: Annotated[Path | None, typer.Option(help="The authority behind the broker's certificate.")] = None,
    cert_file: Annotated[Path | None, typer.Option(help="This party's client certificate.")] = None,
    key_file: Annotated[Path | None, typer.Option(help="That certificate's key.")] = None,
    protect: Protect = False,
    with_request: Annotated[bool, typer.Option("--request", help="Also write the request to join.")] = False,
    proxy: Annotated[str | None, typer.Option(metavar="URL", help="An HTTP proxy on the way to the broker.")] = None,
    patient_id: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="Tells patients apart. It never leaves the site.")
    ] = None,
    least_min_cell: LeastMinCell = None,
    column: Columns = None,
    column_role: ColumnRoles = None,
) -> None:
    """Create a site or a coordinator: its config, secret keys and public card."""
    from kmrelay.admin import enrolment
    from kmrelay.files.typed_lists import read_names, read_roles
    from kmrelay.home.folder import Folder
    from kmrelay.transport.settings import TLS_FILES, Broker
    from kmrelay_protocol.policy import Policy

    given = zip((ca_file, cert_file, key_file), TLS_FILES.values(), strict=True)
    paths = (file or (folder / usual if with_request else None) for file, usual in given)
    files = [str(path.absolute()) if path else None for path in paths]
    policy = Policy(least_min_cell=least_min_cell, columns=read_names(column), roles=read_roles(column_role))
    passphrase, way = _new_passphrase() if protect else None, Broker(tuple(broker), files[0], files[1], files[2], proxy)
    card = enrolment.create(folder, name, role, way, data, passphrase, policy, patient_id)
    say(f"Created the {role} {name} in {folder.absolute()}")
    if with_request:
        _write_request(Folder(folder, passphrase), False)
    else:
        _announce(card, folder)


@app.command()
def request(
    folder: PartyDir = HERE,
    new_key: Annotated[bool, typer.Option("--new-key", help="For a new TLS key, used once its welcome comes.")] = False,
) -> None:
    """Write the one file that a federation's keeper needs: our public keys, and a certificate request."""
    from kmrelay.home.folder import Folder

    _write_request(Folder(folder), new_key)


@app.command()
def join(
    welcome: Annotated[Path, typer.Argument(metavar="WELCOME", help="The file that the keeper sent back.")],
    fingerprint: Annotated[str, typer.Option(help="The federation's, as the keeper told it to you.")],
    folder: PartyDir = HERE,
) -> None:
    """Take up a welcome: pin its roster, and install its certificates."""
    from kmrelay.admin import certificates, joining
    from kmrelay.home.folder import Folder
    from kmrelay_protocol.roster import spaced

    taken = joining.join(Folder(folder), welcome, fingerprint)
    members = ", ".join(party.name for party in taken.roster.parties if party.current)
    say(f"{taken.party} is a member of {taken.roster.federation}. Members: {members}.")
    say(f"Audit reports name this roster as {spaced(taken.roster.fingerprint)}.")
    say(
        f"The client certificate is valid until {certificates.expires(taken.certificate):%Y-%m-%d}. Next: kmrelay check"
    )


@app.command()
def check(
    folder: PartyDir = HERE,
    study: Annotated[Path | None, typer.Option(metavar="FILE", help="Also try this study on a site's data.")] = None,
    as_json: AsJson = False,
) -> None:
    """Test the config, keys, roster, store, data, broker and queue, and say what to fix."""
    from dataclasses import asdict

    from kmrelay.admin.checkup import check_party
    from kmrelay.home.folder import Folder

    findings = list(check_party(Folder(folder), study))
    if as_json:
        say_json([asdict(finding) for finding in findings])
    else:
        for finding in findings:
            say(f"{finding.verdict:8}{finding.subject}: {finding.text}")
    raise typer.Exit(any(finding.verdict == "fix" for finding in findings))


@keys_app.command("show")
def show_keys(folder: PartyDir = HERE) -> None:
    """Write card.toml afresh, and print the fingerprint of this party's key."""
    from kmrelay.admin.enrolment import own_card
    from kmrelay.files.settings import to_toml
    from kmrelay.files.writing import write_file
    from kmrelay.home.folder import Folder

    party = Folder(folder)
    card = own_card(party)
    write_file(party.card_file, to_toml(card))
    _announce(card, folder)


@keys_app.command()
def replace(
    folder: PartyDir = HERE,
    revoke_old: Annotated[bool, typer.Option("--revoke-old", help="The old keys were exposed or lost.")] = False,
    protect: Protect = False,
) -> None:
    """Make a new key. It is used once a roster that lists it is pinned; old logs still verify."""
    from kmrelay.admin import enrolment, joining
    from kmrelay.home.folder import Folder

    passphrase = _new_passphrase() if protect else None
    party = Folder(folder)
    card = enrolment.replace_key(party, revoke_old, passphrase)
    if joining.request_file(party).exists():
        _write_request(Folder(folder, passphrase or party.passphrase), False)
    else:
        _announce(card, folder)


@keys_app.command("passphrase")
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


@roster_app.command()
def build(
    cards: Annotated[list[Path], typer.Argument(metavar="CARD...", help="The parties' card.toml files.")],
    out: Annotated[Path, typer.Option(metavar="ROSTER", help="The roster to create, or to add to.")],
    federation: Annotated[str | None, typer.Option(metavar="NAME", help="Names a new roster and its queues.")] = None,
) -> None:
    """Put cards into a roster: new parties, new keys and revocations."""
    from kmrelay.admin import rosters

    _show(rosters.build(out, federation, cards))
    say(f"\nConfirm each key with its owner. Send {out} to every party, and the fingerprint by another route.")


@roster_app.command()
def revoke(
    roster: RosterFile,
    party: Annotated[str, typer.Option(metavar="NAME")],
    key: Annotated[str | None, typer.Option(metavar="FINGERPRINT", help="Without it, all the party's keys.")] = None,
) -> None:
    """Revoke keys. They stay listed, so that old logs verify."""
    from kmrelay.admin import rosters

    _show(rosters.revoke(roster, party, key))
    say("\nThe revocation holds at each party once it pins this roster.")


@roster_app.command("show")
def show_roster(
    roster: Annotated[Path | None, typer.Argument(metavar="[ROSTER]", help="Without it, the pinned one.")] = None,
    folder: PartyDir = HERE,
) -> None:
    """List the parties and their keys, with the roster's fingerprint."""

    from kmrelay.files.settings import read_settings
    from kmrelay.home.folder import Folder
    from kmrelay_protocol.roster import Roster

    _show(read_settings(roster, Roster) if roster else Folder(folder).read_roster())


@roster_app.command()
def pin(
    roster: RosterFile,
    fingerprint: Annotated[str, typer.Option(help="As the roster's keeper told it to you, not from the file.")],
    folder: PartyDir = HERE,
) -> None:
    """Trust this roster, and no other, from now on."""
    from kmrelay.admin import rosters
    from kmrelay.home.folder import Folder

    _show(rosters.pin(Folder(folder), roster, fingerprint))
    say("\nPinned. Next: kmrelay check")


def _write_request(folder: "Folder", new_key: bool) -> None:
    from kmrelay.admin import joining
    from kmrelay_protocol.roster import spaced

    say(f"Key fingerprint: {spaced(joining.write_request(folder, new_key).party.keys[-1].fingerprint)}")
    say(f"Send {joining.request_file(folder)} to the federation's keeper, and the fingerprint by another route.")


def _announce(card: "Card", folder: Path) -> None:
    from kmrelay.transport.topology import broker_name
    from kmrelay_protocol.roster import spaced

    say(f"Key fingerprint: {spaced(card.party.keys[-1].fingerprint)}")
    say(f"Broker user, and common name of the client certificate: {broker_name(card.party.name)}")
    say(f"Send {folder / 'card.toml'} to the roster's keeper, and the fingerprint by another route.")


def _show(roster: "Roster") -> None:
    from kmrelay_protocol.roster import spaced

    rows = []
    for party in roster.parties:
        for key in party.keys:
            state = "revoked" if key.fingerprint in party.revoked else "current" if key == party.current else "replaced"
            rows.append((party.name, party.role, spaced(key.fingerprint), state))
    say_table(("party", "role", "key", "state"), rows)
    say(f"\nFederation: {roster.federation}\nRoster fingerprint: {spaced(roster.fingerprint)}")


def _new_passphrase() -> str:
    from kmrelay.home.folder import passphrase_from_environment

    return passphrase_from_environment() or _ask_twice()


def _ask_twice() -> str:
    if not (sys.stdin and sys.stdin.isatty()):
        raise InputError("There is no terminal to ask for a passphrase on. Give it in a file: see --help.")
    passphrase = getpass("New passphrase: ")
    if not passphrase or passphrase != getpass("Again: "):
        raise InputError("The passphrase was empty, or the two did not match. Nothing was changed; try again.")
    return passphrase
