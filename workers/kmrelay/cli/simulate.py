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
_REPEATS_FOR_RATES = 5000


@app.command()
def simulate(
    scenarios: Annotated[
        str,
        typer.Option(
            metavar="LIST",
            help="A to E: the paper's. F: sites that differ. G: rare events. H: confounding by site, and competing "
            "events. I and J: H without site_effects, and without competing_values.",
        ),
    ] = "A,B,C,D,E,F,G,H",
    methods: Annotated[
        str, typer.Option(metavar="LIST", help="Each is set beside the pooled analysis. `pooled` alone runs only that.")
    ] = "spline,paper,masked",
    variances: Annotated[str, typer.Option(metavar="LIST", help="Values of propensity.variance.")] = "known,estimated",
    min_cell: Annotated[
        str | None, typer.Option(metavar="LIST", help="Also run masked with each of these thresholds, such as 5,11.")
    ] = None,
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
    from kmrelay.simulation.analyses import POOLED, VARIANCES
    from kmrelay.simulation.repeats import Experiment, run_repeats
    from kmrelay.simulation.scenarios import SCENARIOS
    from kmrelay_protocol.methods import METHODS

    experiment = Experiment(
        scenarios=_chosen("--scenarios", scenarios, list(SCENARIOS)),
        methods=_chosen("--methods", methods, [*METHODS, POOLED]),
        repeats=repeats,
        seed=seed,
        variances=_chosen("--variances", variances, VARIANCES),
        min_cells=() if min_cell is None else _thresholds(min_cell),
    )
    prepare(out)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    running = run_repeats(experiment, min(jobs or cores, cores))
    done = track(running, "Simulating", repeats * len(experiment.scenarios), console=Console(stderr=True))
    simulation = performance.summarise(experiment, list(done))
    tables.write_tables(simulation, out)

    say(f"Synthetic data: {repeats:,} repeats, seed {seed}. Worst of 2 arms, 4 times and 3 hazard ratios.")
    say("\n".join(f"  {name}  {SCENARIOS[name].title}" for name in experiment.scenarios))
    say("A method takes the weights as known, unless its name ends in +estimated.")
    if "paper" in experiment.methods and any(SCENARIOS[name].deaths for name in experiment.scenarios):
        say("paper takes neither site effects nor competing events, so it is left out of H to J.")
    _show("Against the truth", tables.against_truth(simulation))
    _show(
        "Worst gap to the pooled analysis of the same draws, with the same variance", tables.against_pooled(simulation)
    )
    _show("Draws in which the study stopped, which are left out above", tables.stops(simulation))
    if experiment.min_cells and not simulation.stops:
        say("\nNo study stopped.")
    _show(f"Targets for {performance.TARGETED}, against pooled", tables.targets(simulation))
    if simulation.targets and repeats < _FULL_REPEATS:
        say(f"The targets are meant for {_FULL_REPEATS} repeats. With fewer, chance alone can miss them.")
    judged = ", ".join(name for name in experiment.scenarios if name in performance.NOMINAL_IN)
    _show(f"Targets for estimated weights, in {judged}", tables.variance_targets(simulation))
    if simulation.variance_targets and repeats < _REPEATS_FOR_RATES:
        say(f"These need {_REPEATS_FOR_RATES:,} repeats or more. With fewer, chance alone often misses them.")
    names = figures.write_figures(simulation, out)
    say(f"\nWrote simulation.csv, simulation.json and {len(names)} figures to {out}")


def _chosen(option: str, text: str, allowed: Sequence[str]) -> tuple[str, ...]:
    asked = set(text.casefold().replace(",", " ").split())
    chosen = tuple(name for name in allowed if name.casefold() in asked)
    if not chosen or len(chosen) < len(asked):
        raise InputError(f"{option} cannot be {text!r}. List some of {', '.join(allowed)}, with commas between.")
    return chosen


def _thresholds(text: str) -> tuple[int, ...]:
    words = text.replace(",", " ").split()
    if not words or not all(word.isdecimal() and len(word) < 6 and 2 <= int(word) <= 10_000 for word in words):
        raise InputError(f"--min-cell cannot be {text!r}. List whole numbers from 2 to 10000, such as 5,11.")
    return tuple(sorted(set(map(int, words))))


def _show(title: str, table: Iterator[list[str]]) -> None:
    """A table with no rows is not shown."""
    heading, *rows = table
    if rows:
        say(f"\n{title}")
        say_table(heading, rows)
