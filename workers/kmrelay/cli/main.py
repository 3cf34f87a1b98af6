"""The `kmrelay` command. Each command imports what it needs when it runs, so that --help is quick."""

import gc
import io
import os
import signal
import sqlite3
import sys
from typing import Annotated, Any

import typer

from kmrelay.cli import (
    audit,
    broker,
    chain,
    console,
    daemons,
    data,
    embedded,
    federation,
    keys,
    officer,
    report,
    roster,
    setup,
    simulate,
    study,
)
from kmrelay.cli.terminal import say
from kmrelay.version import __version__
from kmrelay_protocol.errors import InputError, KmrelayError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
for commands in (embedded.app, report.app, simulate.app, setup.app):
    app.add_typer(commands)
app.add_typer(federation.app, name="federation")
app.add_typer(keys.app, name="keys")
app.add_typer(roster.app, name="roster")
app.add_typer(daemons.site_app, name="site")
app.add_typer(daemons.coordinator_app, name="coordinator")
app.add_typer(study.app, name="study")
app.add_typer(chain.app, name="chain")
app.add_typer(data.app, name="data")
app.add_typer(broker.app, name="broker")
app.add_typer(officer.app, name="officer")
app.add_typer(console.app, name="console")
app.add_typer(audit.app, name="audit")


def _show_version(wanted: bool) -> None:
    if wanted:
        say(f"kmrelay {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the version.")] = False,
) -> None:
    """One survival analysis across hospitals, with no rows shared.

    Exit status: 0 done, 1 a study or a verification failed, 2 bad input.
    """


def _with_whole_summaries(command: Any) -> Any:
    """Click would cut each command's summary off at the terminal's width."""
    for subcommand in getattr(command, "commands", {}).values():
        _with_whole_summaries(subcommand).short_help = (subcommand.help or "").partition("\n")[0]
    return command


def main() -> None:
    # The matrices here are small: more threads would spend longer starting and spinning than computing.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Having freed a large block, glibc reuses memory up to that size, and does not map it afresh each time.
    bytes(2**23)
    gc.set_threshold(50_000)  # importing and decoding make many objects and few cycles
    # Unwinding, rather than dying on the spot, removes temporary copies of patient rows.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        _with_whole_summaries(typer.main.get_command(app))(prog_name="kmrelay")
    except KmrelayError as error:
        say(f"kmrelay: {error}", error=True)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except OSError as error:
        say(
            f"kmrelay: {error.filename or 'a file'}: {error.strerror}. Check the path, rights and free space.",
            error=True,
        )
        sys.exit(2 if error.filename else 1)
    except sqlite3.Error as error:
        say(
            f"kmrelay: the party's store failed: {error}. Check the rights and free space of its state folder.",
            error=True,
        )
        sys.exit(1)
