"""The report's files. Every count in them is suppressed alike; result.json, which holds them all, is not among them."""

import re
from pathlib import Path

from kmrelay.files.writing import replacing, write_file
from kmrelay.report import page
from kmrelay.report.contents import FIGURE_NAMES
from kmrelay.report.rows import TABLES, tidy
from kmrelay.report.view import View
from kmrelay.text.spreadsheet import write_csv


def write_report(view: View, folder: Path, figures: bool, tables: bool) -> list[Path]:
    """Returns the page and the folders that were written."""
    folder.mkdir(parents=True, exist_ok=True)
    written = [folder / "report.html"]
    write_file(written[0], page.render(view).encode())
    if figures:
        written.append(_write_figures(view, folder / "figures"))
    if tables:
        written.append(_write_tables(view, folder / "tables"))
    return written


def _write_figures(view: View, folder: Path) -> Path:
    from kmrelay.report.figures import figure_files

    folder.mkdir(exist_ok=True)
    files = figure_files(view)
    for name, content in files.items():
        write_file(folder / name, content)
    for path in folder.iterdir():  # an earlier result's would pass for this one's
        if path.name not in files and re.fullmatch(rf"({FIGURE_NAMES})\.(svg|png)", path.name):
            path.unlink()
    return folder


def _write_tables(view: View, folder: Path) -> Path:
    folder.mkdir(exist_ok=True)
    for name in TABLES:
        columns, rows = tidy(view, name)
        with replacing(folder / f"{name}.csv") as file:
            write_csv(file, [columns, *rows])
    return folder
