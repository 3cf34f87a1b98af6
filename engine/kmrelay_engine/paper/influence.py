"""The paper's inference: from the final splines without weights, and from running sums of squares with them."""

from dataclasses import replace

import numpy as np

from kmrelay_engine import bands, cox, statistics
from kmrelay_engine.arrays import Floats, ratio
from kmrelay_engine.cohort import CENSORED, EVENT
from kmrelay_engine.inference import Curve, Estimates, LogRank
from kmrelay_engine.intervals import Joint
from kmrelay_engine.paper.curves import InfluenceSums, PaperCurves, Setup, life_tables
from kmrelay_engine.tables import LifeTables, analysis_of
from kmrelay_engine.vectors import add

_FLOOR = 1e-9  # patients whose ψ is still 0 must leave a trace of their weights, for the final rescaling
_EXITS = [EVENT, CENSORED]


def add_influence(curves: PaperCurves, own: Floats, setup: Setup) -> PaperCurves:
    """Add a site's squared influence values, taken at the curves that already include its patients.

    `own` is its table [power, arm, kind, step].
    """
    if curves.influence is None:
        return curves
    tables, totals = life_tables(curves, setup, weighted=True), curves.totals[1]
    # Smoothing can leave less at risk than the site itself has, and ψ divides by it.
    at_risk = ratio(np.maximum(tables.at_risk, analysis_of(own, weighted=True).at_risk), totals[:, None])
    shares = replace(tables, at_risk=at_risk)
    landmarks = np.stack([_landmark_squares(shares, sums, setup) for sums in own[1:]], axis=-1)
    # Weights make the arms equally large in the end, whatever they are so far. An arm yet to come mirrors the other.
    arms = [arm if totals[arm] else 1 - arm for arm in (0, 1)]
    squares = _logrank_squares((at_risk * tables.hazards[:, 0])[arms], at_risk[arms])
    logrank = np.einsum("paks,aks->akp", own[1:, :, _EXITS], squares + _FLOOR)
    return replace(curves, influence=add(curves.influence, InfluenceSums(landmarks, logrank)))


def _landmark_squares(shares: LifeTables, sums: Floats, setup: Setup) -> Floats:
    """[arm, landmark]: ψ² for survival, times `sums` [arm, kind, step], over all patients."""
    errors = bands.survival_errors(replace(shares, squares=sums))[:, setup.landmark_steps]
    squares: Floats = errors**2 + _FLOOR * sums.sum(axis=(1, 2))[:, None]
    return squares


def estimate(curves: PaperCurves, setup: Setup, weighted: bool) -> Estimates:
    tables = life_tables(curves, setup, weighted)
    survival, errors = statistics.survival_curves(tables), bands.survival_errors(tables)
    if weighted and curves.influence:
        inflation = np.full_like(errors, np.nan)
        inflation[:, setup.landmark_steps] = _inflation(curves.influence.landmarks)
        errors = errors * np.sqrt(inflation)
    return Estimates(
        curves=tuple(map(Curve, survival, errors, 1 - survival, errors, tables.at_risk)),
        risks={step: Joint(1 - survival[:, step], np.diag(errors[:, step] ** 2)) for step in setup.landmark_steps},
        logrank=_logrank(curves, tables, weighted) if setup.n_arms == 2 else None,
    )


def _logrank(curves: PaperCurves, tables: LifeTables, weighted: bool) -> LogRank:
    null = cox.null_model(tables)
    covariance = cox.hypergeometric_covariance(null)
    if weighted and curves.influence:
        squares = tables.sums[:, _EXITS] * _logrank_squares(tables.events, tables.at_risk)
        variance = float(np.sum(squares.sum(axis=-1) * _inflation(curves.influence.logrank)))
        # The splines are good to a fraction of a patient, so a smaller spread than that is only their own error.
        comparable = variance > (ratio(curves.totals[1], curves.totals[0]).min() / 10) ** 2
        covariance = variance * comparable * np.array([[1.0, -1.0], [-1.0, 1.0]])
    return LogRank(Joint(null.score(), covariance), tables.events.sum(axis=1), null.information())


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
