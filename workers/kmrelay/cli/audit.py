"""Commands that show and prove what left a site."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from kmrelay.cli.terminal import HERE, AsJson, PartyDir, group, say, say_json, say_table
from kmrelay.text.prose import printable
from kmrelay_protocol.errors import InputError

app = group("See and prove what left the site.")
_MOST_UNMATCHED_SHOWN = 20

Log = Annotated[Path | None, typer.Argument(metavar="[LOG]", help="An exported log. Without it, that of --dir.")]
Study = Annotated[str | None, typer.Option(metavar="TEXT", help="The start of a digest, or part of a study's name.")]
Run = Annotated[str | None, typer.Option(metavar="ID", help="The start of a run's id.")]
Since = Annotated[str | None, typer.Option(metavar="TIME", help="Such as 2027-03-01 or 2027-03-01T14:00, in UTC.")]
Until = Annotated[str | None, typer.Option(metavar="TIME", help="Up to and including this day or time.")]
Peer = Annotated[str | None, typer.Option(metavar="NAME", help="The other party.")]
Event = Annotated[
    str | None, typer.Option(metavar="NAME", help="sent, received, refused, decision, resent, abandoned or suppressed.")
]
Own = Annotated[
    bool, typer.Option("--own-contributions", help="Add what the site put into masked sums. Not for sharing.")
]


@app.command("list")
def list_entries(
    log: Log = None,
    folder: PartyDir = HERE,
    study: Study = None,
    run: Run = None,
    peer: Peer = None,
    event: Event = None,
    since: Since = None,
    until: Until = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print each entry as a line of JSON.")] = False,
) -> None:
    """List a log's entries, oldest first. This does not verify them."""
    import json

    from kmrelay.audit.contents import decoded
    from kmrelay.audit.entry_wording import describe_entry
    from kmrelay.audit.selection import Selection
    from kmrelay.audit.sources import records_of

    matches = Selection(study, run, since, until, peer, event).matcher()
    found, last_run = 0, None
    for found, record in enumerate((record for record in records_of(log, folder) if matches(record.entry)), start=1):
        entry = record.entry
        if as_json:
            print(json.dumps(decoded(record.entry_bytes)))
            continue
        if found == 1:
            print(f"{'entry':>6}  {'time (UTC)':19}  {'run':8}  {'bytes':>9}  what happened")
        when, size = entry.time[:19].replace("T", " "), f"{entry.size:,}" if entry.size else ""
        named = entry.study_name and entry.run != last_run
        text, last_run = describe_entry(entry) + (f" [{entry.study_name}]" if named else ""), entry.run
        print(printable(f"{entry.seq:6}  {when}  {entry.run or '':8.8}  {size:>9}  {text}").replace("\n", " "))
    if not found and not as_json:
        say("No entry fits.")


@app.command()
def show(
    number: Annotated[int, typer.Argument(metavar="ENTRY", help="Its number, as `kmrelay audit list` shows it.")],
    log: Log = None,
    folder: PartyDir = HERE,
    as_json: AsJson = False,
) -> None:
    """Explain one entry, field by field."""
    from kmrelay.audit import contents, terminal
    from kmrelay.audit.sources import records_of

    studies = {}
    for record in records_of(log, folder):
        if study := contents.proposed_study(record.entry):
            studies[record.entry.run] = study
        if record.entry.seq == number:
            if as_json:
                say_json(contents.decoded(record.line(with_own_contribution=True)))
            else:
                say("\n".join(terminal.entry_lines(record, studies.get(record.entry.run))))
            return
    raise InputError(f"The log has no entry {number}. `kmrelay audit list` lists its entries.")


