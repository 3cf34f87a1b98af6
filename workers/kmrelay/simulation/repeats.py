"""Run the repeats, on as many processes as asked. Each has a seed of its own, so the count changes nothing."""

import multiprocessing
import signal
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from kmrelay.simulation import analyses
from kmrelay.simulation.scenarios import SCENARIOS
from kmrelay_engine import inference, intervals
from kmrelay_engine.arrays import Floats
from kmrelay_protocol.parsing import parse_study
from kmrelay_protocol.study import Study

POOLED = "pooled"
CONFIDENCE = 0.95


@dataclass(frozen=True)
class Design:
    scenarios: tuple[str, ...]
    methods: tuple[str, ...]
    repeats: int
    seed: int

    @property
    def analyses(self) -> tuple[str, ...]:
        return (POOLED, *self.methods)


@dataclass(frozen=True)
class Repeat:
    """By analysis and hazard ratio: the log-rank z; then by arm, (estimate, lower, upper) and landmark: survival."""

    z: Floats
    survival: Floats


def run_repeats(design: Design, jobs: int) -> Iterator[Repeat]:
    """Scenario after scenario, in order."""
    tasks = [(name, number) for name in design.scenarios for number in range(design.repeats)]
    work, jobs = partial(_repeat, design), min(jobs, len(tasks))
    if jobs == 1:
        yield from map(work, tasks)
        return
    # Spawned, since the progress bar has a thread. Ctrl-C is the parent's to handle.
    pool = ProcessPoolExecutor(
        jobs, multiprocessing.get_context("spawn"), signal.signal, (signal.SIGINT, signal.SIG_IGN)
    )
    try:
        yield from pool.map(work, tasks)
    finally:
        pool.shutdown(cancel_futures=True)


def _repeat(design: Design, task: tuple[str, int]) -> Repeat:
    name, number = task
    scenario = SCENARIOS[name]
    cohorts = scenario.draw(np.random.default_rng([design.seed, ord(name), number]))
    results = [
        list(analyses.pooled(_study(name, "masked"), cohorts)),
        *(list(analyses.federated(_study(name, method), cohorts, scenario.sizes)) for method in design.methods),
    ]

    def at_landmarks(curve: inference.Curve) -> Floats:
        limits = intervals.confidence_band(curve.survival, curve.se, CONFIDENCE)
        return np.array([curve.survival, *limits])[:, scenario.landmark_steps]

    return Repeat(
        z=np.array([[(result.logrank and result.logrank.z) or 0.0 for result in row] for row in results]),
        survival=np.array([[list(map(at_landmarks, result.curves)) for result in row] for row in results]),
    )


@cache
def _study(name: str, method: str) -> Study:
    """Settings are the defaults, but for batches of 1%: 4 to 20 patients in A to F, near the paper's 5 to 10."""
    scenario = SCENARIOS[name]
    outcome = {
        "time": "time",
        "event": "event",
        "resolution": scenario.resolution,
        "horizon": scenario.horizon,
        "landmarks": scenario.grid.times[scenario.landmark_steps].tolist(),
    }
    return parse_study(
        {
            "name": name,
            "method": method,
            "sites": [f"site-{site}" for site in range(len(scenario.sizes))],
            "outcome": outcome,
            "treatment": {"column": "treated", "arms": [0, 1]},
            **({"paper": {"batch": 0.01}} if method == "paper" else {}),
            **({"propensity": {"numeric": scenario.covariates}} if scenario.covariates else {}),
        }
    )
