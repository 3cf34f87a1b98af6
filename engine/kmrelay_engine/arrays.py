"""Array types, and the one division that survival formulas keep needing."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]
Column = NDArray[Any]
"""One value per patient, in whichever real dtype holds it exactly."""


def ratio(numerator: Floats | float, denominator: Floats) -> Floats:
    """Divide, with 0 where the denominator is not positive: a step with nobody at risk adds nothing."""
    out = np.zeros(np.broadcast(numerator, denominator).shape)
    np.divide(numerator, denominator, out=out, where=denominator > 0)
    return out


def tail_sums(values: Floats) -> Floats:
    """Sum from each position to the end. Unlike total minus head, it keeps small tails precise and empty ones 0."""
    return np.cumsum(values[..., ::-1], axis=-1)[..., ::-1]
