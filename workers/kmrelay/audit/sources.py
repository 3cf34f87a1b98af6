"""A log comes from a party's folder, even while its daemon runs, or from an exported file."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from kmrelay.audit.log_files import read_lines
from kmrelay.files.settings import read_settings
from kmrelay.home.folder import Folder
from kmrelay.store.audit_log import read_records
from kmrelay_protocol import audit
from kmrelay_protocol.audit import Record
from kmrelay_protocol.errors import InputError, KmrelayError
from kmrelay_protocol.roster import Roster


def records_of(log: Path | None, folder: Path) -> Iterator[Record]:
    """Parsed, and not verified. Needs no key."""
    if log is None:
        with closing(Folder(folder).open_database()) as database, _naming_damage(folder):
            yield from read_records(database)
        return
    _require_file(log)
    for number, line in enumerate(filter(None, map(bytes.strip, read_lines(log))), start=1):
        try:
            yield audit.parse(line)
        except ValueError:
            raise InputError(
                f"{log}: entry {number} cannot be read. Give a *.jsonl file as `kmrelay audit export` wrote it."
            ) from None


@contextmanager
def whole_log(log: Path | None, folder: Path) -> Iterator[Path]:
    """`log` itself, or a fresh export with the site's own contributions, which stays inside the party's folder."""
    if log:
        _require_file(log)
        yield log
        return
    party = Folder(folder)
    with party.open_mailroom() as mail, TemporaryDirectory(prefix="export-", dir=party.state) as scratch:
        path = Path(scratch, "log.jsonl")
        with path.open("wb") as file, _naming_damage(folder):
            mail.refusals.close_hours(now=True)
            mail.log.export(file, with_own_contributions=True)
        yield path


@contextmanager
def log_without_content(folder: Path) -> Iterator[Iterator[Record]]:
    """A fresh export of the party's log. It takes the party's key, for the checkpoint and any stand-ins."""
    with Folder(folder).open_mailroom() as mail, _naming_damage(folder):
        mail.refusals.close_hours(now=True)
        yield mail.log.exported_without_content()


def roster_for(log: Path | None, folder: Path, given: Path | None) -> Roster:
    """The one given; else the party's pinned one; else the one that `kmrelay run` leaves near its logs."""
    if given is None and log is None:
        return Folder(folder).read_roster()
    nearby = (path for place in log.absolute().parents[:2] if (path := place / "roster.toml").is_file()) if log else ()
    if file := given or next(iter(nearby), None):
        return read_settings(file, Roster)
    raise InputError(f"There is no roster.toml near {log} to check it with. Give one with --roster.")


def _require_file(log: Path) -> None:
    if log.is_dir():
        raise InputError(f"{log} is a folder. Name one exported log, or give a party's folder with --dir.")
    if not log.exists():
        raise InputError(f"There is no log {log}. Check the path; `kmrelay audit export` writes one.")


@contextmanager
def _naming_damage(folder: Path) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError):
        raise KmrelayError(
            f"The log in {folder.absolute()} holds an unreadable entry: its store was damaged or edited. "
            "Keep a copy of the folder as it is, and compare it with a backup."
        ) from None
