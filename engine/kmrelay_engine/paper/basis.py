"""B-splines in log time, and the steps at which they are fitted.

A Weibull curve is a straight line in log time on the cloglog scale, so a steep start needs no special care.
Step 0 has no logarithm, and gets a coefficient of its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kmrelay_engine.arrays import Floats, Ints

_NODES_PER_INTERVAL = 5
_LANDMARK_EMPHASIS = 100.0


@dataclass(frozen=True)
class Basis:
    """`knots` are steps, from 1 to the last."""

    knots: tuple[int, ...]
    degree: int

    @property
    def size(self) -> int:
        return len(self.knots) + self.degree

    def evaluate(self, coefficients: Floats, steps: Ints) -> Floats:
        """The last axis goes from coefficients to steps."""
        from scipy.interpolate import BSpline

        padded = np.log(self.knots[:1] * self.degree + self.knots + self.knots[-1:] * self.degree)
        rows = coefficients.reshape(-1, self.size)
        values = BSpline.construct_fast(padded, rows[:, 1:].T.copy(), self.degree)(np.log(np.maximum(steps, 1)))
        return np.where(steps == 0, rows[:, :1], values.T).reshape(*coefficients.shape[:-1], len(steps))


@dataclass(frozen=True)
class Nodes:
    """The steps at which curves are shifted and refitted. `design` is coefficients by nodes.

    `emphasis` is a node's weight in the regression. Landmarks get more, since the curve is reported there, and so
    does the horizon, where an error would go straight into the log-rank test's count of events.
    """

    steps: Ints
    design: Floats
    emphasis: Floats


def nodes(basis: Basis, last: int, landmark_steps: Sequence[int]) -> Nodes:
    """Nodes follow the knots, so they are dense wherever the curves fall fast."""
    knots = np.array(basis.knots)
    roots = np.linspace(np.sqrt(knots[:-1]), np.sqrt(knots[1:]), _NODES_PER_INTERVAL + 1)
    between = np.minimum(np.rint(roots**2), last).astype(np.intp)
    # The first interval can be long in log time, and the spline would swing freely wherever it has no node.
    ladder = np.rint(np.exp(np.arange(0, np.log(knots[1]), 0.5))).astype(np.intp)
    steps = np.unique(np.concatenate([[0], between.ravel(), np.minimum(ladder, last), landmark_steps]))
    emphasis = np.ones(len(steps))
    emphasis[np.searchsorted(steps, [*landmark_steps, last])] = _LANDMARK_EMPHASIS
    return Nodes(steps, basis.evaluate(np.eye(basis.size), steps), emphasis)
