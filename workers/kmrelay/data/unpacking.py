"""Open a file's content, whether or not it is compressed, and tell its format by how that begins."""

import bz2
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

from kmrelay.data.table import SourceUnavailableError
from kmrelay_protocol.errors import InputError

EXTENSIONS = (".gz", ".bz2", ".xz", ".zst", ".zip")

_PACKINGS = {
    rb"\x1f\x8b": "gzip",
    rb"BZh[1-9](1AY&SY|\x17rE)": "bzip2",
    rb"\xfd7zXZ\0": "xz",
    rb"\x28\xb5\x2f\xfd": "zstd",
    rb"PK(\x03\x04|\x05\x06)": "zip",
}
_AS_CSV = "Export the table as CSV."
_AS_NAMED = "Unpack it if it is compressed, and end its name in {}."
_OTHER_FORMATS = {
    rb"RD[XAB]\d\n|[XB]\n\0\0\0[\x02\x03]|A\n[23]\n": ("R data", "Export the data frame with write.csv()."),
    rb"SQLite format 3\0": ("an SQLite database", 'Name it in `url`, as "sqlite:///FILE", with a `query`.'),
    rb"<stata_dta>|[\x6e-\x73][\x01\x02]\x01\0": ("a Stata file", _AS_NAMED.format(".dta")),
    rb"\0{12}\xc2\xea\x81\x60": ("a SAS file", _AS_NAMED.format(".sas7bdat")),
    rb"HEADER RECORD\*{7}LIB": ("a SAS transport file", _AS_NAMED.format(".xpt")),
    rb"\*\*COMPRESSED\*\* ": ("a SAS CPORT file", "Export it as CSV, or with the XPORT engine."),
    rb"\$FL[23]": ("an SPSS file", _AS_NAMED.format(".sav")),
    rb"PAR1": ("a Parquet file", _AS_NAMED.format(".parquet")),
    rb"PK\x03\x04|\xd0\xcf\x11\xe0": ("a workbook or an archive", "Unpack it."),
    rb"ARROW1|FEA1": ("a Feather or Arrow file", "Export it as Parquet or CSV."),
    rb"\x89HDF\r\n|MATLAB \d": ("an HDF5 or MATLAB file", _AS_CSV),
    rb".{8}DUCK": ("a DuckDB database", "Export the table as Parquet or CSV."),
    rb"\0\x01\0\0Standard (Jet|ACE)": ("an Access database", _AS_CSV),
    rb"\x80[\x02-\x05]": ("a Python pickle", "Export the DataFrame with to_parquet() or to_csv()."),
    rb"%PDF-|\{\\rtf": ("a document", _AS_CSV),
    rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar": ("an archive of 7-Zip, RAR or tar", "Unpack it."),
    rb"(?i)(\xef\xbb\xbf)?\s*(<(!doctype|html|table|head|meta|body|style|div)\b|MIME-Version:)": (
        "an HTML page",
        "Open it in a spreadsheet, and save it as CSV or .xlsx.",
    ),
    rb"(\xef\xbb\xbf)?\s*<\?xml": ("XML", "Export the table as CSV or .xlsx."),
    rb'(\xef\xbb\xbf)?\s*(\[\s*[\[{]|\{\s*"[^"\n]*"\s*:)': ("JSON", _AS_CSV),
}


def is_workbook(path: Path) -> bool:
    """Of a zip archive. One that cannot be listed is left to the workbook's reader, which says that it is damaged."""
    try:
        with zipfile.ZipFile(path) as archive:
            return not {"[Content_Types].xml", "mimetype", "content.xml", "xl/workbook.xml"}.isdisjoint(
                archive.namelist()
            )
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        return path.suffix.lower() != ".zip"


def refuse_other_formats(start: bytes) -> None:
    for signature, (name, cure) in _OTHER_FORMATS.items():
        if re.match(signature, start, re.DOTALL):
            raise InputError(f"it is {name}, and not a table of delimited text. {cure}")


@contextmanager
def unpacked(path: Path) -> Iterator[IO[bytes]]:
    with path.open("rb") as raw, ExitStack() as stack:
        start = raw.peek(16)
        packing = next((name for signature, name in _PACKINGS.items() if re.match(signature, start)), None)
        try:
            yield stack.enter_context(_opened(packing, raw)) if packing else raw
        except (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile):
            if not packing:
                raise
            raise SourceUnavailableError(
                f"the {packing} file is truncated or damaged. Copy or export it again."
            ) from None


def _opened(packing: str, raw: IO[bytes]) -> Any:
    if packing == "zstd":
        import pyarrow as pa

        return pa.CompressedInputStream(raw, "zstd")
    if packing != "zip":
        return {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}[packing](raw, "rb")  # type: ignore[operator]
    try:
        archive = zipfile.ZipFile(raw)
        files = [each for each in archive.infolist() if not re.search(r"/$|(^|/)(\.|__MACOSX)", each.filename)]
        if len(files) == 1:
            return archive.open(files[0])
    except (RuntimeError, ValueError):
        raise InputError("the zip archive has a password, or a compression that is not read. Unpack it.") from None
    raise InputError(f"the zip archive holds {len(files)} files. Unpack it, and name the one with the patients.")