@app.command()
def export(
    out: Annotated[Path, typer.Option(metavar="FILE", help="NAME.jsonl, which can be verified, or NAME.csv.")],
    log: Log = None,
    folder: PartyDir = HERE,
    own_contributions: Own = False,
    study: Study = None,
    run: Run = None,
    peer: Peer = None,
    event: Event = None,
    since: Since = None,
    until: Until = None,
    no_content: Annotated[
        bool, typer.Option("--no-content", help="Leave out every statistic, name and reason. It still verifies.")
    ] = False,
) -> None:
    """Write the log to a file. Only a .csv can be filtered."""
    from kmrelay.audit import exports
    from kmrelay.audit.overview import Overview
    from kmrelay.audit.selection import Selection
    from kmrelay.audit.sources import log_without_content, records_of, whole_log
    from kmrelay.audit.terminal import paragraph

    selection = Selection(study, run, since, until, peer, event)
    matches, as_csv = selection.matcher(), _check_out(out, log, ".jsonl", ".csv") == ".csv"
    if str(selection) and not as_csv:
        raise InputError("A part of a log cannot be verified. Leave out the filters, or export to a .csv file.")
    if own_contributions and as_csv:
        raise InputError("A .csv file never holds the site's own contributions. Export to a .jsonl file for them.")
    if own_contributions and no_content:
        raise InputError("The site's own contributions are content. Give --own-contributions or --no-content.")
    if study and no_content:
        raise InputError("An export with no content has no study names. Choose the study by --run.")
    overview = Overview(selection)
    with ExitStack() as stack:
        if no_content and log is None:
            records = stack.enter_context(log_without_content(folder))
        else:
            records = records_of(stack.enter_context(whole_log(log, folder)), folder)
        records = overview.watching(exports.without_content(records) if no_content else records)
        if as_csv:
            exports.write_spreadsheet((record for record in records if matches(record.entry)), out)
        else:
            exports.write_json_lines(records, out, own_contributions)
    say("\n".join([f"Wrote {out}", *map(paragraph, exports.warnings(overview))]))
    if not as_csv:
        say(f"Anyone with the roster can check it: kmrelay audit verify --roster roster.toml {out}")
    if own_contributions:
        say("Do not share it: a site's own contributions can hold a single patient's values.")


@app.command()
def report(
    out: Annotated[Path, typer.Option(metavar="FILE", help="The page to write: NAME.html.")],
    log: Log = None,
    folder: PartyDir = HERE,
    roster: Annotated[Path | None, typer.Option(metavar="FILE", help="Without it, the pinned or nearest one.")] = None,
    compare: Annotated[
        list[Path] | None, typer.Option(metavar="LOG", help="Another party's log, or a folder of them. Repeatable.")
    ] = None,
    own_contributions: Own = False,
    study: Study = None,
    run: Run = None,
    since: Since = None,
    until: Until = None,
) -> None:
    """Verify a log, and write one printable page that explains what left."""
    from kmrelay.audit.page import write_audit_page
    from kmrelay.audit.selection import Selection
    from kmrelay.audit.sources import roster_for, whole_log

    _check_out(out, log, ".html", ".htm")
    with whole_log(log, folder) as path:
        verdict = write_audit_page(
            path,
            roster_for(log, folder, roster),
            out,
            selection=Selection(study, run, since, until),
            partners=compare or (),
            with_own_contributions=own_contributions,
            source=None if log else "the party's own log",
        )
    for problem in verdict.problems:
        say(f"FAILED  {problem}.")
    say(f"Wrote {out}")
    raise typer.Exit(0 if verdict.sound else 1)


@app.command()
def verify(
    logs: Annotated[list[Path], typer.Argument(metavar="LOG...", help="Exported logs, or a folder of them.")],
    roster: Annotated[Path, typer.Option("--roster", metavar="ROSTER", help="The roster: everyone's public keys.")],
    as_json: AsJson = False,
) -> None:
    """Check that logs are whole and unaltered, and that they agree with each other."""
    from dataclasses import asdict

    from kmrelay.audit.verification import verify_logs
    from kmrelay.files.settings import read_settings
    from kmrelay_protocol.roster import Roster, spaced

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
            bare = "" if log.with_content else ", without content"
            say(f"ok      {log.file}: {log.entries:,} entries by {log.party}, exported {log.exported}{bare}")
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
    say(f"\nChecked with the roster whose fingerprint is {spaced(keys.fingerprint)}.")
    if not verdict.sound:
        say("The verification FAILED. Keep these files as they are, and ask the party named for a new export.")
        raise typer.Exit(1)
    say("Sound: no entry of these files was edited, removed, inserted or reordered.")
    if any(log.stand_ins for log in verdict.logs):
        say("That holds for stand-ins only since they were signed, at the export: see the note above.")


def _check_out(out: Path, log: Path | None, *endings: str) -> str:
    if out.suffix.lower() not in endings:
        raise InputError(f"--out must name a file that ends in {' or '.join(endings)}.")
    if log and log.exists() and out.exists() and out.samefile(log):
        raise InputError(f"--out would overwrite the log {log}. Choose another name.")
    return out.suffix.lower()
