"""Commands that show and prove what left a site."""

from pathlib import Path
from typing import Annotated

import typer

from kmrelay.cli.console import AsJson, group, say, say_json, say_table

app = group("See and prove what left the site.")
_MOST_UNMATCHED_SHOWN = 20


@app.command()
def verify(
    logs: Annotated[list[Path], typer.Argument(metavar="LOG...", help="Exported logs, or a folder of them.")],
    roster: Annotated[Path, typer.Option("--roster", metavar="ROSTER", help="The roster: everyone's public keys.")],
    as_json: AsJson = False,
) -> None:
    """Check that logs are whole and unaltered, and that they agree with each other."""
    from dataclasses import asdict

    from kmrelay.audit.verification import verify_logs
    from kmrelay.data.settings_files import read_settings
    from kmrelay_protocol.roster import Roster

    keys = read_settings(roster, Roster)
    verdict = verify_logs(keys, logs)
    if as_json:
        say_json({"format": 1, "sound": verdict.sound, "roster": keys.fingerprint, **asdict(verdict)})
        raise typer.Exit(0 if verdict.sound else 1)
    for problem in verdict.problems:
        say(f"FAILED  {problem}.")
    failed = {problem.file for problem in verdict.problems}
    for log in verdict.logs:
        if log.file not in failed:
            say(f"ok      {log.file}: {log.entries:,} entries by {log.party}, exported {log.exported}")
    if verdict.matched:
        say(f"\nMessages found in both the sender's log and the recipient's: {verdict.matched:,}.")
    if verdict.unmatched:
        say(f"\nSent but not received, which by itself is no sign of tampering: {verdict.unmatched_count:,}.")
        shown = verdict.unmatched[:_MOST_UNMATCHED_SHOWN]
        rows = ((send.sender, send.entry, send.recipient, send.kind, send.fate) for send in shown)
        say_table(("from", "entry", "to", "message", "what happened"), rows)
        if verdict.unmatched_count > len(shown):
            say("--json lists more of them.")
    for note in verdict.notes:
        say(f"\nNote: {note}")
    say(f"\nChecked with the roster whose fingerprint is {keys.fingerprint}.")
    if not verdict.sound:
        say("The verification FAILED. Keep these files as they are, and ask the party named for a new export.")
        raise typer.Exit(1)
    say("Sound: no entry of these files was edited, removed, inserted or reordered.")
