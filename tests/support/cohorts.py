"""Cohorts for the engine, and public data as lifelines ships it, with a study for each."""

import numpy as np
from lifelines import datasets

from kmrelay_engine.cohort import Cohort
from kmrelay_engine.inference import Analysis, Questions
from kmrelay_engine.propensity import Model
from kmrelay_engine.tables import analysis_of, tabulate
from kmrelay_engine.terms import Terms

# Rossi, Berk and Lenihan's released prisoners; the German Breast Cancer Study Group's trial; the NCCTG lung cohort.
PUBLIC = {
    "rossi": (
        datasets.load_rossi,
        {"time": "week", "event": "arrest", "horizon": 52, "landmarks": [13, 26, 52]},
        {"column": "fin", "arms": [0, 1]},
        {"numeric": ["age", "prio", "wexp"], "estimand": "ATE"},
    ),
    "gbsg2": (
        datasets.load_gbsg2,
        {"time": "time", "event": "cens", "horizon": 1825, "landmarks": [365, 730, 1460]},
        {"column": "horTh", "arms": ["no", "yes"]},
        {"numeric": ["age", "pnodes"], "categorical": {"tgrade": ["I", "II", "III"]}, "estimand": "ATO"},
    ),
    "lung": (
        lambda: datasets.load_lung().dropna(subset=["ph.ecog"]),
        {"time": "time", "event": "status", "horizon": 730, "landmarks": [180, 365, 540]},
        {"column": "sex", "arms": [1, 2]},
        {"numeric": ["age", "ph.ecog"], "estimand": "ATT"},
    ),
}


def public_study(name):
    """The study's settings, and the rows dealt out to its three sites."""
    load, outcome, treatment, propensity = PUBLIC[name]
    rows, sites = load(), ["north", "east", "west"]
    settings = {
        "name": name,
        "sites": sites,
        "outcome": {**outcome, "resolution": 1},
        "treatment": treatment,
        "propensity": propensity,
    }
    return settings, {site: rows.iloc[start::3] for start, site in enumerate(sites)}


def cohort(time=None, event=None, arm=None, numeric=(), categorical=(), entry=None):
    """Whatever is left out is filled in: everyone has the event at time 1, in the first arm."""
    size = len(arm if time is None else time)
    return Cohort(
        time=np.ones(size) if time is None else np.asarray(time),
        event=np.ones(size, np.uint8) if event is None else np.asarray(event, np.uint8),
        arm=np.zeros(size, np.uint8) if arm is None else np.asarray(arm, np.uint8),
        numeric=tuple(map(np.asarray, numeric)),
        categorical=tuple(map(np.asarray, categorical)),
        entry=None if entry is None else np.asarray(entry),
    )


def confounded(size, seed=0):
    """Synthetic patients with times up to 200 and two numeric covariates."""
    random = np.random.default_rng(seed)
    first, second = random.normal(size=(2, size))
    arm = random.random(size) < 1 / (1 + np.exp(0.3 - 0.7 * first + 0.3 * second))
    death, last_seen = np.ceil(random.exponential(90 * np.exp(0.3 * arm - 0.4 * first))), random.integers(1, 200, size)
    return cohort(np.minimum(death, last_seen), death <= last_seen, arm, (first, second))


def model_for(patients, n_arms=2, site_effects=False):
    """With a plain term for each of the cohort's covariates."""
    levels = tuple(int(column.max()) + 1 for column in patients.categorical)
    return Model(Terms(len(patients.numeric), levels), n_arms, site_effects)


def exact_analysis(patients, grid, weights=None, anchors=None):
    """Of the patients' own tables, with as many arms and kinds of exit as they have."""
    n_arms, weighted = int(patients.arm.max()) + 1, weights is not None
    table = tabulate(patients, grid, n_arms, np.asarray(weights, float) if weighted else None)
    questions = Questions(grid, n_arms, anchors or (grid.last,), competing=bool((patients.event == 2).any()))
    return Analysis(analysis_of(table, weighted), questions)


def exact_estimates(patients, grid, weights=None):
    return exact_analysis(patients, grid, weights).estimates(weights is not None)
