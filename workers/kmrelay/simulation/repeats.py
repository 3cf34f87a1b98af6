"""Run the repeats, on as many processes as asked. Each has a seed of its own, so the count changes nothing."""

import multiprocessing
import signal
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import groupby

import numpy as np

from kmrelay.simulation import federated, pooled
from kmrelay.simulation.analyses import ESTIMATED, KNOWN, POOLED, VARIANCES, Analysis, study_design
from kmrelay.simulation.pooled import Answer
from kmrelay.simulation.scenarios import SCENARIOS
from kmrelay_engine import intervals
from kmrelay_engine.arrays import Floats
from kmrelay_engine.cohort import Cohort
from kmrelay_protocol.errors import StudyError
from kmrelay_protocol.findings.evidence import Evidence
from kmrelay_protocol.methods import METHODS

CONFIDENCE = 0.95


@dataclass(frozen=True)
class Experiment:
    scenarios: tuple[str, ...]
    methods: tuple[str, ...]
    repeats: int
    seed: int
    variances: tuple[str, ...] = VARIANCES
    min_cells: tuple[int, ...] = ()

    def analyses(self, name: str) -> list[Analysis]:
        """Those that suit a scenario. The first is always the pooled one with known weights."""
        scenario = SCENARIOS[name]
        variances = self.variances if scenario.covariates else (KNOWN,)
        chosen = [Analysis(POOLED), *(Analysis(POOLED, each) for each in variances if each != KNOWN)]
        for method in (each for each in METHODS if each in self.methods):
            if not METHODS[method].is_published:
                chosen += [Analysis(method, each) for each in variances]
            elif not (scenario.site_effects or scenario.competing_values):
                chosen.append(Analysis(method))
        return chosen + [Analysis("masked", each, least) for least in self.min_cells for each in variances]


@dataclass(frozen=True)
class Outcome:
    """By hazard ratio: the log-rank z; then by arm, (estimate, lower, upper) and landmark: 1 − cumulative incidence."""

    z: Floats
    survival: Floats


Repeat = dict[Analysis, Outcome]
"""One draw. An analysis is absent if its study stopped, at any of the hazard ratios."""


def run_repeats(experiment: Experiment, jobs: int) -> Iterator[Repeat]:
    """Scenario after scenario, in order."""
    tasks = [(name, number) for name in experiment.scenarios for number in range(experiment.repeats)]
    work, jobs = partial(run_repeat, experiment), min(jobs, len(tasks))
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


def run_repeat(experiment: Experiment, task: tuple[str, int]) -> Repeat:
    """`task` is the scenario and the draw's number."""
    name, number = task
    cohorts = SCENARIOS[name].draw(np.random.default_rng([experiment.seed, ord(name), number]))
    repeat: Repeat = {}
    for _, family in groupby(experiment.analyses(name), lambda analysis: analysis.family):
        with suppress(StudyError):
            repeat |= {analysis: _outcome(answers) for analysis, answers in _answers(name, list(family), cohorts)}
    return repeat


def _answers(name: str, family: list[Analysis], cohorts: list[Cohort]) -> Iterator[tuple[Analysis, list[Answer]]]:
    """Where it can, one run serves both variances."""
    scenario = SCENARIOS[name]
    if family[0].method == POOLED:
        both = list(pooled.run_each(scenario, cohorts))
        yield from ((analysis, [pair[analysis.variance == ESTIMATED] for pair in both]) for analysis in family)
        return
    runs = list(federated.run_each(study_design(name, family[-1]), cohorts, scenario.sizes))
    for analysis in family[:-1]:
        known = study_design(name, analysis)
        if federated.can_share(known):
            yield analysis, [_answer(federated.with_known_weights(run, known)) for run in runs]
        else:
            yield analysis, list(map(_answer, federated.run_each(known, cohorts, scenario.sizes)))
    yield family[-1], list(map(_answer, runs))


def _answer(evidence: Evidence) -> Answer:
    estimates, steps = evidence.estimates(evidence.design.weighted), list(evidence.design.landmark_steps)
    return Answer(
        z=(estimates.logrank and estimates.logrank.z) or 0.0,
        risks=np.array([curve.incidence[steps] for curve in estimates.curves]),
        errors=np.array([curve.incidence_se[steps] for curve in estimates.curves]),
    )


def _outcome(answers: list[Answer]) -> Outcome:
    survival, errors = 1 - np.array([each.risks for each in answers]), np.array([each.errors for each in answers])
    limits = intervals.confidence_band(survival, errors, CONFIDENCE)
    return Outcome(np.array([each.z for each in answers]), np.stack([survival, *limits], axis=-2))
