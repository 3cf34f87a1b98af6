"""How a site blurs what it adds. An exact sum of a few weights can be searched for the covariates that give it.

Sums are rounded, never single weights: the errors of those would add up over a large study, and bias it.
"""

import numpy as np

from kmrelay_engine.arrays import Floats, ratio

WEIGHT_STEPS = 32


def power_of_two(values: Floats) -> Floats:
    """The power of two at or above each value; 0 for 0. A grain of this kind says little about where it came from."""
    positive = values > 0
    return np.where(positive, np.exp2(np.ceil(np.log2(np.where(positive, values, 1)) - 1e-9)), 0)


def to_grain(values: Floats, grain: Floats | float) -> Floats:
    """The nearest multiples of `grain`; 0 where that is 0."""
    return np.rint(ratio(values, np.asarray(grain, dtype=np.float64))) * grain


def weight_grain(counts: Floats, sums: Floats) -> Floats:
    return power_of_two(ratio(sums, counts)) / WEIGHT_STEPS


def weight_sums(sums: Floats) -> Floats:
    """Round [power, ...]: head counts stay, and each sum of weights goes to a multiple of about 1/32 of its mean
    weight.

    Squares are sent as a rounded measure of unevenness, so that a lone patient's square adds nothing to the weight.
    """
    if len(sums) == 1:
        return sums
    counts, weights, squares = sums
    rounded = to_grain(weights, weight_grain(counts, weights))
    unevenness = to_grain(ratio(squares * counts, weights**2), ratio(1 / WEIGHT_STEPS, counts))
    return np.array([counts, rounded, unevenness * ratio(rounded**2, counts)])


def head_counts(counts: Floats, least: int) -> Floats:
    """Counts along the last axis as multiples of `least`.

    The running total is rounded, so patients only move next door.
    """
    return np.diff(to_grain(np.cumsum(counts, axis=-1), float(least)), prepend=0)
