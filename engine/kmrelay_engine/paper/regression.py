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
_TOLERANCE = 0.1  # in patients: the second-order term that the last step may leave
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

    for _ in range(_MOST_STEPS):
        predictor = coefficients @ design
        fitted, gap, residual = misfit(predictor)
        # The tangent alone is flat near 0 and 1, and would throw the step far past a target that lies further in.
        weights = np.maximum(link.steepness(fitted) + margin, np.abs(residual) / (np.abs(gap) + 1e-9))
        information = (design * (weights * nodes.emphasis)[..., None, :]) @ design.T + damping
        pull = residual * nodes.emphasis
        step = np.linalg.solve(information, (pull @ design.T)[..., None])[..., 0]
        move = step @ design
        if (weights * move**2 * patients).max() < _TOLERANCE and np.abs(move).max() < 1:
            coefficients = coefficients + step
            break
        length, descent = np.ones_like(step[..., :1]), (pull * move).sum(axis=-1, keepdims=True)
        for _ in range(20):
            left = (misfit(predictor + length * move)[2] * nodes.emphasis * move).sum(axis=-1, keepdims=True)
            overshot = left < -descent / 2 - margin * 1e-6
            if not overshot.any():
                break
            length[overshot] /= 2
        coefficients = coefficients + length * step
    return np.minimum(np.maximum(coefficients, -LARGEST_COEFFICIENT), LARGEST_COEFFICIENT)
