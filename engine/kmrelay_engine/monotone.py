"""Monotone cubic interpolation (PCHIP).

The tests hold it equal to SciPy's, whose import alone would take a fifth of a million-patient study.
"""

import numpy as np

from kmrelay_engine.arrays import Floats, ratio


def interpolate(knots: Floats, values: Floats, at: Floats) -> Floats:
    """Evaluate non-decreasing rows of `values`, given at the increasing `knots`, at points within their range."""
    widths = np.diff(knots)
    rises = np.diff(values)
    slopes = _slopes(widths, rises / widths)
    piece = np.searchsorted(knots[1:-1], at, side="right")
    x = (at - knots[piece]) / widths[piece]
    left, right = slopes[:, :-1] * widths, slopes[:, 1:] * widths
    square, cube = 3 * rises - 2 * left - right, left + right - 2 * rises
    curve: Floats = values[:, piece] + x * (left[:, piece] + x * (square[:, piece] + x * cube[:, piece]))
    return curve


def _slopes(widths: Floats, secants: Floats) -> Floats:
    """Weighted harmonic means of the neighbouring secants, which cannot overshoot; three-point slopes at the ends."""
    if len(widths) == 1:
        return np.repeat(secants, 2, axis=1)
    before, after = secants[:, :-1], secants[:, 1:]
    near, far = 2 * widths[1:] + widths[:-1], widths[1:] + 2 * widths[:-1]
    inner = ratio((near + far) * before * after, near * after + far * before)
    first, last = (
        np.maximum(secants[:, end] + (secants[:, end] - secants[:, nxt]) * widths[end] / (widths[end] + widths[nxt]), 0)
        for end, nxt in ((0, 1), (-1, -2))
    )
    return np.column_stack([first, inner, last])
