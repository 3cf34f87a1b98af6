"""Studies on the public cohorts that lifelines ships, and ways to deal their rows out to sites."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from lifelines import datasets

Settings = dict[str, Any]
"""A study's keys, but for its name, sites and method."""

_SITES, _MANY_SITES = 6, 20


def _study(
    time: str, event: str, landmarks: list[int], column: str, arms: list[object], numeric: list[str], **model: object
) -> Settings:
    return {
        "outcome": {"time": time, "event": event, "resolution": 1, "horizon": landmarks[-1], "landmarks": landmarks},
        "treatment": {"column": column, "arms": arms},
        "propensity": {"numeric": numeric, **model},
    }


def studies() -> Iterator[tuple[str, Settings, pd.DataFrame]]:
    """In the last two the covariates nearly settle the arm, so that one patient holds much of an arm's weight."""
    # Rossi, Berk and Lenihan (1980), Money, Work, and Crime.
    rossi = datasets.load_rossi()
    yield "rossi", _study("week", "arrest", [13, 26, 52], "fin", [0, 1], ["age", "prio", "wexp"]), rossi

    # Schumacher and others (1994), for the German Breast Cancer Study Group.
    gbsg2, relapse = datasets.load_gbsg2(), ("time", "cens", [365, 730, 1460, 1825])
    grades = {"tgrade": ["I", "II", "III"]}
    yield "gbsg2", _study(*relapse, "horTh", ["no", "yes"], ["age", "pnodes"], categorical=grades), gbsg2

    # Loprinzi and others (1994), for the North Central Cancer Treatment Group.
    lung, death = datasets.load_lung().dropna(subset=["ph.ecog", "ph.karno"]), ("time", "status", [180, 365, 540, 730])
    yield "lung", _study(*death, "sex", [1, 2], ["age", "ph.karno"], estimand="ATT"), lung

    # Klein and Moeschberger (1997), Survival Analysis: this cohort and the next.
    kidney = datasets.load_kidney_transplant().assign(male=lambda rows: rows.black_male + rows.white_male)
    yield "kidney_transplant", _study("time", "death", [90, 365, 1095, 2555], "male", [0, 1], ["age"]), kidney

    larynx = datasets.load_larynx().assign(
        tenths=lambda rows: (10 * rows.time).round(), late=lambda rows: rows.Stage_III + rows.Stage_IV
    )
    yield "larynx", _study("tenths", "death", [20, 40, 60], "late", [0, 1], ["age"], estimand="ATO"), larynx

    # Cheibub, Gandhi and Vreeland (2010), Democracy and Dictatorship Revisited.
    tenure, regimes = ("duration", "observed", [2, 5, 10, 20]), ["Non-democracy", "Democracy"]
    yield "dd", _study(*tenure, "democracy", regimes, ["start_year"]), datasets.load_dd()

    yield "gbsg2, by menopause", _study(*relapse, "menostat", ["Pre", "Post"], ["age"]), gbsg2
    unwell = lung.assign(unwell=(lung["ph.ecog"] > 1).astype(int))
    yield "lung, by ECOG score", _study(*death, "unwell", [0, 1], ["ph.karno", "age"]), unwell


def splits(settings: Settings, rows: pd.DataFrame, rounds: int) -> Iterator[tuple[str, dict[str, pd.DataFrame]]]:
    """How the rows were dealt, and each site's. Every round shuffles them anew; the first also sorts them."""
    time, arm = settings["outcome"]["time"], settings["treatment"]["column"]
    for seed in range(rounds):
        shuffled = rows.sample(frac=1, random_state=seed)
        yield "at random", _dealt(shuffled, _SITES)
        if not seed:
            yield "at random", _dealt(shuffled, _MANY_SITES)
            for column in (settings["propensity"]["numeric"][0], arm):
                yield "by covariate or arm", _dealt(shuffled.sort_values(column, kind="stable"), _SITES)
            for ascending in (True, False):
                yield "by follow-up", _dealt(shuffled.sort_values(time, ascending=ascending, kind="stable"), _SITES)


def _dealt(rows: pd.DataFrame, sites: int) -> dict[str, pd.DataFrame]:
    return {f"site-{n}": rows.iloc[part] for n, part in enumerate(np.array_split(np.arange(len(rows)), sites))}
