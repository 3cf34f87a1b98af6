"""A small synthetic study, and patients that fit it."""

import numpy as np
import pandas as pd

SITES = ("north", "east", "west")
ARMS = ("old", "new", *"cdefgh")
FEATURES = {
    "estimated": {"propensity": {"variance": "estimated"}},
    "competing": {"outcome": {"competing_values": [2]}},
    "entry": {"outcome": {"entry": "joined"}},
    "three arms": {"treatment": {"arms": list(ARMS[:3])}},
    "eight arms": {"treatment": {"arms": list(ARMS)}},
    "site effects": {"propensity": {"site_effects": True}},
    "eligibility": {
        "eligibility": [{"column": "age", "min": 45, "max": 80}, {"column": "stage", "values": ["I", "II"]}]
    },
    "subgroups": {"subgroups": {"categorical": {"sex": ["F", "M"]}, "numeric": {"age": [60]}}},
    "splines": {"propensity": {"splines": {"age": [48, 56, 64, 72]}}},
    "interactions": {"propensity": {"interactions": [["age", "sex"]]}},
    "indicators": {
        "propensity": {
            "numeric": ["age", "weight"],
            "categorical": {"sex": ["F", "M"], "smoker": ["no", "yes"]},
            "missing_indicator": ["weight", "smoker"],
        }
    },
}
METHODS = {"spline": {}, "masked": {"method": "masked"}, "min_cell": {"method": "masked", "min_cell": 5}}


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


def registry(count, seed=0, n_arms=2, habit=0.0):
    """Patients for the wider designs: `died` is 2 for a competing event, and `weight` and `smoker` can be missing.

    A site's `habit` raises both its hazard and its use of the later arms, so it confounds. The arm has no effect.
    """
    random = np.random.default_rng(seed)
    age, male = random.normal(60, 10, count).round(), random.random(count) < 0.5
    odds = np.linspace(0, 1, n_arms)[:, None] * (0.04 * (age - 60) + 0.4 * male + habit)
    death, other = np.ceil(random.exponential([[110], [220]] * np.exp(-0.03 * (age - 60) - habit / 2)))
    days = np.minimum.reduce([death, other, random.integers(1, 300, count)])
    return pd.DataFrame(
        {
            "days": days.astype(int),
            "died": np.select([days == death, days == other], [1, 2], 0),
            "joined": np.where(random.random(count) < 0.6, 0, np.minimum(random.integers(0, 60, count), days)),
            "drug": np.array(ARMS)[(odds + random.gumbel(size=odds.shape)).argmax(axis=0)],
            "age": age,
            "sex": np.where(male, "M", "F"),
            "stage": random.choice(["I", "II", "III"], count),
            "weight": np.where(random.random(count) < 0.2, np.nan, random.normal(75, 12, count).round(1)),
            "smoker": random.choice(np.array(["no", "yes", None]), count, p=[0.5, 0.3, 0.2]),
        }
    )


def registry_data(sizes=(200, 150, 100), seed=0, n_arms=2, habits=(0, 0, 0)):
    each = enumerate(zip(SITES, sizes, habits, strict=True))
    return {site: registry(size, seed * 100 + index, n_arms, habit) for index, (site, size, habit) in each}


def registry_settings(*features, **changes):
    """The study for `registry`, with some of the `FEATURES` switched on and then changed as in `study_settings`."""
    merged = {"outcome": {"landmarks": [25, 50, 100], "censored_values": [0] if "competing" in features else [0, 2]}}
    for each in (*map(FEATURES.__getitem__, features), changes):
        for key, value in each.items():
            merged[key] = {**merged.get(key, {}), **value} if isinstance(value, dict) else value
    return study_settings(**merged)
