"""Merge periods until each holds no patient, or at least `least` of them."""

from collections.abc import Collection, Sequence

import numpy as np

from kmrelay_engine.arrays import Bools, Floats
from kmrelay_engine.cohort import CENSORED, ENTERED
from kmrelay_engine.periods import Layout, Periods

_LANDMARK, _SPIKE = 1e3, 1e6  # what an end is worth, against 1 for any other


def is_small(counts: Floats, least: int) -> Bools:
    small: Bools = (counts > 0.5) & (counts < least - 0.5)
    return small


def merge(
    counts: Floats,
    kinds: Sequence[int],
    ladder: Sequence[int],
    landmarks: Collection[int],
    least: int,
    within: Layout | None = None,
) -> list[Layout]:
    """A layout per group, from head counts [group, arm, kind, period on the ladder]. No total may be small.

    The groups share their ends, which are among those of `within`, so subtracting them shows nothing small either.
    Landmarks are given up last.
    """
    steps, layouts = np.array(ladder), []
    for arm in range(counts.shape[1]):
        # With delayed entry, the entries up to an end less the exits would give the risk set there.
        balance = np.where(np.array(kinds) == ENTERED, 1.0, -1.0) @ np.cumsum(counts[:, arm], axis=-1)
        safe = ~is_small(balance, least).any(axis=0) if ENTERED in kinds else np.ones(len(steps), bool)
        row = []
        for place, kind in enumerate(kinds):
            worth = np.where(np.isin(steps, list(landmarks)), _LANDMARK, 1.0)
            if kind in (CENSORED, ENTERED):
                worth[-2 if kind == CENSORED else 0] = _SPIKE
            allowed = safe & (np.isin(steps, within[arm][place].ends) if within else True)
            ends = _best_ends(counts[:, arm, place], worth * allowed, least)
            row.append(
                [Periods(tuple(steps[ends].tolist()), _spike(own, ends, kind, least)) for own in counts[:, arm, place]]
            )
        layouts.append(row)
    return [tuple(tuple(shared[group] for shared in row) for row in layouts) for group in range(len(counts))]


def _best_ends(counts: Floats, worth: Floats, least: int) -> list[int]:
    """The most valuable ends that leave no group's count [group, period] small. Ties go to the most even periods."""
    gone = np.hstack([np.zeros((len(counts), 1)), np.cumsum(counts, axis=1)])
    best, previous = np.append(0.0, np.full(len(worth), -np.inf)), np.zeros(len(worth) + 1, np.intp)
    for end in range(1, len(best)):
        if worth[end - 1] or end == len(worth):
            held = gone[:, end, None] - gone[:, :end]
            unevenness = (held.sum(axis=0) / max(gone[:, -1].sum(), 1)) ** 2 / 2
            scores = np.where(is_small(held, least).any(axis=0), -np.inf, best[:end] - unevenness)
            best[end], previous[end] = scores.max() + worth[end - 1], scores.argmax()
    chain = [len(worth)]
    while chain[-1]:
        chain.append(int(previous[chain[-1]]))
    chain.reverse()
    # An end between two empty periods says nothing, unless it is a landmark.
    return [
        end - 1
        for start, end, following in zip(chain, chain[1:], [*chain[2:], None], strict=False)
        if following is None or worth[end - 1] > 1 or (gone[:, following] > gone[:, start]).any()
    ]


def _spike(counts: Floats, ends: list[int], kind: int, least: int) -> float:
    """Sites and readers see this share, so it may tell them which side of a merged period was too small, but not its
    size.
    """
    if kind not in (CENSORED, ENTERED):
        return 1.0
    period = counts[ends[-2] + 1 if len(ends) > 1 else 0 :] if kind == CENSORED else counts[: ends[0] + 1][::-1]
    total = float(period.sum())
    if len(period) == 1 or not total:
        return 1.0
    if total < 2 * least:
        return 0.5
    if period[-1] < least:
        return least / 2 / total
    rest = total - float(period[-1])
    return 1 - (least / 2 if rest < least else rest // least * least) / total
