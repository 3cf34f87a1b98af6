"""The paper's figures: bias, coverage, type I error and power, for its scenario E and across scenarios."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from kmrelay.files.writing import replacing
from kmrelay.simulation.performance import ARMS, Cell, Simulation
from kmrelay.simulation.repeats import CONFIDENCE, POOLED
from kmrelay.simulation.scenarios import HAZARD_RATIOS, QUANTILES, SCENARIOS

# Okabe and Ito's colours, with a marker each for print.
_STYLES = {POOLED: ("#000000", "o"), "spline": ("#0072b2", "s"), "paper": ("#d55e00", "^"), "masked": ("#009e73", "D")}
_FEATURED = "E"
_CURVES = "control arm, no effect"

Groups = dict[str, list[Cell]]
"""Under each label of the x axis, a cell per method."""


def write_figures(simulation: Simulation, out: Path) -> list[str]:
    """Returns the names of the files."""
    figures = {
        "simulation-bias.png": _per_scenario(simulation, _bias, f"Bias, and the middle 95% of errors ({_CURVES})"),
        "simulation-coverage.png": _per_scenario(simulation, _coverage, f"Coverage of 95% intervals ({_CURVES})"),
        "simulation-logrank.png": _logrank(simulation),
    }
    if _FEATURED in simulation.scenarios:
        figures[f"simulation-{_FEATURED}.png"] = _featured(simulation)
    for name, figure in figures.items():
        with replacing(out / name) as file:
            figure.savefig(file, format="png", dpi=110)
    return list(figures)


def _page(simulation: Simulation, title: str, panels: int, columns: int, width: float) -> tuple[Figure, list[Axes]]:
    rows = math.ceil(panels / columns)
    figure = Figure(figsize=(max(width * min(columns, panels), 7), 2.7 * rows + 1), layout="constrained")
    figure.suptitle(f"{title}\nSynthetic data, {simulation.repeats:,} repeats")
    keys = [Line2D([], [], color=_STYLES[m][0], marker=_STYLES[m][1], ls="", label=m) for m in simulation.methods]
    figure.legend(handles=keys, loc="outside lower center", ncols=len(keys), frameon=False)
    return figure, [figure.add_subplot(rows, min(columns, panels), place + 1) for place in range(panels)]


def _per_scenario(simulation: Simulation, draw: Callable[[Axes, Simulation, str], None], title: str) -> Figure:
    figure, panels = _page(simulation, title, len(simulation.scenarios), 4, 3.2)
    for axes, name in zip(panels, simulation.scenarios, strict=True):
        draw(axes, simulation, name)
        axes.set_title(f"{name}: {SCENARIOS[name].title}", fontsize="medium")
    return figure


def _logrank(simulation: Simulation) -> Figure:
    figure, panels = _page(simulation, "The log-rank test at the 5% level", len(HAZARD_RATIOS), 1, 9)
    for axes, effect in zip(panels, HAZARD_RATIOS, strict=True):
        _rejection(axes, simulation, {name: _tests(simulation, name, effect) for name in simulation.scenarios})
        axes.set(title=f"Hazard ratio {effect:.2f}", xlabel="Scenario")
    return figure


def _featured(simulation: Simulation) -> Figure:
    figure, panels = _page(simulation, f"Scenario {_FEATURED}: {SCENARIOS[_FEATURED].title}", 4, 2, 4.5)
    _bias(panels[0], simulation, _FEATURED)
    _coverage(panels[1], simulation, _FEATURED)
    for axes, effects in zip(panels[2:], (HAZARD_RATIOS[:1], HAZARD_RATIOS[1:]), strict=True):
        _rejection(axes, simulation, {f"{effect:.2f}": _tests(simulation, _FEATURED, effect) for effect in effects})
        axes.set_xlabel("Hazard ratio")
    return figure


def _estimates(simulation: Simulation, name: str) -> Groups:
    return {f"{q:.0%}": simulation.select(scenario=name, hazard_ratio=1, arm=ARMS[0], quantile=q) for q in QUANTILES}


def _tests(simulation: Simulation, name: str, effect: float) -> list[Cell]:
    return simulation.select(scenario=name, hazard_ratio=effect, arm=ARMS[0], quantile=QUANTILES[0])


def _bias(axes: Axes, simulation: Simulation, name: str) -> None:
    _points(axes, _estimates(simulation, name), lambda cell: (cell.bias, cell.error_low, cell.error_high), 0)
    axes.set(xlabel="Quantile of event time", ylabel="Bias in survival (points)")


def _coverage(axes: Axes, simulation: Simulation, name: str) -> None:
    _points(axes, _estimates(simulation, name), lambda cell: _rate(cell.coverage, simulation.repeats), CONFIDENCE)
    axes.set(xlabel="Quantile of event time", ylabel="Coverage (%)")
    axes.set_ylim(min(axes.get_ylim()[0], 90), 100.3)


def _rejection(axes: Axes, simulation: Simulation, groups: Groups) -> None:
    null = next(iter(groups.values()))[0].hazard_ratio == 1
    _points(axes, groups, lambda cell: _rate(cell.rejection, simulation.repeats), 1 - CONFIDENCE if null else None)
    axes.set_ylabel("Type I error (%)" if null else "Power (%)")
    axes.set_ylim(0, max(axes.get_ylim()[1], 10) if null else 103)


def _rate(rate: float, repeats: int) -> tuple[float, float, float]:
    """With two Monte Carlo standard errors either side."""
    reach = 2 * math.sqrt(rate * (1 - rate) / repeats)
    return rate, max(rate - reach, 0), min(rate + reach, 1)


def _points(axes: Axes, groups: Groups, measure: Callable[[Cell], Sequence[float]], nominal: float | None) -> None:
    methods = list(zip(*groups.values(), strict=True))
    for place, cells in enumerate(methods):
        x = np.arange(len(groups)) + 0.17 * (place - (len(methods) - 1) / 2)
        value, low, high = 100 * np.array([measure(cell) for cell in cells]).T
        colour, marker = _STYLES[cells[0].method]
        axes.vlines(x, low, high, color=colour, linewidth=1)
        axes.plot(x, value, marker, color=colour, markersize=4.5)
    if nominal is not None:
        axes.axhline(100 * nominal, color="0.55", linestyle="--", linewidth=0.8, zorder=0)
    axes.set_xticks(range(len(groups)), list(groups))
    axes.set_xlim(-0.5, len(groups) - 0.5)
    axes.spines[["top", "right"]].set_visible(False)
