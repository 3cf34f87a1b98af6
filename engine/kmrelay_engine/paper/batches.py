"""A site's patients in a seeded random order, summed batch by batch at the nodes."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from kmrelay_engine.arrays import Floats, Ints, tail_sums
from kmrelay_engine.cohort import EVENT, Cohort
from kmrelay_engine.paper.curves import Setup

_BATCHES_AT_ONCE = 256


@dataclass(frozen=True)
class Batch:
    """Sums of weights by analysis, arm and node. A node stands for the steps since the node before it.

    A patient censored part of the way there is at risk for that part. `total` has one column.
    """

    events: Floats
    at_risk: Floats
    followed: Floats
    total: Floats


def batches(cohort: Cohort, weights: Floats | None, seen: Floats, nodes: Ints, setup: Setup) -> Iterator[Batch]:
    """`seen` counts the earlier patients per arm. The first batch holds all of any arm that has none yet."""
    step, arm = setup.grid.steps(cohort.time), cohort.arm.astype(np.intp)
    event = cohort.exits(setup.grid) == EVENT
    # Files arrive sorted, often by outcome. Sorting before the shuffle makes the order of the rows irrelevant.
    kind = (step * 2 + event) * 2 + arm
    order = np.argsort(kind) if weights is None else np.lexsort((weights, kind))
    starting = seen[arm[order]] == 0
    later = np.random.default_rng([setup.seed, int(seen.sum())]).permutation(order[~starting])
    order = np.concatenate([order[starting], later])
    edges = _edges(int(starting.sum()), len(order), int(seen.sum()), setup.batch)

    node_of = np.searchsorted(nodes, np.arange(nodes[-1] + 1))
    root, start = np.sqrt(np.arange(nodes[-1] + 1)), np.sqrt(nodes[np.maximum(node_of - 1, 0)])
    missed = (root[nodes[node_of]] - root) / np.maximum(root[nodes[node_of]] - start, 1e-9)
    for first in range(0, len(edges) - 1, _BATCHES_AT_ONCE):
        cuts = edges[first : first + _BATCHES_AT_ONCE + 1]
        rows, shape = order[cuts[0] : cuts[-1]], (len(cuts) - 1, setup.n_arms, len(nodes))
        batch = np.repeat(np.arange(shape[0]), np.diff(cuts))
        cells, censored = np.ravel_multi_index((batch, arm[rows], node_of[step[rows]]), shape), ~event[rows]
        parts = (1.0, ~censored, censored * missed[step[rows]], censored & (step[rows] == nodes[-1]))
        powers = [np.ones(len(rows))] if weights is None else [np.ones(len(rows)), weights[rows]]
        exits, events, absent, staying = (
            np.stack(
                [np.bincount(cells, part * power, math.prod(shape)).reshape(shape) for power in powers],
                axis=1,
                dtype=np.float64,
            )
            for part in parts
        )
        entering = tail_sums(exits)
        followed = np.concatenate([entering[..., 1:], staying[..., -1:]], axis=-1)
        yield from map(Batch, events, entering - absent, followed, entering[..., :1])


def _edges(n_starting: int, n_rows: int, n_seen: int, share: float) -> list[int]:
    edges = [0, n_starting] if n_starting else [0]
    while edges[-1] < n_rows:
        edges.append(min(edges[-1] + max(math.ceil(share * (n_seen + edges[-1])), 1), n_rows))
    return edges
