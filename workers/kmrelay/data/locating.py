"""Find a site's data file, its settings and its format."""

import os
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path

import msgspec

from kmrelay.data import unpacking
from kmrelay.data.dataset import Dataset
from kmrelay.data.table import SourceUnavailableError
from kmrelay.files.settings import read_toml
from kmrelay_protocol import schema
from kmrelay_protocol.errors import InputError

# Each format is the name of the module that reads it.
_FORMATS = {
    **dict.fromkeys((".csv", ".tsv", ".tab", ".txt", *unpacking.EXTENSIONS), "delimited"),
    **dict.fromkeys((".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"), "workbooks"),
    **dict.fromkeys((".parquet", ".pq"), "parquet"),
    **dict.fromkeys((".sas7bdat", ".xpt", ".dta", ".sav", ".zsav", ".por"), "labelled"),
}
_SIGNATURES = {b"PK\x03\x04": "workbooks", b"\xd0\xcf\x11\xe0": "workbooks", b"PAR1": "parquet"}
_EXTENSIONS = ", ".join(extension for extension in _FORMATS if extension not in unpacking.EXTENSIONS)


def find_site_file(folder: Path, site: str) -> Path:
    """The site's data file or, if it has one, its settings file, which leads to the data."""
    if not folder.is_dir():
        problem = "is a file, not a folder" if folder.exists() else "does not exist"
        raise InputError(f"{folder} {problem}. Give the folder that holds a file for each site, such as {site}.csv.")
    return _settings_beside(folder, site) or _data_file(folder, site)


def resolve(dataset: Dataset, base: Path) -> tuple[Dataset, Path, str]:
    """The settings that apply, the folder in which their paths start, and where the user can change them."""
    in_config = "the dataset's table in config.toml"
    if dataset.path is None or dataset != Dataset(path=dataset.path):
        return dataset, base, in_config
    path = located(dataset, base)
    file = path if _is_toml(path) else _settings_beside(path.parent, _stem(path)) if path.exists() else None
    if file is None:
        return dataset, base, f"{path.parent / _stem(path)}.toml or, at a deployed site, {in_config}"
    own = schema.convert(read_toml(file), Dataset, str(file))
    if file != path and (own.url or (own.path and (file.parent / own.path).resolve() != path.resolve())):
        raise InputError(f"{file} lies beside {path.name} but names other data. Give that file instead, or rename it.")
    if not own.url and own.path is None:
        data = _data_file(file.parent, _stem(file)) if file == path else path
        own = msgspec.structs.replace(own, path=data.name)
    return own, file.parent, str(file)


def located(dataset: Dataset, base: Path) -> Path:
    """The dataset's file or, for a database, `base`."""
    path = dataset.path or ""
    return Path(path).expanduser() if path.startswith("~/") else base / path


def format_of(path: Path) -> str:
    """By content where that tells, since exports often call text .xls and workbooks .csv."""
    if path.is_dir():
        parts_of(path)
        return "parquet"
    if not path.exists():
        beside = [other.name for other in path.parent.iterdir()] if path.parent.is_dir() else []
        raise SourceUnavailableError(f"there is no such file.{schema.suggestion(path.name, beside)} Check the path.")
    if not path.is_file():
        raise InputError("it is not an ordinary file. Save the data to a file, and name that.")
    with path.open("rb") as file:
        start = file.read(4)
    if not start:
        raise SourceUnavailableError(
            "the file is empty. Export it again; a site with no patients still needs the column names."
        )
    named = _FORMATS.get(path.suffix.lower(), "delimited")
    if start == b"PK\x03\x04" and not unpacking.is_workbook(path):
        return "delimited"
    return _SIGNATURES.get(start, "delimited" if named == "workbooks" else named)


def parts_of(path: Path) -> list[Path]:
    """A file is its own only part. A folder's are its Parquet files, at any depth."""
    if not path.is_dir():
        return [path]
    if (path / "_delta_log").exists() or any(path.glob("metadata/*.metadata.json")):
        raise InputError("it is a Delta or Iceberg table, whose files hold deleted rows too. Export it as Parquet.")
    if (path / "_temporary").exists():
        raise SourceUnavailableError("the folder is still being written. Try again once the export has ended.")
    files = (each for each in path.rglob("*") if each.is_file())
    shown = sorted(file for file in files if not any(name[0] in "._" for name in file.relative_to(path).parts))
    is_export = path.suffix.lower() in (".parquet", ".pq") or all(
        "=" in file.parent.name or re.match(r"part\b|data_\d|\d", file.name) for file in shown
    )
    if not (shown and is_export and all(file.suffix.lower() in (".parquet", ".pq", "") for file in shown)):
        raise InputError(
            "it is a folder, not a file. Name the data file in it or, if it holds the parts of one Parquet export and "
            "nothing else, end its name in .parquet."
        )
    return shown


def _is_toml(path: Path) -> bool:
    return path.name.lower().endswith((".toml", ".toml.txt"))


def _stem(path: Path) -> str:
    while path.suffix.lower() in (*_FORMATS, ".toml"):
        path = path.with_suffix("")
    return path.name


def _named(folder: Path, name: str) -> list[Path]:
    def key(text: str) -> str:
        return unicodedata.normalize("NFC", text).casefold()

    wanted = key(name)
    alike = (folder / entry.name for entry in os.scandir(folder) if key(entry.name).startswith(wanted))
    return sorted(
        path
        for path in alike
        if _stem(path) != path.name
        and wanted in (key(_stem(path)), key(path.stem))
        and (not path.is_dir() or path.suffix.lower() in (".parquet", ".pq"))
    )


def _settings_beside(folder: Path, name: str) -> Path | None:
    """lung.toml beside lung.csv may well be the study."""
    try:
        files = [path for path in _named(folder, name) if _is_toml(path)]
    except PermissionError:  # a folder may let its files be opened but not listed
        files = [path for path in [folder / f"{name}.toml"] if path.is_file()]
    return _at_most_one((file for file in files if not read_toml(file).keys() & {"sites", "role", "parties"}), name)


def _data_file(folder: Path, name: str) -> Path:
    if found := _at_most_one((path for path in _named(folder, name) if not _is_toml(path)), name):
        return found
    hint = schema.suggestion(
        f"{name}.csv", (path.name for path in folder.iterdir() if name.casefold() in path.name.casefold())
    )
    raise InputError(
        f"There is no data file for the site {name!r}: {folder / name}.csv is missing.{hint} "
        f"Give the file the site's name and one of these extensions: {_EXTENSIONS}."
    )


def _at_most_one(paths: Iterable[Path], name: str) -> Path | None:
    found = list(paths)
    if len(found) > 1:
        names = " and ".join(path.name for path in found)
        raise InputError(f"{found[0].parent} has several files for {name!r}: {names}. Move all but one away.")
    return found[0] if found else None
