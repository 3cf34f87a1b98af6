"""Redraw a report from a result."""

import warnings
from pathlib import Path
from typing import Annotated

import typer

from kmrelay.cli.terminal import group, say
from kmrelay_protocol.errors import InputError

app = group("")


@app.command()
def report(
    result: Annotated[Path, typer.Argument(metavar="RESULT.json", help="A study's result.json.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where to write; by default beside the result.")
    ] = None,
    figures: Annotated[bool, typer.Option("--figures", help="Also write figures/, as SVG and PNG.")] = False,
    tables: Annotated[bool, typer.Option("--tables", help="Also write tables/, as CSV.")] = False,
    min_count: Annotated[int, typer.Option(min=1, metavar="N", help="Suppress counts under N; 1 shows all.")] = 5,
) -> None:
    """Draw report.html from a result, and figures and tables for a paper."""
    from kmrelay.report.file import read_result
    from kmrelay.report.folder import write_report
    from kmrelay.report.view import view_of

    record = read_result(result)
    folder = out or (result if result.is_dir() else result.parent)
    if (other := folder / "result.json").is_file() and (folder / "report.html").exists():
        try:
            same = read_result(other).run == record.run
        except InputError:
            same = False
        if not same:
            raise InputError(
                f"{folder} holds another result and its report, which would be lost. Choose another --out."
            )
    with warnings.catch_warnings(record=True) as caught:
        written = write_report(view_of(record, min_count), folder, figures, tables)
    for path in written:
        say(f"Wrote {path}")
    for warning in caught:
        say(f"Warning: {warning.message}", error=True)
    for name in ("figures", "tables"):
        if (folder / name).is_dir() and folder / name not in written:
            say(f"Note: {folder / name} is from before, and may show other counts. Add --{name} to redraw it.")
