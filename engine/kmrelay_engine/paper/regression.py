"""Regression of curves on the spline basis, through a link.

It solves `design · emphasis · (target − fitted) = 0`, which with the logit link is logistic regression. Least squares
on the link scale would be simpler, but averages logarithms, and so loses part of every early event at every refit.
"""

import numpy as np

from kmrelay_engine.arrays import Floats
from kmrelay_engine.paper.basis import Nodes
from kmrelay_engine.paper.links import Link

LARGEST_COEFFICIENT = 1e4
_MARGIN = 1e-3  # in patients: how far targets stay from 0 and 1, where the links are infinite
_TOLERANCE = 0.02  # in patients: how far the last step may land from where its linearisation said
_MOST_STEPS = 50


def refit(coefficients: Floats, targets: Floats, patients: Floats, nodes: Nodes, link: Link) -> Floats:
    """Fit each row of `targets`, starting from that row of `coefficients`. `patients` broadcasts over the rows."""
    design, margin = nodes.design, _MARGIN / np.maximum(patients, 1)
    targets = np.minimum(np.maximum(targets, margin), 1 - margin)
    wanted = link.predictor(targets)
    damping = (margin / 100)[..., None] * np.eye(len(design))  # short grids have fewer nodes than coefficients

    def misfit(predictor: Floats) -> tuple[Floats, Floats, Floats]:
        # The last term holds the spline near the margin where the curve is flat at 0 or 1, and would let it run off.
        fitted, gap = link.share(predictor), wanted - predictor
        return fitted, gap, fitted - targets + margin * gap

    predictor = coefficients @ design
    fitted, gap, residual = misfit(predictor)
    for _ in range(_MOST_STEPS):
        # The tangent alone is flat near 0 and 1, and would throw the step far past a target that lies further in.
        weights = np.maximum(link.steepness(fitted) + margin, np.abs(residual) / (np.abs(gap) + 1e-9))
        information = (design * (weights * nodes.emphasis)[..., None, :]) @ design.T + damping
        pull = residual * nodes.emphasis
        step = np.linalg.solve(information, (pull @ design.T)[..., None])[..., 0]
        move = step @ design
        foreseen = residual - weights * move
        fitted, gap, residual = misfit(predictor + move)
        if (np.abs(residual - foreseen) * patients).max() < _TOLERANCE:
            coefficients = coefficients + step
            break
        allowed = (pull * move).sum(axis=-1) / 2 + margin[..., 0] * 1e-6
        for _ in range(_MOST_STEPS):
            overshot = (residual * nodes.emphasis * move).sum(axis=-1) < -allowed
            if not overshot.any():
                break
            for halved in (step, move, allowed):
                halved[overshot] /= 2
            fitted, gap, residual = misfit(predictor + move)
        coefficients, predictor = coefficients + step, predictor + move
    return np.minimum(np.maximum(coefficients, -LARGEST_COEFFICIENT), LARGEST_COEFFICIENT)
