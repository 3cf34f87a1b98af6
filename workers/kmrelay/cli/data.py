"""Commands that look at a site's data without sending anything."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from kmrelay.cli.terminal import HERE, AsJson, PartyDir, group, say, say_json, say_table
from kmrelay_protocol.errors import InputError

app = group("Look at a site's data, locally.")


@app.command()
def check(
    study_file: Annotated[Path, typer.Argument(metavar="STUDY", help="The study file.")],
    folder: PartyDir = HERE,
    file: Annotated[
        Path | None, typer.Option(metavar="PATH", help="Check this data file, or settings file, instead of a site's.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Show how the data will be understood for a study. Nothing is sent or stored."""
    from kmrelay.data.dataset import Dataset
    from kmrelay.data.loading import read_dataset
    from kmrelay.data.overview import overview
    from kmrelay.files.settings import read_study
    from kmrelay.home.folder import Folder

    study = read_study(study_file)
    if file:
        dataset, base = Dataset(path=str(file)), HERE
    else:
        site = Folder(folder)
        if not any(site.path.glob("config.toml*")):
            raise InputError(f"{site.path} has no config.toml. Give a site's folder with --dir, or data with --file.")
        site.require("site")
        if study.dataset not in site.config.datasets:
            raise InputError(
                f"{site.config_file} offers no dataset {study.dataset!r}, which the study asks for (it offers: "
                f"{', '.join(site.config.datasets) or 'none'}). Add a [datasets.{study.dataset}] table with its `path`."
            )
        dataset, base = site.config.datasets[study.dataset], site.path
    found = overview(*read_dataset(dataset, base, study), study)
    if as_json:
        say_json(found)
    else:
        _show(found)


def _show(found: dict[str, Any]) -> None:
    say(f"Read {found['source']} for the study {found['study']!r}:")
    for note in found["notes"]:
        say(f"  {note}")
    say(f"\nPatients: {found['patients']:,}. Incomplete rows left out: {found['dropped']:,}.")
    say("".join(f"Left out for not meeting “{each['rule']}”: {each['n']:,}.\n" for each in found["ineligible"]))
    say_table(
        ("Arm", "Patients", "Events within the horizon"),
        ((arm["name"], f"{arm['n']:,}", f"{arm['events']:,}") for arm in found["arms"]),
    )
    say()
    say_table(
        ("Study's column", "Read from", "Missing", "Understood as"),
        (row for column in found["columns"] for row in _rows(column)),
    )
    for warning in found["warnings"]:
        say(f"\nWarning: {warning}")
    say("\nThe data fit the study. Nothing was sent; this summary holds patients' values, so keep it at the site.")


def _rows(column: dict[str, Any]) -> Iterator[tuple[str, ...]]:
    lines = [f"{column['min']:g} to {column['max']:g}, median {column['median']:g}"] if "min" in column else []
    for value in column.get("values", ()):
        written = f", written {', '.join(map(repr, value['written']))}" if value["written"] else ""
        lines.append(f"{value['meaning']}: {value['n']:,}{written}")
    yield column["name"], " to ".join(column["from"]), f"{column['missing']:,}", lines[0] if lines else ""
    yield from (("", "", "", line) for line in lines[1:])
