"""The simulation's tables: short ones for the terminal, and every cell as CSV and JSON."""

from collections.abc import Iterator
from pathlib import Path

import msgspec

from kmrelay.files.writing import replacing, write_file
from kmrelay.simulation.performance import LIMITS, Cell, Simulation, worst_gap
from kmrelay.simulation.repeats import POOLED
from kmrelay.simulation.scenarios import HAZARD_RATIOS
from kmrelay.text.spreadsheet import write_csv

Rows = Iterator[list[str]]


def write_tables(simulation: Simulation, out: Path) -> None:
    write_file(out / "simulation.json", msgspec.json.format(msgspec.json.encode(simulation)) + b"\n")
    with replacing(out / "simulation.csv") as file:
        write_csv(file, [Cell.__struct_fields__, *map(msgspec.structs.astuple, simulation.cells)])


def against_truth(simulation: Simulation) -> Rows:
    """The heading, then a row per scenario and method."""
    yield ["Scenario", "Method", "Worst bias", "Coverage", "Type I", *(f"Power {hr:.2f}" for hr in HAZARD_RATIOS[1:])]
    for scenario in simulation.scenarios:
        for method in simulation.methods:
            cells = simulation.select(scenario=scenario, method=method)
            bias = max(abs(cell.bias) / cell.spread if cell.spread else 0 for cell in cells)
            coverage = [100 * cell.coverage for cell in cells]
            rates = {cell.hazard_ratio: f"{cell.rejection:.1%}" for cell in cells}
            yield [scenario, method, f"{bias:.2f} SE", f"{min(coverage):.1f}-{max(coverage):.1f}%", *rates.values()]


def against_pooled(simulation: Simulation) -> Rows:
    yield ["Scenario", "Method", *map(str.capitalize, LIMITS)]
    for scenario in simulation.scenarios:
        for method in simulation.methods:
            if method != POOLED:
                cells = simulation.select(scenario=scenario, method=method)
                yield [scenario, method, *(_gap(measure, worst_gap(cells, measure)) for measure in LIMITS)]


def targets(simulation: Simulation) -> Rows:
    yield ["Measure", "Limit", "Worst", "Target"]
    for target in simulation.targets:
        gaps = (_gap(target.measure, gap) for gap in (target.limit, target.worst))
        yield [target.measure, *gaps, "met" if target.met else "NOT MET"]


def _gap(measure: str, gap: float) -> str:
    return {"bias": f"{gap:.3f} SE", "spread": f"{gap:.1%}"}.get(measure, f"{100 * gap:.1f} points")
