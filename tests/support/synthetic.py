"""A small synthetic study, and patients that fit it."""

import numpy as np
import pandas as pd

SITES = ("north", "east", "west")


def study_settings(**changes):
    """A table in `changes` is merged into the default one; None removes it."""
    settings = {
        "name": "synthetic",
        "sites": list(SITES),
        "outcome": {
            "time": "days",
            "event": "died",
            "unit": "days",
            "resolution": 1,
            "horizon": 100,
            "landmarks": [10, 50, 100],
        },
        "treatment": {"column": "drug", "arms": ["old", "new"]},
        "propensity": {"numeric": ["age"], "categorical": {"sex": ["F", "M"]}},
    }
    for key, value in changes.items():
        settings[key] = {**settings.get(key, {}), **value} if isinstance(value, dict) else value
    return {key: value for key, value in settings.items() if value is not None}


def patients(count, seed=0):
    """Age raises both the hazard and the chance of the new drug, so the weights matter."""
    random = np.random.default_rng(seed)
    age = random.normal(60, 12, count).round()
    new = random.random(count) < 1 / (1 + np.exp(-0.05 * (age - 60)))
    death = np.ceil(random.exponential(120 * np.exp(-0.03 * (age - 60) + 0.3 * new)))
    last_seen = random.integers(1, 200, count)
    return pd.DataFrame(
        {
            "days": np.minimum(death, last_seen).astype(int),
            "died": (death <= last_seen).astype(int),
            "drug": np.where(new, "new", "old"),
            "age": age,
            "sex": random.choice(["F", "M"], count),
        }
    )


def site_data(sizes=(200, 150, 100), seed=0):
    return {
        site: patients(size, seed * 100 + index) for index, (site, size) in enumerate(zip(SITES, sizes, strict=True))
    }
