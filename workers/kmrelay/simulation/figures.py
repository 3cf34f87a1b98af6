"""The paper's figures: bias, coverage, type I error and power, for its scenario E and across scenarios."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from kmrelay.files.writing import replacing
from kmrelay.simulation.analyses import POOLED
from kmrelay.simulation.performance import ARMS, Cell, Simulation, family
from kmrelay.simulation.repeats import CONFIDENCE
from kmrelay.simulation.scenarios import HAZARD_RATIOS, QUANTILES, SCENARIOS

# Okabe and Ito's colours, with a marker each for print.
_STYLES = {POOLED: ("#000000", "o"), "spline": ("#0072b2", "s"), "paper": ("#d55e00", "^"), "masked": ("#009e73", "D")}
_THRESHOLD_STYLES = (("#cc79a7", "v"), ("#e69f00", "P"), ("#56b4e9", "X"))
_FEATURED = "E"
_CURVES = "control arm, no effect"

Groups = dict[str, list[Cell]]
"""Under each label of the x axis, a cell per method that has one."""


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


def _style(simulation: Simulation, method: str) -> dict[str, Any]:
    """Markers are hollow for known weights, and filled for estimated ones."""
    own = family(method)
    thresholds = [each for each in dict.fromkeys(map(family, simulation.methods)) if each not in _STYLES]
    colour, marker = _STYLES.get(own) or _THRESHOLD_STYLES[thresholds.index(own) % len(_THRESHOLD_STYLES)]
    return {"color": colour, "marker": marker, "ls": "", "ms": 4.5, "mfc": "white" if own == method else colour}


def _page(simulation: Simulation, title: str, panels: int, columns: int, width: float) -> tuple[Figure, list[Axes]]:
    rows = math.ceil(panels / columns)
    keys = [Line2D([], [], label=method, **_style(simulation, method)) for method in simulation.methods]
    size = (max(width * min(columns, panels), 8), 2.7 * rows + 0.8 + 0.25 * math.ceil(len(keys) / 4))
    figure = Figure(figsize=size, layout="constrained")
    figure.suptitle(f"{title}\nSynthetic data, {simulation.repeats:,} repeats")
    figure.legend(handles=keys, loc="outside lower center", ncols=min(len(keys), 4), frameon=False)
    return figure, [figure.add_subplot(rows, min(columns, panels), place + 1) for place in range(panels)]


def _per_scenario(simulation: Simulation, draw: Callable[[Axes, Simulation, str], None], title: str) -> Figure:
    figure, panels = _page(simulation, title, len(simulation.scenarios), 3, 3.4)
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
    _points(
        axes, simulation, _estimates(simulation, name), lambda cell: (cell.bias, cell.error_low, cell.error_high), 0
    )
    axes.set(xlabel="Quantile of event time", ylabel="Bias in survival (points)")


def _coverage(axes: Axes, simulation: Simulation, name: str) -> None:
    _points(
        axes, simulation, _estimates(simulation, name), lambda cell: _rate(cell.coverage, cell.finished), CONFIDENCE
    )
    axes.set(xlabel="Quantile of event time", ylabel="Coverage (%)")
    axes.set_ylim(min(axes.get_ylim()[0], 90), 100.3)


def _rejection(axes: Axes, simulation: Simulation, groups: Groups) -> None:
    null = next(iter(groups.values()))[0].hazard_ratio == 1
    _points(
        axes, simulation, groups, lambda cell: _rate(cell.rejection, cell.finished), 1 - CONFIDENCE if null else None
    )
    axes.set_ylabel("Type I error (%)" if null else "Power (%)")
    axes.set_ylim(0, max(axes.get_ylim()[1], 10) if null else 103)


def _rate(rate: float, repeats: int) -> tuple[float, float, float]:
    """With two Monte Carlo standard errors either side."""
    reach = 2 * math.sqrt(rate * (1 - rate) / repeats)
    return rate, max(rate - reach, 0), min(rate + reach, 1)


def _points(
    axes: Axes,
    simulation: Simulation,
    groups: Groups,
    measure: Callable[[Cell], Sequence[float]],
    nominal: float | None,
) -> None:
    methods = simulation.methods
    for place, method in enumerate(methods):
        found = [(x, cell) for x, cells in enumerate(groups.values()) for cell in cells if cell.method == method]
        if not found:
            continue
        shift, style = min(0.17, 0.75 / len(methods)) * (place - (len(methods) - 1) / 2), _style(simulation, method)
        at = [x + shift for x, _ in found]
        value, low, high = 100 * np.array([measure(cell) for _, cell in found]).T
        axes.vlines(at, low, high, color=style["color"], linewidth=1)
        axes.plot(at, value, **style)
    if nominal is not None:
        axes.axhline(100 * nominal, color="0.55", linestyle="--", linewidth=0.8, zorder=0)
    axes.set_xticks(range(len(groups)), list(groups))
    axes.set_xlim(-0.5, len(groups) - 0.5)
    axes.spines[["top", "right"]].set_visible(False)
