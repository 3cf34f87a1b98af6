"""From repeats to bias, spread, coverage and rejection rates: the format of simulation.json."""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import Literal

import msgspec
import numpy as np

from kmrelay.simulation.repeats import CONFIDENCE, Design, Repeat
from kmrelay.simulation.scenarios import HAZARD_RATIOS, QUANTILES, SCENARIOS
from kmrelay.version import __version__
from kmrelay_engine.arrays import ratio
from kmrelay_engine.intervals import critical_value

ARMS = ("control", "treated")
TARGETED = "spline"
LIMITS = {"bias": 0.1, "spread": 0.03, "coverage": 0.015, "rejection": 0.015}


class Cell(msgspec.Struct, frozen=True):
    """One survival estimate over the repeats. 95% of its errors lie between `error_low` and `error_high`.

    `rejection` is the log-rank test's, so it is the same for all arms and times. The gaps are to the pooled analysis:
    bias in its standard deviations, spread as a ratio less 1, and the rates as differences.
    """

    scenario: str
    method: str
    hazard_ratio: float
    arm: str
    quantile: float
    time: float
    truth: float
    bias: float
    error_low: float
    error_high: float
    spread: float
    coverage: float
    rejection: float
    bias_gap: float
    spread_gap: float
    coverage_gap: float
    rejection_gap: float


class Target(msgspec.Struct, frozen=True):
    method: str
    measure: str
    limit: float
    worst: float
    met: bool


class Simulation(msgspec.Struct, frozen=True):
    format: Literal[1]
    version: str
    seed: int
    repeats: int
    targets: tuple[Target, ...]
    cells: tuple[Cell, ...]

    @property
    def scenarios(self) -> list[str]:
        return list(dict.fromkeys(cell.scenario for cell in self.cells))

    @property
    def methods(self) -> list[str]:
        return list(dict.fromkeys(cell.method for cell in self.cells))

    def select(self, **wanted: object) -> list[Cell]:
        return [cell for cell in self.cells if all(getattr(cell, key) == value for key, value in wanted.items())]


def summarise(design: Design, repeats: Sequence[Repeat]) -> Simulation:
    cells = tuple(
        cell
        for place, name in enumerate(design.scenarios)
        for cell in _cells(name, design.analyses, repeats[place * design.repeats : (place + 1) * design.repeats])
    )
    targets = []
    if judged := [cell for cell in cells if cell.method == TARGETED]:
        for measure, limit in LIMITS.items():
            worst = worst_gap(judged, measure)
            targets.append(Target(TARGETED, measure, limit, worst, worst <= limit))
    return Simulation(1, __version__, design.seed, design.repeats, tuple(targets), cells)


def worst_gap(cells: Sequence[Cell], measure: str) -> float:
    return float(max(abs(getattr(cell, f"{measure}_gap")) for cell in cells))


def _cells(name: str, analyses: Sequence[str], repeats: Sequence[Repeat]) -> Iterator[Cell]:
    scenario = SCENARIOS[name]
    steps = scenario.landmark_steps
    truth = np.array([[scenario.survival(effect)[steps] for effect in (1.0, treated)] for treated in HAZARD_RATIOS])
    estimate, lower, upper = np.moveaxis(np.array([repeat.survival for repeat in repeats]), -2, 0)
    errors = estimate - truth
    bias, spread = errors.mean(axis=0), errors.std(axis=0, ddof=1)
    coverage = np.mean((lower <= truth) & (truth <= upper), axis=0)
    rejection = np.mean([np.abs(repeat.z) > critical_value(CONFIDENCE) for repeat in repeats], axis=0)[..., None, None]
    measures = np.broadcast_arrays(
        scenario.grid.times[steps],
        truth,
        bias,
        *np.quantile(errors, [0.025, 0.975], axis=0),
        spread,
        coverage,
        rejection,
        ratio(bias - bias[0], spread[0]),
        ratio(spread - spread[0], spread[0]),
        coverage - coverage[0],
        rejection - rejection[0],
    )
    rows = (np.stack(measures, axis=-1).round(10) + 0.0).reshape(-1, len(measures)).tolist()
    for labels, row in zip(product(analyses, HAZARD_RATIOS, ARMS, QUANTILES), rows, strict=True):
        yield Cell(name, *labels, *row)
