"""Under `min_cell`, the multiples to which a site rounds its sums. All sites share them, so none tells of one site."""

import numpy as np

from kmrelay_engine import rounding
from kmrelay_engine.arrays import Floats
from kmrelay_engine.propensity import Likelihood
from kmrelay_protocol.sums.kind import Pass

_DENSE = 2.0**-15  # sums over hundreds of patients cannot be searched, and a year and its square need the digits


def spreads(current: Pass) -> Floats:
    """Per coefficient."""
    threshold = current.plan.threshold
    assert threshold
    assert threshold.spreads is not None
    return np.tile(threshold.spreads, current.design.n_arms - 1)


def of_matrices(current: Pass) -> Floats:
    """[coefficient, coefficient]: about 1/32 of what an average patient adds to the information."""
    threshold, totals, scale = current.plan.threshold, current.plan.totals, spreads(current)
    assert threshold
    assert totals
    shares = totals.counts.patients / max(totals.counts.patients.sum(), 1)
    unit = rounding.power_of_two((shares * (1 - shares)).min(keepdims=True)) / rounding.WEIGHT_STEPS
    dense = np.isin(np.arange(len(scale)) % len(current.model.terms), threshold.dense)
    return unit * np.outer(scale, scale) * np.where(np.outer(dense, dense), _DENSE, 1)


def rounded_likelihood(current: Pass, sums: Likelihood) -> Likelihood:
    if not current.plan.threshold:
        return sums
    grain = of_matrices(current)
    return Likelihood(
        round(sums.log_likelihood * rounding.WEIGHT_STEPS) / rounding.WEIGHT_STEPS,
        rounding.to_grain(sums.score, grain[0]),
        rounding.to_grain(sums.information, grain),
    )
