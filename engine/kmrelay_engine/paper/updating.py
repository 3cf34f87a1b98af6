"""Algorithm 1 at one site: shift the curves by each batch's influence values, and refit the splines each time."""

from dataclasses import replace

import numpy as np

from kmrelay_engine.arrays import Floats
from kmrelay_engine.cohort import CENSORED, EVENT, Cohort
from kmrelay_engine.paper import knots
from kmrelay_engine.paper.basis import nodes
from kmrelay_engine.paper.batches import Batch, batches
from kmrelay_engine.paper.curves import PaperCurves, Setup, life_tables
from kmrelay_engine.paper.influence import add_influence
from kmrelay_engine.paper.links import LINKS
from kmrelay_engine.paper.regression import refit
from kmrelay_engine.tables import tabulate

_THIN = 0.1  # a batch that is over this share of a risk set's survivors is no small perturbation of it
_TINY = 1e-300


def update(curves: PaperCurves, cohort: Cohort, weights: Floats | None, setup: Setup) -> PaperCurves:
    """Take in one site's patients."""
    if not len(cohort):
        return curves
    own = tabulate(cohort, setup.grid, setup.n_arms, weights)
    curves = _grown(curves, own, curves.totals[0].sum() + len(cohort), setup)
    link, at = LINKS[setup.link], nodes(curves.basis, setup.grid.last, setup.landmark_steps)
    coefficients, totals = curves.coefficients, curves.totals[..., None]
    for batch in batches(cohort, weights, curves.totals[0], at.steps, setup):
        shifted = shift(link.share(coefficients @ at.design), totals, batch)
        totals = totals + batch.total
        coefficients = refit(coefficients, shifted, totals[0], at, link)
    curves = replace(curves, totals=totals[..., 0], coefficients=coefficients)
    return add_influence(curves, own, setup)


def shift(shares: Floats, totals: Floats, batch: Batch) -> Floats:
    """Survival and the share still followed, at the nodes, after one batch.

    The published step is S + Σwψ / n, where ψ(t) = −S(t) Σ (event − at risk · h) / (Y (1 − h)) over the nodes up to t,
    and n is the mean of the running totals through the batch. The sum is over the curve's own drops, so it is as
    accurate under a steep hazard as under a flat one.

    That step is a linearisation, and overshoots without bound as a risk set empties. At such nodes the hazard is
    averaged exactly. For an arm with no patients yet this gives the Kaplan-Meier curve that the algorithm starts from.
    """
    before = np.ones_like(shares)
    before[..., 1:] = shares[..., :-1]
    surviving, held = shares[0] / before[0], totals * before[1]
    excess = batch.events - batch.at_risk * (1 - surviving)
    thin = batch.at_risk > _THIN * held * np.minimum(surviving, 1)
    mean_total = totals + batch.total * (1 + 1 / np.maximum(batch.total[0], 1)) / 2
    change = excess / (np.where(thin, held + batch.at_risk, mean_total * before[1] * surviving) + _TINY)
    exact = change * thin
    # Where nobody has been at risk, a drop in the spline is no evidence of any hazard.
    factors = np.where(held + batch.at_risk > 0, surviving - exact, 1)
    shifted = np.empty_like(shares)
    shifted[0] = np.cumprod(factors, axis=-1) * (1 - np.cumsum(change - exact, axis=-1))
    shifted[1] = (totals * shares[1] + batch.followed) / (totals + batch.total + _TINY)
    return shifted


def _grown(curves: PaperCurves, own: Floats, patients: float, setup: Setup) -> PaperCurves:
    """The same curves, on a basis that suits the patients so far and this site's together."""
    earlier, started = life_tables(curves, setup, weighted=False), curves.totals.any()
    both = earlier.sums + own[0]
    progress = knots.progress(both[:, EVENT], both[:, CENSORED])
    basis = knots.grow(curves.basis if started else None, progress, patients, setup.most_knots, setup.highest_degree)
    if basis == curves.basis:
        return curves
    link, at = LINKS[setup.link], nodes(basis, setup.grid.last, setup.landmark_steps)
    predictor = curves.basis.evaluate(curves.coefficients, at.steps)
    start = predictor @ np.linalg.pinv(at.design, rcond=1e-6)  # already the answer, unless the degree has risen
    coefficients = refit(start, link.share(predictor), curves.totals[0, :, None], at, link)
    return replace(curves, basis=basis, coefficients=coefficients)
