"""A reader who turns a lone patient's weight back into covariates: try every combination, and see whether one fits."""

from itertools import product

import numpy as np
from lifelines import datasets

import kmrelay
from kmrelay.data.loading import cohort_from_frame
from kmrelay_engine import rounding
from kmrelay_protocol.design import Design
from kmrelay_protocol.parsing import parse_study
from tests.support import relaying

COMBINATIONS = np.array(list(product([1], range(35, 90), range(4))), float)
"""The intercept, an age and an ECOG score."""


def lung(**keys):
    """The NCCTG lung cohort of Loprinzi and others (1994), as lifelines ships it, in three sites."""
    rows, sites = datasets.load_lung().dropna(subset=["ph.ecog"]), ["north", "east", "west"]
    settings = {
        "name": "lung",
        "sites": sites,
        "outcome": {"time": "time", "event": "status", "resolution": 1, "horizon": 730, "landmarks": [180, 365]},
        "treatment": {"column": "sex", "arms": [1, 2]},
        "propensity": {"numeric": ["age", "ph.ecog"]},
    }
    return settings | keys, {site: rows.iloc[start::3] for start, site in enumerate(sites)}


def readers(settings, frames):
    """Per reader: how many patients are alone with a weight in what it holds, and the covariates that it pins down."""
    result, design = kmrelay.run(settings, frames).to_dict(), Design(parse_study(settings))
    cohorts = [cohort_from_frame(rows, site, design.study) for site, rows in frames.items()]
    passes, model = relaying.all_passes(design, cohorts), np.array(list(result["propensity"]["coefficients"].values()))
    published = list(_in_result(result))
    planned = [cell for plan, _ in passes for cell in _in_summary(plan.fitted, design)]
    running = [
        cell
        for number, (plan, _) in enumerate(passes, start=1)
        if plan.task == "curves" and not design.masked
        for cell in _in_summary(relaying.along(design, plan, number, cohorts[:1]), design)
    ]
    totals = [cell for _, summary in passes for cell in _in_summary(summary, design)]
    holdings = {"next site": [running, planned, published], "coordinator": [totals, published], "result": [published]}
    attempts = {
        reader: [(len(cells), list(_pinned(cells, model))) for cells in each] for reader, each in holdings.items()
    }
    return {
        reader: (max(alone for alone, _ in each), max((found for _, found in each), key=len))
        for reader, each in attempts.items()
    }


def _in_result(result):
    for arm, (raw, weighted) in enumerate(zip(result["unweighted"]["arms"], result["weighted"]["arms"], strict=True)):
        counts, weights = (-np.diff(each["curve"]["at_risk"]) for each in (raw, weighted))
        yield from ((arm, weight, 1e-6) for weight in weights[np.abs(counts - 1) < 1e-6])


def _in_summary(summary, design):
    """Each array of head counts, weights and squared weights, wherever in the curves it stands."""
    curves = summary and getattr(summary, design.curves)
    for arm, own in enumerate(curves or ()):
        for sums in own if isinstance(own, tuple) else (own.events, own.censored):
            for weight in sums[1][np.abs(sums[0] - 1) < 1e-6]:
                yield (
                    arm,
                    weight,
                    1e-6 if design.exact else rounding.weight_grain(np.ones(1), np.array([weight]))[0] / 2,
                )


def _pinned(cells, coefficients):
    chance = 1 / (1 + np.exp(-COMBINATIONS @ coefficients))
    for arm, weight, tolerance in cells:
        fitting = np.flatnonzero(np.abs(1 / (chance if arm else 1 - chance) - weight) <= tolerance)
        if len(fitting) == 1:
            yield arm, *COMBINATIONS[fitting[0], 1:].tolist()
