"""The simulation's tables: short ones for the terminal, and every cell as CSV and JSON."""

from collections.abc import Iterator
from itertools import product
from pathlib import Path

import msgspec

from kmrelay.files.writing import replacing, write_file
from kmrelay.simulation.analyses import POOLED
from kmrelay.simulation.performance import LIMITS, Cell, Simulation, family, worst_gap
from kmrelay.simulation.scenarios import HAZARD_RATIOS
from kmrelay.text.spreadsheet import write_csv

Rows = Iterator[list[str]]
_VARIANCE_MEASURES = {
    "type_1_error": "type I error, from 5%",
    "coverage": "coverage, from 95%",
    "power": "power, below pooled",
}


def write_tables(simulation: Simulation, out: Path) -> None:
    write_file(out / "simulation.json", msgspec.json.format(msgspec.json.encode(simulation)) + b"\n")
    with replacing(out / "simulation.csv") as file:
        write_csv(file, [Cell.__struct_fields__, *map(msgspec.structs.astuple, simulation.cells)])


def against_truth(simulation: Simulation) -> Rows:
    """The heading, then a row per scenario and method."""
    yield ["Scenario", "Method", "Worst bias", "Coverage", "Type I", *(f"Power {hr:.2f}" for hr in HAZARD_RATIOS[1:])]
    for scenario, method, cells in _groups(simulation):
        bias = max(abs(cell.bias) / cell.spread if cell.spread else 0 for cell in cells)
        coverage = [100 * cell.coverage for cell in cells]
        rates = {cell.hazard_ratio: f"{cell.rejection:.1%}" for cell in cells}
        yield [scenario, method, f"{bias:.2f} SE", f"{min(coverage):.1f}-{max(coverage):.1f}%", *rates.values()]


def against_pooled(simulation: Simulation) -> Rows:
    measures = (*LIMITS, "z")
    yield ["Scenario", "Method", *map(str.capitalize, LIMITS), "z"]
    for scenario, method, cells in _groups(simulation):
        if family(method) != POOLED:
            yield [scenario, method, *(_gap(measure, worst_gap(cells, measure)) for measure in measures)]


def targets(simulation: Simulation) -> Rows:
    yield ["Measure", "Limit", "Worst", "Target"]
    for target in simulation.targets:
        gaps = (_gap(target.measure, gap) for gap in (target.limit, target.worst))
        yield [target.measure, *gaps, "met" if target.met else "NOT MET"]


def variance_targets(simulation: Simulation) -> Rows:
    yield ["Method", "Measure", "Limit", "Worst", "Target"]
    for target in simulation.variance_targets:
        gaps = (_gap(target.measure, gap) for gap in (target.limit, target.worst))
        yield [target.method, _VARIANCE_MEASURES[target.measure], *gaps, "met" if target.met else "NOT MET"]


def stops(simulation: Simulation) -> Rows:
    yield ["Scenario", "Method", "Stopped"]
    for each in simulation.stops:
        yield [each.scenario, each.method, f"{each.draws:,} of {simulation.repeats:,}"]


def _groups(simulation: Simulation) -> Iterator[tuple[str, str, list[Cell]]]:
    for scenario, method in product(simulation.scenarios, simulation.methods):
        if cells := simulation.select(scenario=scenario, method=method):
            yield scenario, method, cells


def _gap(measure: str, gap: float) -> str:
    return {"bias": f"{gap:.3f} SE", "spread": f"{gap:.1%}", "z": f"{gap:.3f}"}.get(measure, f"{100 * gap:.1f} points")
