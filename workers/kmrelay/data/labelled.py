"""SAS, Stata and SPSS files, with their value labels and their own missing values. Rows are counted from 1."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyreadstat

from kmrelay.data import headers
from kmrelay.data.isolation import read_apart
from kmrelay.data.table import (
    Batch,
    Cells,
    Distinct,
    Labels,
    Request,
    SourceUnavailableError,
    Table,
    UnfinishedError,
    distinct,
    widened,
)

_READERS = {
    ".sas7bdat": ("SAS", pyreadstat.read_sas7bdat),
    ".xpt": ("SAS transport", pyreadstat.read_xport),
    ".dta": ("Stata", pyreadstat.read_dta),
    ".sav": ("SPSS", pyreadstat.read_sav),
    ".zsav": ("SPSS", pyreadstat.read_sav),
    ".por": ("SPSS portable", pyreadstat.read_por),
}
_TRANSPORT_RECORD = 80


@contextmanager
def open_table(path: Path, request: Request) -> Iterator[Table]:
    yield read_apart(__name__, path, request, "The file is probably damaged: export it again, or as CSV.")


def read_table(path: Path, request: Request) -> Table:
    suffix = path.suffix.lower()
    kind, read = _READERS[suffix]
    options: dict[str, Any] = {"output_format": "dict"}
    if request.dataset.encoding and suffix != ".por":
        options["encoding"] = request.dataset.encoding
    if suffix not in (".xpt", ".por"):
        options["user_missing"] = True  # a study may list such a code as a level
    try:
        with path.open("rb") as file:
            about = read(file, metadataonly=True, **options)[1]
            header = about.column_names
            positions = headers.positions(header, request)
            names = [header[place] for place in positions]
            file.seek(0)
            data, meta = read(file, usecols=list(dict.fromkeys(names)), **options)
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError, OverflowError) as error:
        raise UnfinishedError(
            f"it is truncated, damaged or not a {kind} file ({error}). "
            "Copy or export it again or, if its text is at fault, set `encoding`."
        ) from None
    count = len(data[names[0]])
    if (about.number_rows or 0) > count or (suffix == ".xpt" and _is_cut(path, about, count)):
        raise SourceUnavailableError(f"the file is truncated after row {count:,}. Copy or export it again.")
    labels = {slot: _labels(meta, name) for slot, name in enumerate(names)}
    columns = [_cells(data[name], meta.readstat_variable_types[name], labels[slot]) for slot, name in enumerate(names)]
    return Table(header, positions, iter([Batch(range(1, count + 1), columns)] if count else []), [kind], labels=labels)


def _is_cut(path: Path, about: Any, count: int) -> bool:
    """A transport file states no number of rows. But it ends with a whole record, and only spaces follow its rows."""
    size = path.stat().st_size
    with path.open("rb") as file:
        head = file.read(1 << 23)
        rows_start = head.find(b"HEADER RECORD*******OBS") + _TRANSPORT_RECORD
        file.seek(rows_start + count * sum(about.variable_storage_width.values()))
        return size % _TRANSPORT_RECORD != 0 or bool(file.read(1 << 16).strip(b" \0"))


def _labels(meta: Any, name: str) -> Labels:
    storage = meta.readstat_variable_types[name]
    names = {_value(code, storage): label for code, label in meta.variable_value_labels.get(name, {}).items()}
    return Labels(names, [(span["lo"], span["hi"]) for span in meta.missing_ranges.get(name, ())])


def _cells(values: Sequence[Any], storage: str, labels: Labels) -> Cells:
    if not labels.names and not labels.missing_ranges and set(map(type, values)) <= {int, float, type(None)}:
        return widened(np.array(values, dtype=np.float32 if storage == "float" else np.float64))
    cells = distinct(None if value != value else value for value in values)
    return Distinct([_value(value, storage) for value in cells.values], cells.index)


def _value(value: object, storage: str) -> object:
    if isinstance(value, str) and storage != "string":
        return f".{value}"  # the special missing value .m arrives as a letter, and must not pass for the level M
    return float(str(np.float32(value))) if isinstance(value, float) and storage == "float" else value
