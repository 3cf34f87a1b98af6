"""From repeats to bias, spread, coverage and rejection rates: the format of simulation.json."""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any, Literal

import msgspec
import numpy as np

from kmrelay.simulation.analyses import ESTIMATED, POOLED, Analysis
from kmrelay.simulation.repeats import CONFIDENCE, Experiment, Outcome, Repeat
from kmrelay.simulation.scenarios import HAZARD_RATIOS, QUANTILES, SCENARIOS
from kmrelay.version import __version__
from kmrelay_engine.arrays import Floats, ratio
from kmrelay_engine.intervals import critical_value

ARMS = ("control", "treated")
TARGETED = "spline"
LIMITS = {"bias": 0.1, "spread": 0.03, "coverage": 0.015, "rejection": 0.015}
VARIANCE_LIMITS = {"type_1_error": 0.01, "coverage": 0.015, "power": 0.0}
NOMINAL_IN = ("B", "C", "D", "E", "F", "H")
"""The scenarios with estimated weights, a right model and many events."""


class Cell(msgspec.Struct, frozen=True):
    """One survival estimate over the repeats. 95% of its errors lie between `error_low` and `error_high`.

    `rejection` is the log-rank test's, so it is the same for all arms and times. The gaps are to the pooled analysis
    with the same variance: bias in its standard deviations, spread as a ratio less 1, the rates as differences, and z
    as a root mean square. All are over the draws in which the study `finished`.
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
    z_gap: float
    variance: str
    finished: int


class Target(msgspec.Struct, frozen=True):
    method: str
    measure: str
    limit: float
    worst: float
    met: bool


class Stops(msgspec.Struct, frozen=True):
    """The draws in which a study ended without a result. An analysis has no cells unless two or more finished."""

    scenario: str
    method: str
    draws: int


class Simulation(msgspec.Struct, frozen=True):
    format: Literal[1]
    version: str
    seed: int
    repeats: int
    targets: tuple[Target, ...]
    cells: tuple[Cell, ...]
    variance_targets: tuple[Target, ...]
    stops: tuple[Stops, ...]

    @property
    def scenarios(self) -> list[str]:
        return list(dict.fromkeys(cell.scenario for cell in self.cells))

    @property
    def methods(self) -> list[str]:
        """Those that differ only in variance are neighbours."""
        names = list(dict.fromkeys(cell.method for cell in self.cells))
        families = list(map(family, names))
        return sorted(names, key=lambda name: families.index(family(name)))

    def select(self, **wanted: object) -> list[Cell]:
        return [cell for cell in self.cells if all(getattr(cell, key) == value for key, value in wanted.items())]


def family(method: str) -> str:
    return method.partition("+")[0]


def summarise(experiment: Experiment, repeats: Sequence[Repeat]) -> Simulation:
    cells: list[Cell] = []
    stops = []
    for place, name in enumerate(experiment.scenarios):
        draws = repeats[place * experiment.repeats : (place + 1) * experiment.repeats]
        for analysis in experiment.analyses(name):
            finished = [draw for draw in draws if analysis in draw]
            if len(finished) < len(draws):
                stops.append(Stops(name, analysis.name, len(draws) - len(finished)))
            if len(finished) > 1:
                cells += _cells(name, analysis, finished)
    return Simulation(
        format=1,
        version=__version__,
        seed=experiment.seed,
        repeats=experiment.repeats,
        targets=tuple(_targets(cells)),
        cells=tuple(cells),
        variance_targets=tuple(_variance_targets(cells)),
        stops=tuple(stops),
    )


def worst_gap(cells: Sequence[Cell], measure: str) -> float:
    return float(max(abs(getattr(cell, f"{measure}_gap")) for cell in cells))


def _targets(cells: Sequence[Cell]) -> Iterator[Target]:
    if judged := [cell for cell in cells if cell.method == TARGETED]:
        for measure, limit in LIMITS.items():
            yield _target(TARGETED, measure, limit, worst_gap(judged, measure))


def _variance_targets(cells: Sequence[Cell]) -> Iterator[Target]:
    """How far the rates lie from the nominal ones, and how far power falls short of pooling with known weights."""
    known = {(cell.scenario, cell.hazard_ratio): cell.rejection for cell in cells if cell.method == POOLED}
    judged = [cell for cell in cells if cell.variance == ESTIMATED and cell.scenario in NOMINAL_IN]
    for method in dict.fromkeys(cell.method for cell in judged):
        own = [cell for cell in judged if cell.method == method]
        gaps = {
            "type_1_error": [abs(cell.rejection - (1 - CONFIDENCE)) for cell in own if cell.hazard_ratio == 1],
            "coverage": [abs(cell.coverage - CONFIDENCE) for cell in own],
            "power": [known[c.scenario, c.hazard_ratio] - c.rejection for c in own if c.hazard_ratio != 1],
        }
        for measure, limit in VARIANCE_LIMITS.items():
            yield _target(method, measure, limit, round(max(0.0, *gaps[measure]), 10))


def _target(method: str, measure: str, limit: float, worst: float) -> Target:
    return Target(method, measure, limit, worst, worst <= limit)


class _Measures:
    """Each is [hazard ratio, arm, landmark], or can be broadcast to it. `z` and `errors` have the draws first."""

    def __init__(self, outcomes: Sequence[Outcome], truth: Floats) -> None:
        estimate, lower, upper = np.moveaxis(np.array([outcome.survival for outcome in outcomes]), -2, 0)
        self.errors, self.z = estimate - truth, np.array([outcome.z for outcome in outcomes])[..., None, None]
        self.bias, self.spread = self.errors.mean(axis=0), self.errors.std(axis=0, ddof=1)
        self.coverage = np.mean((lower <= truth) & (truth <= upper), axis=0)
        self.rejection = np.mean(np.abs(self.z) > critical_value(CONFIDENCE), axis=0)


def _cells(name: str, analysis: Analysis, draws: Sequence[Repeat]) -> Iterator[Cell]:
    scenario = SCENARIOS[name]
    steps = scenario.landmark_steps
    truth = np.array([[scenario.survival(effect)[steps] for effect in (1.0, treated)] for treated in HAZARD_RATIOS])
    own, pooled = (_Measures([draw[each] for draw in draws], truth) for each in (analysis, analysis.reference))
    measures = np.broadcast_arrays(
        scenario.grid.times[steps],
        truth,
        own.bias,
        *np.quantile(own.errors, [0.025, 0.975], axis=0),
        own.spread,
        own.coverage,
        own.rejection,
        ratio(own.bias - pooled.bias, pooled.spread),
        ratio(own.spread - pooled.spread, pooled.spread),
        own.coverage - pooled.coverage,
        own.rejection - pooled.rejection,
        np.sqrt(np.mean((own.z - pooled.z) ** 2, axis=0)),
    )
    rows = (np.stack(measures, axis=-1).round(10) + 0.0).reshape(-1, len(measures)).tolist()
    for labels, row in zip(product(HAZARD_RATIOS, ARMS, QUANTILES), rows, strict=True):
        values: list[Any] = [name, analysis.name, *labels, *row, analysis.variance, len(draws)]
        yield Cell(*values)
