"""Commands that serve the privacy officer's console, and look after its accounts."""

import getpass
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from kmrelay.cli.terminal import HERE, AsJson, PartyDir, group, say, say_json, say_table
from kmrelay_protocol.errors import InputError

if TYPE_CHECKING:
    from kmrelay.console.accounts import Account, Record
    from kmrelay.store.database import Database

app = group("The privacy officer's web console: serve it, try it, and keep its accounts.")
Name = Annotated[str, typer.Argument(help="The person's name, as the log will record it.")]
PasswordFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="A file that holds the password. Without it, you are asked.")
]
Port = Annotated[int | None, typer.Option(min=0, max=65535, help="8470 unless set. 0 takes any free port.")]


@app.command()
def serve(
    folder: PartyDir = HERE,
    port: Port = None,
    host: Annotated[
        str | None,
        typer.Option(help="The address to listen on. Beyond loopback it needs TLS or a proxy in the config."),
    ] = None,
) -> None:
    """Serve this site's console until stopped. Logs go to standard error, as JSON."""
    from msgspec.structs import replace

    from kmrelay.console import accounts, serving
    from kmrelay.console.app import open_office
    from kmrelay.daemon.logs import log_to_stderr
    from kmrelay.home.folder import Folder

    site = Folder(folder)
    settings = site.config.console
    settings = replace(settings, host=host or settings.host, port=settings.port if port is None else port)
    office = open_office(site, settings)
    with closing(site.open_database()) as database:
        if not accounts.everyone(database):
            say("Nobody has an account yet. Add one with `kmrelay console add-officer NAME`; no restart is needed.")
    log_to_stderr(site.config.name)
    serving.serve(office, lambda url: say(f"The console of {site.config.name} is at {url}"))


@app.command()
def demo(port: Port = None) -> None:
    """Try the console with no broker: a synthetic federation, and a study that waits for you."""
    from tempfile import TemporaryDirectory

    from kmrelay.console import serving
    from kmrelay.console.app import open_office
    from kmrelay.console.demo import OFFICER, federation
    from kmrelay.home.console_settings import Console

    say("A demonstration on synthetic data: no patient or hospital here is real.\n")
    with TemporaryDirectory(prefix="kmrelay-") as home, federation(Path(home)) as trial:

        def announce(url: str) -> None:
            say(f"Open      {url}\nName      {OFFICER}\nPassword  {trial.password}\n")
            say(f"You are the privacy officer of {trial.folder.config.name}, and a study waits for your decision.")
            say("Ctrl+C ends the demonstration, and deletes all of it.")

        office = open_office(trial.folder, Console() if port is None else Console(port=port), is_demo=True)
        serving.serve(office, announce, lambda: trial.step(say))


@app.command()
def add_officer(
    name: Name,
    folder: PartyDir = HERE,
    password_file: PasswordFile = None,
    auditor: Annotated[bool, typer.Option("--auditor", help="The account can read, and change nothing.")] = False,
    sign_on: Annotated[
        bool, typer.Option("--sign-on", help="No password: NAME is what the hospital's sign-on proxy sends.")
    ] = False,
) -> None:
    """Give a privacy officer, or an auditor, an account."""
    from kmrelay.console import accounts

    if sign_on and password_file:
        raise InputError("An account with --sign-on has no password. Leave out one of the two.")
    with _accounts_of(folder) as (database, record):
        password = None if sign_on else _password(password_file)
        account = accounts.add(database, name, "auditor" if auditor else "officer", password, record)
    say(f"{account.name} has an {account.role}'s account.")


@app.command()
def set_password(name: Name, folder: PartyDir = HERE, password_file: PasswordFile = None) -> None:
    """Change an account's password. That ends its sessions, and lifts the limit on wrong tries."""
    from kmrelay.console import accounts

    with _accounts_of(folder) as (database, record):
        accounts.require(database, name)
        account = accounts.set_password(database, name, _password(password_file), record)
    say(f"{account.name} has a new password, and is signed out everywhere.")


@app.command()
def remove_officer(name: Name, folder: PartyDir = HERE) -> None:
    """Close an officer's or an auditor's account, and end its sessions."""
    from kmrelay.console import accounts

    with _accounts_of(folder) as (database, record):
        account = accounts.remove(database, name, record)
    say(f"The account of {account.name} is closed. Decisions, standing rules and limits made with it stand.")


@app.command()
def list_officers(folder: PartyDir = HERE, as_json: AsJson = False) -> None:
    """List the accounts."""
    from kmrelay.console import accounts
    from kmrelay.home.folder import Folder

    site = Folder(folder)
    site.require("site")
    with closing(site.open_database()) as database:
        rows = [
            (one.name, one.role, "password" if one.password_hash else "proxy") for one in accounts.everyone(database)
        ]
    if as_json:
        say_json([dict(zip(("name", "role", "how"), row, strict=True)) for row in rows])
    elif rows:
        say_table(("name", "role", "signs in by"), rows)
    else:
        say("Nobody has an account. `kmrelay console add-officer NAME` adds one.")


@contextmanager
def _accounts_of(folder: Path) -> Iterator[tuple["Database", "Record"]]:
    """A site's store, and a way to log a change of its accounts. The log begins when a roster is pinned."""
    from kmrelay.home.folder import Folder, pinned
    from kmrelay.store.audit_log import AuditLog
    from kmrelay_protocol.roster import Identity

    site = Folder(folder)
    site.require("site")
    with closing(site.open_database()) as database:
        roster = pinned(database).get("roster")
        log = AuditLog(database, Identity(site.config.name, site.secrets, roster)) if roster else None

        def record(change: str, account: "Account") -> None:
            if log:
                content, why = {"account": account.name, "role": account.role}, "kmrelay console, on the command line"
                log.append("decision", code=change, who="administrator", how="typed", reason=why, content=content)

        yield database, record


def _password(file: Path | None) -> str:
    from kmrelay.files.settings import read_text

    if file:
        return read_text(file).rstrip("\n")
    if not (sys.stdin and sys.stdin.isatty()):
        raise InputError("There is no terminal to ask for a password. Give --password-file FILE.")
    password = getpass.getpass("Password: ")
    if getpass.getpass("The same again: ") != password:
        raise InputError("The two passwords differ, so nothing was changed. Try again.")
    return password
