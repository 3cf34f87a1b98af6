"""Hormonal therapy and recurrence-free survival in the GBSG2 cohort: four sites, against the pooled answer.

    python examples/gbsg2.py [OUT]

The data are those of the German Breast Cancer Study Group (Schumacher and others, 1994), as lifelines ships them.
They name no hospital, so the sites here are made up: patients are dealt out at random.
"""

import sys

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from lifelines import CoxPHFitter
from lifelines.datasets import load_gbsg2
from statsmodels.duration.survfunc import SurvfuncRight

import kmrelay

HORIZON = 1825
LANDMARKS = [365, 1095, 1825]
SHARES = {"north": 0.4, "east": 0.3, "south": 0.2, "west": 0.1}
STUDY = {
    "name": "Hormonal therapy and recurrence-free survival (GBSG2)",
    "sites": list(SHARES),
    "outcome": {
        "time": "time",
        "event": "cens",
        "unit": "days",
        "resolution": 1,
        "horizon": HORIZON,
        "landmarks": LANDMARKS,
    },
    "treatment": {"column": "horTh", "arms": ["no", "yes"]},
    "propensity": {
        "numeric": ["age", "tsize", "pnodes"],
        "categorical": {"menostat": ["Pre", "Post"], "tgrade": ["I", "II", "III"]},
    },
}


def federated(result):
    """Weighted survival at the landmarks, and the weighted hazard ratio."""
    landmarks = result.landmarks().query("analysis == 'weighted'")
    effects = result.effects().query("analysis == 'weighted'").set_index("measure")
    numbers = {f"survival, {row.arm}, day {row.time:.0f}": row.survival for row in landmarks.itertuples()}
    return numbers | {"hazard ratio": effects.estimate["hazard_ratio"]}


def pooled(patients):
    """The same numbers from all rows in one place, without kmrelay."""
    rows = patients.assign(
        treated=(patients.horTh == "yes").astype(int),
        event=(patients.cens == 1) & (patients.time <= HORIZON),
        time=patients.time.clip(upper=HORIZON),
    )
    chance = smf.logit("treated ~ age + tsize + pnodes + menostat + tgrade", rows).fit(disp=False).predict()
    rows["weight"] = 1 / np.where(rows.treated, chance, 1 - chance)
    numbers = {}
    for arm, group in rows.groupby("horTh"):
        curve = SurvfuncRight(group.time, group.event, freq_weights=group.weight)
        for day in LANDMARKS:
            numbers[f"survival, {arm}, day {day}"] = curve.surv_prob[curve.surv_times <= day][-1]
    cox = CoxPHFitter().fit(rows, "time", "event", weights_col="weight", formula="treated", robust=True)
    return numbers | {"hazard ratio": cox.hazard_ratios_["treated"]}


def main(out="kmrelay-gbsg2"):
    patients = load_gbsg2()
    site = np.random.default_rng(1994).choice(list(SHARES), len(patients), p=list(SHARES.values()))
    data = {name: patients[site == name] for name in SHARES}

    result = kmrelay.run(STUDY, data, out=out)
    exact = kmrelay.run(STUDY | {"method": "masked"}, data)
    comparison = pd.DataFrame({"spline": federated(result), "masked": federated(exact), "pooled": pooled(patients)})
    print(result.summary(), comparison.round(4), f"The report: {out}/report.html", sep="\n\n")
    return comparison


if __name__ == "__main__":
    main(*sys.argv[1:])
