"""The baseline: what a statistician with all the rows would run, with pandas, statsmodels and lifelines."""

import sys
import tomllib
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from lifelines import KaplanMeierFitter, statistics
from statsmodels.discrete.discrete_model import Logit


def main(folder: Path) -> None:
    study = tomllib.loads((folder / "study.toml").read_text())
    outcome, treatment, model = study["outcome"], study["treatment"], study["propensity"]
    patients = pd.concat([pd.read_csv(folder / f"{site}.csv") for site in study["sites"]], ignore_index=True)
    treated = patients[treatment["column"]].eq(treatment["arms"][1]).to_numpy()
    covariates = pd.get_dummies(patients[[*model["numeric"], *model["categorical"]]], drop_first=True, dtype=float)
    chance = Logit(treated.astype(float), covariates.assign(intercept=1.0)).fit(disp=False).predict()
    time, event = patients[outcome["time"]].to_numpy(), patients[outcome["event"]].to_numpy()
    for weight in (np.ones(len(time)), np.where(treated, 1 / chance, 1 / (1 - chance))):
        (time_a, event_a, weight_a), (time_b, event_b, weight_b) = arms = [
            (time[rows], event[rows], weight[rows]) for rows in (~treated, treated)
        ]
        for arm in arms:
            print(KaplanMeierFitter().fit(*arm[:2], weights=arm[2]).predict(outcome["landmarks"]))
        print(statistics.logrank_test(time_a, time_b, event_a, event_b, weights_A=weight_a, weights_B=weight_b).p_value)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(Path(sys.argv[1]))
