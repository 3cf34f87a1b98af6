"""A consistent copy of a party's folder. Pinned cohorts are left out: they are patient rows, and last for one run."""

import shutil
import tempfile
from contextlib import closing
from pathlib import Path

from kmrelay.files.writing import write_file
from kmrelay.home.folder import Folder
from kmrelay_protocol.errors import InputError


def back_up(folder: Folder, out: Path) -> None:
    folder.require(folder.config.role)
    if out.exists():
        raise InputError(f"{out} exists already. Name a new folder for each backup.")
    out.parent.mkdir(parents=True, exist_ok=True)
    draft = Folder(Path(tempfile.mkdtemp(prefix=f".{out.name}.", dir=out.parent)))
    try:
        draft.state.mkdir(mode=0o700)
        with closing(folder.open_database()) as database:
            database.execute("VACUUM INTO ?", str(draft.state / database.path.name))
        for file in (folder.config_file, folder.key_file, folder.card_file, folder.roster_file):
            if file.exists():
                write_file(draft.path / file.name, file.read_bytes(), private=True)
        draft.path.rename(out)
    finally:
        shutil.rmtree(draft.path, ignore_errors=True)
