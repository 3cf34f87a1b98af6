"""Invert information matrices whose terms may be constant, collinear or in very different units."""

import numpy as np

from kmrelay_engine.arrays import Bools, Floats

_ROUNDING = 1e-13  # well above the relative error of a sum over patients


def estimable(information: Floats, noise: Floats | None = None) -> Bools:
    """Which terms add something to those before them. The rest are constant, absent or collinear.

    What the earlier terms leave unexplained must exceed its rounding error, which grows where it is a small
    difference of large terms, as a duration is of two dates. `noise` bounds the entries' errors, if sites rounded them.
    """
    diagonal = np.diag(information)
    kept: Bools = diagonal > 1e-300
    scale = np.sqrt(np.where(kept, diagonal, 1.0))
    left = information / scale / scale[:, None]
    error = np.full_like(left, _ROUNDING) + (0 if noise is None else noise / scale / scale[:, None])
    if _is_well_conditioned(left[kept][:, kept], error.max(initial=0)):
        return kept
    residuals = np.eye(len(left))  # per term, what is left of it as a combination of the terms
    for term in range(len(left)):
        sizes = np.abs(residuals[term])
        kept[term] &= left[term, term] > sizes @ error @ sizes
        if kept[term]:
            residuals -= np.outer(left[term] / left[term, term], residuals[term])
            left -= np.outer(left[term], left[term]) / left[term, term]
    return kept


def _is_well_conditioned(correlations: Floats, error: float) -> bool:
    """The usual case, in which no term comes near its rounding error, and none need be tried."""
    finite = len(correlations) and np.isfinite(correlations).all()
    return bool(finite and np.linalg.eigvalsh(correlations)[0] > 4 * len(correlations) * error + 1e-9)


def covariance(information: Floats) -> Floats:
    """The inverse over the estimable terms, and 0 for the rest. Scaling first makes it indifferent to units."""
    kept = estimable(information)
    block, scale = np.ix_(kept, kept), np.sqrt(np.diag(information)[kept])
    inverse = np.zeros_like(information)
    inverse[block] = np.linalg.inv(information[block] / scale / scale[:, None]) / scale / scale[:, None]
    return inverse


def restricted(information: Floats, kept: Bools) -> Floats:
    """The information with 0 for every term that is not kept."""
    return information * kept * kept[:, None]
