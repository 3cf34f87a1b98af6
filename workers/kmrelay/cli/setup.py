"""Commands that take a party from nothing to ready: init, request, join and check."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from kmrelay.cli.keys import Protect, announce, new_passphrase, say_request
from kmrelay.cli.options import Brokers, ColumnRoles, Columns, LeastMinCell
from kmrelay.cli.terminal import HERE, AsJson, PartyDir, group, say, say_json

app = group("")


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
    passphrase, way = new_passphrase() if protect else None, Broker(tuple(broker), files[0], files[1], files[2], proxy)
    card = enrolment.create(folder, name, role, way, data, passphrase, policy, patient_id)
    say(f"Created the {role} {name} in {folder.absolute()}")
    if with_request:
        say_request(Folder(folder, passphrase), False)
    else:
        announce(card, folder)


@app.command()
def request(
    folder: PartyDir = HERE,
    new_key: Annotated[bool, typer.Option("--new-key", help="For a new TLS key, used once its welcome comes.")] = False,
) -> None:
    """Write the one file that a federation's keeper needs: our public keys, and a certificate request."""
    from kmrelay.home.folder import Folder

    say_request(Folder(folder), new_key)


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
