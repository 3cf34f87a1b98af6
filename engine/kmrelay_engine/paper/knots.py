"""Knots at the first site's quantiles; more knots and a higher degree as patients accrue."""

import numpy as np

from kmrelay_engine.arrays import Floats, ratio
from kmrelay_engine.paper.basis import Basis

_FEWEST_KNOTS = 10  # eight quantiles and the two ends
_PATIENTS_PER_KNOT = 200
_PATIENTS_FOR_FULL_DEGREE = 300


def end_knots(last: int) -> tuple[int, int]:
    return 1, max(last, 2)


def progress(events: Floats, censored: Floats) -> Floats:
    """The distribution function, over steps, whose quantiles are the knots. Both arguments are arms by steps.

    Each arm's events count alike, however few. The knots serve the at-risk curves too, so censorings count half as
    much; and time itself a little, for the stretches where only later sites will have patients.
    """
    events, censored = np.cumsum(events[:, 1:], axis=1), np.cumsum(censored[:, 1:], axis=1)
    censored[:, -1] = censored[:, -2:][:, 0]  # reaching the horizon changes no curve
    # With ten patients added below, one or two cannot draw all the knots to themselves.
    shares = ratio(events, events[:, -1:] + 10) + ratio(censored, censored[:, -1:] + 10) / 2
    time = np.sqrt(np.linspace(0, 1, events.shape[1] + 1))
    mixture: Floats = np.append(0, shares.mean(axis=0)) + time / 4
    return mixture.round(9)  # ties must not hang on rounding noise


def grow(basis: Basis | None, progress: Floats, patients: float, most_knots: int, highest_degree: int) -> Basis:
    """The basis for `patients` in all. Knots never move, so the curves so far lose nothing to the new ones."""
    # A site takes at most half of the room left: a later one may follow patients to times that none has reached yet.
    room = (max(len(basis.knots) if basis else 0, _FEWEST_KNOTS) + most_knots + 1) // 2
    wanted = min(_FEWEST_KNOTS + int(patients) // _PATIENTS_PER_KNOT, room, most_knots)
    first, last = end_knots(len(progress) - 1)
    if basis:
        knots = np.array(basis.knots)
    else:
        quantiles = np.searchsorted(progress, np.linspace(progress[1], progress[-1], wanted)[1:-1])
        knots = np.unique(np.concatenate([[first, last], quantiles]))
    while len(knots) < min(wanted, len(progress) - 1):
        held = np.where(np.diff(knots) > 1, np.diff(progress[knots]), -1)
        fullest = int(held.argmax())
        start, end = knots[fullest : fullest + 2]
        median = np.searchsorted(progress, progress[start] + held[fullest] / 2)
        knots = np.insert(knots, fullest + 1, np.clip(median, start + 1, end - 1))
    degree = highest_degree if patients >= _PATIENTS_FOR_FULL_DEGREE else min(highest_degree, 2)
    return Basis(tuple(knots.tolist()), degree)
