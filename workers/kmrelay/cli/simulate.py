"""The simulation study."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated

import typer

from kmrelay.cli.terminal import group, say, say_table
from kmrelay_protocol.errors import InputError

app = group("")
_FULL_REPEATS = 500


@app.command()
def simulate(
    scenarios: Annotated[
        str, typer.Option(metavar="LIST", help="A to E: the paper's. F: sites that differ. G: rare events.")
    ] = "A,B,C,D,E,F,G",
    methods: Annotated[
        str, typer.Option(metavar="LIST", help="Each is set beside the pooled analysis.")
    ] = "spline,paper,masked",
    repeats: Annotated[
        int, typer.Option(metavar="N", min=2, max=100_000, help="Draws per scenario and hazard ratio.")
    ] = _FULL_REPEATS,
    seed: Annotated[int, typer.Option(metavar="N", min=0, max=2**32 - 1, help="Fixes every draw.")] = 1,
    jobs: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Processes, at most one per core. The default is all cores.")
    ] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write the tables and figures.")] = Path(
        "kmrelay-simulation"
    ),
) -> None:
    """Measure bias, coverage, type I error and power on synthetic ten-site studies."""
    from rich.console import Console
    from rich.progress import track

    from kmrelay.embedded.outputs import prepare
    from kmrelay.simulation import figures, performance, tables
    from kmrelay.simulation.repeats import Design, run_repeats
    from kmrelay.simulation.scenarios import SCENARIOS
    from kmrelay_protocol.methods import METHODS

    design = Design(
        _chosen("--scenarios", scenarios, list(SCENARIOS)), _chosen("--methods", methods, list(METHODS)), repeats, seed
    )
    prepare(out)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    running = run_repeats(design, min(jobs or cores, cores))
    done = track(running, "Simulating", repeats * len(design.scenarios), console=Console(stderr=True))
    simulation = performance.summarise(design, list(done))
    tables.write_tables(simulation, out)

    say(f"Synthetic data: {repeats:,} repeats, seed {seed}. Worst of 2 arms, 4 times and 3 hazard ratios.")
    say("\n".join(f"  {name}  {SCENARIOS[name].title}" for name in design.scenarios))
    _show("Against the truth", tables.against_truth(simulation))
    _show("Worst gap to the pooled analysis of the same draws", tables.against_pooled(simulation))
    if simulation.targets:
        _show(f"Targets for {performance.TARGETED}, against pooled", tables.targets(simulation))
        if repeats < _FULL_REPEATS:
            say(f"The targets are meant for {_FULL_REPEATS} repeats. With fewer, chance alone can miss them.")
    names = figures.write_figures(simulation, out)
    say(f"\nWrote simulation.csv, simulation.json and {len(names)} figures to {out}")


def _chosen(option: str, text: str, allowed: Sequence[str]) -> tuple[str, ...]:
    asked = set(text.casefold().replace(",", " ").split())
    chosen = tuple(name for name in allowed if name.casefold() in asked)
    if not chosen or len(chosen) < len(asked):
        raise InputError(f"{option} cannot be {text!r}. List some of {', '.join(allowed)}, with commas between.")
    return chosen


def _show(title: str, rows: Iterator[list[str]]) -> None:
    say(f"\n{title}")
    say_table(next(rows), rows)
