"""The paper's inference: from the final splines without weights, and from running sums of squares with them."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kmrelay_engine import inference
from kmrelay_engine.arrays import Floats, ratio
from kmrelay_engine.inference import Estimates
from kmrelay_engine.paper.curves import InfluenceSums, PaperCurves, Setup, life_tables
from kmrelay_engine.tables import LifeTable, Tally

_FLOOR = 1e-9  # patients whose ψ is still 0 must leave a trace of their weights, for the final rescaling


def add_influence(curves: PaperCurves, own: Sequence[Tally], setup: Setup) -> PaperCurves:
    """Add a site's squared influence values, taken at the curves that already include its patients."""
    if curves.influence is None:
        return curves
    tables = []
    for fitted, tally in zip(life_tables(curves, setup, weighted=True), own, strict=True):
        # Smoothing can leave less at risk than the site itself has, and ψ divides by it.
        at_risk = np.maximum(fitted.at_risk, tally.at_risk[1])
        tables.append(
            LifeTable(ratio(fitted.events, fitted.at_risk) * at_risk, at_risk, tally.events[2], tally.censored[2])
        )
    totals = curves.totals[1]
    spread = np.array([inference.kaplan_meier(table).se[setup.landmark_steps] for table in tables]) * totals[:, None]
    # Weights make the arms equally large in the end, whatever they are so far. An arm yet to come mirrors the other.
    arms = [arm if totals[arm] else 1 - arm for arm in (0, 1)]
    events = ratio(np.array([tables[arm].events for arm in arms]), totals[arms, None])
    at_risk = ratio(np.array([tables[arm].at_risk for arm in arms]), totals[arms, None])
    exits = np.array([[tally.events[1:], tally.censored[1:]] for tally in own])
    logrank = np.sum(exits * (_logrank_squares(events, at_risk)[:, :, None] + _FLOOR), axis=-1)
    sums = InfluenceSums(curves.influence.landmarks + spread**2, curves.influence.logrank + logrank)
    return replace(curves, influence=sums)


def estimate(curves: PaperCurves, setup: Setup, weighted: bool) -> Estimates:
    tables = life_tables(curves, setup, weighted)
    fitted = [inference.kaplan_meier(table) for table in tables]
    test = inference.logrank(tables[0], tables[1], weighted) if len(tables) == 2 else None
    if weighted and curves.influence and test:
        se = np.full((2, setup.grid.last + 1), np.nan)
        se[:, setup.landmark_steps] = ratio(np.sqrt(curves.influence.landmarks), curves.totals[1, :, None])
        fitted = [
            replace(curve, se=row * ((curve.survival > 0) & (curve.survival < 1)))
            for curve, row in zip(fitted, se, strict=True)
        ]
        variance = _logrank_variance(tables, curves.influence)
        # The splines are good to a fraction of a patient, so a smaller spread than that is only their own error.
        comparable = test.z is not None and variance > (ratio(curves.totals[1], curves.totals[0]).min() / 10) ** 2
        test = replace(test, z=(test.observed[1] - test.expected[1]) / math.sqrt(variance) if comparable else None)
    return Estimates(curves=tuple(fitted), restricted_means=None, logrank=test, log_hazard_ratio=None)


def _logrank_squares(events: Floats, at_risk: Floats) -> Floats:
    """ψ² for the log-rank score, by arm, outcome (event, then censored) and the step at which a patient leaves."""
    other_share = ratio(at_risk[::-1], at_risk.sum(axis=0))
    compensator = np.cumsum(other_share * ratio(events.sum(axis=0), at_risk.sum(axis=0)), axis=1)
    return np.square(np.stack([other_share - compensator, compensator], axis=1), dtype=np.float64)


def _logrank_variance(tables: Sequence[LifeTable], sums: InfluenceSums) -> float:
    """Σ w²ψ², rescaled by how far Σ wψ² has moved between the curves on the way and the final ones.

    The factor is near 1 when sites are alike. Without it, early sites that hold mostly one arm would mislead the test.
    """
    exits = np.array([[table.events, table.squared_censored] for table in tables])
    final = np.sum(exits * _logrank_squares(exits[:, 0], np.array([table.at_risk for table in tables])), axis=-1)
    return float(np.sum(final * ratio(sums.logrank[..., 1], sums.logrank[..., 0])))
