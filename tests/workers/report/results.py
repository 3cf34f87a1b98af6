"""Results of real runs on synthetic patients, in each shape that a report must handle."""

from functools import cache

import msgspec
import numpy as np
import pandas as pd

import kmrelay
from kmrelay_protocol.result import StudyResult
from tests.support.synthetic import (
    METHODS,
    SITES,
    patients,
    registry_data,
    registry_settings,
    site_data,
    study_settings,
)

SCRIPT = "</title></style></svg><script>window.hacked=1</script><img src=//example.invalid/x onerror=window.hacked=1>"
HOSTILE_ARMS = ('_"><b>$\\frac{$ {{7*7}}', "=1+1 \u202e\x1b[31m علاج " + "W" * 150)
HOSTILE_SITES = ("<svg onload=window.hacked=1>", "=SUM(A1) &amp; $x^$", "больница" + "W" * 80)


def run(data=None, **changes):
    return kmrelay.run(study_settings(**changes), data or site_data())


def each_site(change, sizes=(200, 150, 100)):
    return {site: change(frame) for site, frame in site_data(sizes).items()}


def with_events(old, new, **changes):
    """Exactly so many events in each arm, all at the first site, on days 5, 6, 7 and so on."""
    data = each_site(lambda frame: frame.assign(died=0))
    first = data[SITES[0]]
    for arm, events in (("old", old), ("new", new)):
        rows = first.index[first.drug == arm][:events]
        first.loc[rows, "died"], first.loc[rows, "days"] = 1, np.arange(5, 5 + events)
    return run(data, **changes)


def _hostile():
    time, event, arm, age, sex = (f"{start}{SCRIPT}" for start in ("t", "e", "a", "_$x^$", "@"))
    levels = ["'\"><i>", "-2+3"]
    names = {"days": time, "died": event, "drug": arm, "age": age, "sex": sex}
    codes = dict(zip(("old", "new", "F", "M"), (*HOSTILE_ARMS, *levels), strict=True))
    return run(
        dict(zip(HOSTILE_SITES, (f.replace(codes).rename(columns=names) for f in site_data().values()), strict=True)),
        name=SCRIPT + "生存" * 40,
        sites=HOSTILE_SITES,
        outcome={"time": time, "event": event, "unit": "$^$" + SCRIPT, "landmarks": [10, 300], "horizon": 300},
        treatment={"column": arm, "arms": HOSTILE_ARMS},
        propensity={"numeric": [age], "categorical": {sex: levels}},
    )


def _large():
    frame = patients(3000)
    extra = {f"covariate {number}": np.random.default_rng(number).normal(size=3000) for number in range(97)}
    frame = frame.join(pd.DataFrame(extra))
    result = run(
        {site: frame.iloc[start::3] for start, site in enumerate(SITES)},
        outcome={"landmarks": list(range(100, -1, -4))},
        propensity={"numeric": ["age", *extra]},
    )
    return edited(result, lambda content: content.update(sites=[f"hospital-{number}" for number in range(100)]))


def edited(result, change):
    content = result.to_dict()
    change(content)
    return kmrelay.Result(msgspec.convert(content, StudyResult))


def _blank(node):
    """Every value that the schema lets be None."""
    optional = {"estimate", "lower", "upper", "se", "se_log", "z", "chi2", "p", "chi2_observed_expected", "rmst"}
    optional |= {"hazard_ratio", "rmst_difference", "sum_of_weights", "effective_n", "smd_before", "smd_after"}
    for key, value in node.items() if isinstance(node, dict) else enumerate(node):
        if key == "se" and isinstance(value, dict):
            node[key] = dict.fromkeys(value)
        elif key in optional:
            node[key] = [None] * len(value) if isinstance(value, list) else None
        elif isinstance(value, dict | list):
            _blank(value)


SHAPES = {
    "usual": run,
    "masked": lambda: run(method="masked", confidence=0.9, propensity={"estimand": "ATT", "weight_cap": 3}),
    "paper": lambda: run(method="paper"),
    "one_curve": lambda: run(treatment=None, propensity=None),
    "unweighted": lambda: run(propensity=None),
    "no_covariates": lambda: run(propensity={"numeric": [], "categorical": {}}),
    "arm_without_events": lambda: with_events(0, 12),
    "no_events": lambda: with_events(0, 0),
    "few_events": lambda: with_events(3, 12, method="masked"),
    "reaches_zero": lambda: run(each_site(lambda frame: frame.assign(died=1, days=frame.days // 3)), method="masked"),
    "one_step": lambda: run(outcome={"resolution": 100, "landmarks": [0]}),
    "all_none": lambda: edited(shape("usual"), _blank),
    "hostile": _hostile,
    "large": _large,
    "wide": lambda: kmrelay.run(
        registry_settings("competing", "subgroups", "estimated", "indicators", "site effects", **METHODS["min_cell"]),
        registry_data((600, 500, 400)),
    ),
    "eight_arms": lambda: kmrelay.run(
        registry_settings("eight arms", "entry", subgroups={"numeric": {"age": [60]}}),
        registry_data((900, 600, 500), n_arms=8),
    ),
    "one_curve_in_subgroups": lambda: run(treatment=None, propensity=None, subgroups={"numeric": {"age": [60]}}),
}


@cache
def shape(name):
    return SHAPES[name]()
