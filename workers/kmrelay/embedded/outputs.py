"""The output folder of `kmrelay run`. Its top level always describes one run; others are moved aside, not lost."""

import tempfile
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from pathlib import Path

from kmrelay.files.settings import read_settings, to_toml
from kmrelay.files.writing import replacing, write_file
from kmrelay.mail.mailroom import Mailroom
from kmrelay.report.result import Result
from kmrelay_protocol.errors import InputError
from kmrelay_protocol.roster import Roster

_OF_A_RUN = ("result.json", "report.html", "roster.toml", "audit", "audit-report.html")
_OF_A_RESULT = ("figures", "tables")


def prepare(out: Path) -> None:
    """Fail now rather than after the study."""
    try:
        out.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=out).close()
    except OSError as error:
        raise InputError(f"Cannot use {out} as the output folder: {error.strerror}. Choose another --out.") from None


def write_success(out: Path, parties: Sequence[Mailroom], result: Result) -> None:
    _move_aside(out)
    _write_logs(out, parties)
    result.save(out)


def write_failure(out: Path, parties: Sequence[Mailroom], study_failed: bool) -> None:
    """A failed study must not leave an older result looking like its own. Bad input displaces nothing."""
    if study_failed or not (out / "result.json").exists():
        _move_aside(out)
        _write_logs(out, parties)
    else:
        _write_logs(_new_side_folder(out), parties)


def write_officer_page(out: Path, site: str) -> Path:
    """Only the demo asks for this, so `kmrelay run` does not even import it."""
    from kmrelay.audit.page import write_audit_page

    logs, page = out / "audit", out / "audit-report.html"
    write_audit_page(logs / f"{site}.jsonl", read_settings(out / "roster.toml", Roster), page, partners=[logs])
    return page


def _write_logs(folder: Path, parties: Sequence[Mailroom]) -> None:
    (folder / "audit").mkdir(exist_ok=True)
    write_file(folder / "roster.toml", to_toml(parties[0].identity.roster))

    def write(mail: Mailroom) -> None:
        with replacing(folder / "audit" / f"{mail.identity.name}.jsonl") as file:
            mail.log.export(file, with_own_contributions=True)

    with ThreadPoolExecutor(4) as pool:  # each waits for the disk
        list(pool.map(write, parties))


def _move_aside(out: Path) -> None:
    names = _OF_A_RUN + (_OF_A_RESULT if (out / "result.json").exists() else ())
    if present := [out / name for name in names if (out / name).exists()]:
        folder = _new_side_folder(out)
        for path in present:
            path.rename(folder / path.name)


def _new_side_folder(out: Path) -> Path:
    folder = next(path for number in count(1) if not (path := out / "other-runs" / str(number)).exists())
    folder.mkdir(parents=True)
    return folder
