"""Commands on a roster, for a federation with an authority of its own."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from kmrelay.cli.options import RosterFile
from kmrelay.cli.terminal import HERE, PartyDir, group, say, say_table

if TYPE_CHECKING:
    from kmrelay_protocol.roster import Roster

app = group("Build, show and pin the list of parties and their public keys.")


@app.command()
def build(
    cards: Annotated[list[Path], typer.Argument(metavar="CARD...", help="The parties' card.toml files.")],
    out: Annotated[Path, typer.Option(metavar="ROSTER", help="The roster to create, or to add to.")],
    federation: Annotated[str | None, typer.Option(metavar="NAME", help="Names a new roster and its queues.")] = None,
) -> None:
    """Put cards into a roster: new parties, new keys and revocations."""
    from kmrelay.admin import rosters

    _show(rosters.build(out, federation, cards))
    say(f"\nConfirm each key with its owner. Send {out} to every party, and the fingerprint by another route.")


@app.command()
def revoke(
    roster: RosterFile,
    party: Annotated[str, typer.Option(metavar="NAME")],
    key: Annotated[str | None, typer.Option(metavar="FINGERPRINT", help="Without it, all the party's keys.")] = None,
) -> None:
    """Revoke keys. They stay listed, so that old logs verify."""
    from kmrelay.admin import rosters

    _show(rosters.revoke(roster, party, key))
    say("\nThe revocation holds at each party once it pins this roster.")


@app.command("show")
def show_roster(
    roster: Annotated[Path | None, typer.Argument(metavar="[ROSTER]", help="Without it, the pinned one.")] = None,
    folder: PartyDir = HERE,
) -> None:
    """List the parties and their keys, with the roster's fingerprint."""

    from kmrelay.files.settings import read_settings
    from kmrelay.home.folder import Folder
    from kmrelay_protocol.roster import Roster

    _show(read_settings(roster, Roster) if roster else Folder(folder).read_roster())


@app.command()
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


def _show(roster: "Roster") -> None:
    from kmrelay_protocol.roster import spaced

    rows = []
    for party in roster.parties:
        for key in party.keys:
            state = "revoked" if key.fingerprint in party.revoked else "current" if key == party.current else "replaced"
            rows.append((party.name, party.role, spaced(key.fingerprint), state))
    say_table(("party", "role", "key", "state"), rows)
    say(f"\nFederation: {roster.federation}\nRoster fingerprint: {spaced(roster.fingerprint)}")
