"""The paper's inference: from the final splines without weights, and from running sums of squares with them."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kmrelay_engine import inference
from kmrelay_engine.arrays import Floats, ratio
from kmrelay_engine.inference import Estimates
from kmrelay_engine.paper.curves import InfluenceSums, PaperCurves, Setup, life_tables
from kmrelay_engine.sums import add
from kmrelay_engine.tables import LifeTable, Tally

_FLOOR = 1e-9  # patients whose ψ is still 0 must leave a trace of their weights, for the final rescaling


def add_influence(curves: PaperCurves, own: Sequence[Tally], setup: Setup) -> PaperCurves:
    """Add a site's squared influence values, taken at the curves that already include its patients."""
    if curves.influence is None:
        return curves
    tables, totals = life_tables(curves, setup, weighted=True), curves.totals[1]
    # Smoothing can leave less at risk than the site itself has, and ψ divides by it.
    at_risk = np.maximum([table.at_risk for table in tables], [tally.at_risk[1] for tally in own])
    at_risk = ratio(at_risk, totals[:, None])
    events = at_risk * [ratio(table.events, table.at_risk) for table in tables]
    exits = np.array([[tally.events[1:], tally.censored[1:]] for tally in own])
    landmarks = [
        [
            inference.kaplan_meier(LifeTable(events[arm], at_risk[arm], *sums)).se[setup.landmark_steps] ** 2
            + _FLOOR * sums.sum()
            for sums in exits[arm].swapaxes(0, 1)
        ]
        for arm in (0, 1)
    ]
    # Weights make the arms equally large in the end, whatever they are so far. An arm yet to come mirrors the other.
    arms = [arm if totals[arm] else 1 - arm for arm in (0, 1)]
    logrank = np.sum(exits * (_logrank_squares(events[arms], at_risk[arms])[:, :, None] + _FLOOR), axis=-1)
    return replace(curves, influence=add(curves.influence, InfluenceSums(np.swapaxes(landmarks, 1, 2), logrank)))


def estimate(curves: PaperCurves, setup: Setup, weighted: bool) -> Estimates:
    tables = life_tables(curves, setup, weighted)
    fitted = [inference.kaplan_meier(table) for table in tables]
    test = inference.logrank(tables[0], tables[1], weighted) if len(tables) == 2 else None
    if weighted and curves.influence and test:
        inflation = np.full((2, setup.grid.last + 1), np.nan)
        inflation[:, setup.landmark_steps] = _inflation(curves.influence.landmarks)
        fitted = [replace(curve, se=curve.se * np.sqrt(row)) for curve, row in zip(fitted, inflation, strict=True)]
        exits = np.array([[table.events, table.squared_censored] for table in tables])
        squares = exits * _logrank_squares(exits[:, 0], np.array([table.at_risk for table in tables]))
        variance = float(np.sum(squares.sum(axis=-1) * _inflation(curves.influence.logrank)))
        # The splines are good to a fraction of a patient, so a smaller spread than that is only their own error.
        comparable = test.z is not None and variance > (ratio(curves.totals[1], curves.totals[0]).min() / 10) ** 2
        test = replace(test, z=(test.observed[1] - test.expected[1]) / math.sqrt(variance) if comparable else None)
    return Estimates(curves=tuple(fitted), restricted_means=None, logrank=test, log_hazard_ratio=None)


def _inflation(sums: Floats) -> Floats:
    """Σ w²ψ² over Σ wψ², both as summed on the way. The final splines give Σ wψ² afresh, and this multiplies it.

    When sites are alike the two Σ wψ² cancel, which leaves the paper's Σ w²ψ². When they differ in follow-up or in
    their share of each arm, ψ on the way has the wrong scale, and Σ w²ψ² alone can be out by a factor of three.
    """
    return ratio(sums[..., 1], sums[..., 0])


def _logrank_squares(events: Floats, at_risk: Floats) -> Floats:
    """ψ² for the log-rank score, by arm, outcome (event, then censored) and the step at which a patient leaves."""
    other_share = ratio(at_risk[::-1], at_risk.sum(axis=0))
    compensator = np.cumsum(other_share * ratio(events.sum(axis=0), at_risk.sum(axis=0)), axis=1)
    return np.square(np.stack([other_share - compensator, compensator], axis=1), dtype=np.float64)
