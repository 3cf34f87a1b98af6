"""Options that several groups of commands share."""

from pathlib import Path
from typing import Annotated

import typer

RosterFile = Annotated[Path, typer.Argument(metavar="ROSTER", help="The roster file.")]
Brokers = Annotated[
    list[str], typer.Option(metavar="URL", help="As in amqps://broker.example.org/kmrelay. Repeat it for a cluster.")
]
Columns = Annotated[
    list[str] | None,
    typer.Option("--column", "--columns", metavar="NAMES", help="Only these columns, as in age,sex. Repeatable."),
]
ColumnRoles = Annotated[
    list[str] | None,
    typer.Option(
        metavar="ROLE=NAMES", help="Only these as time, event, arm, covariate or filter: arm=drug. Repeatable."
    ),
]
LeastMinCell = Annotated[
    int | None, typer.Option(metavar="N", min=2, max=10_000, help="Only studies whose min_cell is at least this.")
]
