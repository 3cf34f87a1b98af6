"""The analysis of pooled rows, patient by patient and with none of the engine's code, in the shape of result.json."""

import math

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from statsmodels.discrete.discrete_model import Logit


def analyse(settings, frames):
    """`settings` is a study with arms and a propensity model; `frames` maps each site to its complete rows."""
    rows = pd.concat([frame for frame in frames.values() if len(frame)], ignore_index=True)
    outcome, treatment, model = settings["outcome"], settings["treatment"], settings["propensity"]
    horizon, resolution = outcome["horizon"], outcome["resolution"]
    raw = rows[outcome["time"]].to_numpy(float)
    event = rows[outcome["event"]].isin(outcome.get("event_values", [1])).to_numpy() & (raw <= horizon)
    time = np.minimum(np.ceil(np.round(raw / resolution, 6)) * resolution, horizon).round(9)
    second = (rows[treatment["column"]] == treatment["arms"][1]).to_numpy()
    chance, propensity = _propensity(rows, model, second)
    tilt = {"ATE": 1, "ATT": chance, "ATO": chance * (1 - chance)}[model.get("estimand", "ATE")]
    weights = np.minimum(tilt / np.where(second, chance, 1 - chance), model.get("weight_cap", np.inf))
    pooled = {
        "arms": [
            {"name": str(name), "n": int(arm.sum()), "events": int(event[arm].sum())}
            for name, arm in zip(treatment["arms"], (~second, second), strict=True)
        ],
        "propensity": propensity,
        "rows": rows.assign(time=time, event=event, second=second, weight=weights),
    }
    for name, weight in (("unweighted", np.ones(len(rows))), ("weighted", weights)):
        pooled[name] = {
            "arms": [_curve(time[arm], event[arm], weight[arm], outcome) for arm in (~second, second)],
            **_comparison(time, event, second, weight, robust=name == "weighted"),
        }
    return pooled


def _propensity(rows, model, second):
    design = rows[list(model.get("numeric", ()))].astype(float)
    for column, levels in model.get("categorical", {}).items():
        design = design.assign(**{f"{column}={level}": (rows[column] == level) * 1.0 for level in levels[1:]})
    # Fitted on orthonormal columns and mapped back, so that the reference is right in any units.
    centre = design.mean().to_numpy()
    basis, triangle = np.linalg.qr(np.column_stack([np.ones(len(rows)), design - centre]))
    fit = Logit(second * 1.0, basis).fit(disp=False, tol=1e-11, ridge_factor=0)
    back = np.linalg.inv(triangle)
    back[0] -= centre @ back[1:]
    terms, errors = ["intercept", *design], np.sqrt(np.diag(back @ fit.cov_params() @ back.T))
    return fit.predict(), {
        "coefficients": dict(zip(terms, back @ fit.params, strict=True)),
        "se": dict(zip(terms, errors, strict=True)),
    }


def _sums(place, event, weight):
    """Per distinct time: the weight of the events, and of those at risk."""
    return np.bincount(place, weight * event), np.bincount(place, weight)[::-1].cumsum()[::-1]


def _curve(time, event, weight, outcome):
    times, place = np.unique(time, return_inverse=True)
    events, at_risk = _sums(place, event, weight)
    hazard = events / at_risk
    survival = np.cumprod(1 - hazard)

    def se(slopes):
        """For a statistic with these derivatives in log(1 − hazard)."""
        g = np.divide(slopes, at_risk - events, out=np.zeros(len(times)), where=hazard < 1 - 1e-12)
        return float(np.linalg.norm(weight * (event * g[place] - np.cumsum(g * hazard)[place])))

    landmarks = []
    for landmark in outcome["landmarks"]:
        value = np.prod(1 - hazard[times <= landmark])
        landmarks.append({"time": landmark, "survival": value, "se": se(value * (times <= landmark))})
    areas = survival * np.diff(times, append=outcome["horizon"])
    return {"landmarks": landmarks, "rmst": {"estimate": times[0] + areas.sum(), "se": se(areas[::-1].cumsum()[::-1])}}


def _comparison(time, event, second, weight, robust):
    place = np.unique(time, return_inverse=True)[1]

    def cox(log_ratio):
        relative = np.exp(log_ratio * second)
        events, risk = _sums(place, event, weight)[0], _sums(place, event, weight * relative)[1]
        share = _sums(place, event, weight * relative * second)[1] / risk
        expected = second * np.cumsum(events / risk)[place] - np.cumsum(share * events / risk)[place]
        residuals = weight * (event * (second - share[place]) - relative * expected)
        return residuals.sum(), events * share * (1 - share), np.linalg.norm(residuals)

    score, information, spread = cox(0.0)
    if not robust:
        events, at_risk = _sums(place, event, weight)
        spread = math.sqrt(information @ ((at_risk - events) / np.maximum(at_risk - 1, 1)))
    log_ratio = brentq(lambda value: cox(value)[0], -20, 20, xtol=1e-13)
    _, information, sandwich = cox(log_ratio)
    return {
        "logrank": {"z": score / spread},
        "hazard_ratio": {"estimate": math.exp(log_ratio), "se_log": sandwich / information.sum()},
    }


def distances(got, want):
    """The worst gap of each kind: estimates in pooled standard errors, standard errors as |ratio − 1|, z as it is."""
    gaps = {kind: [] for kind in ("counts", "propensity", "survival", "se", "z", "effects")}

    def compare(kind, ours, theirs, estimate, se, scale=float):
        gaps[kind].append(abs(scale(ours[estimate]) - scale(theirs[estimate])) / max(theirs[se], 1e-9))
        gaps["se"].append(abs(ours[se] - theirs[se]) / max(theirs[se], 1e-9))

    for ours, theirs in zip(got["arms"], want["arms"], strict=True):
        gaps["counts"].append(abs(ours["n"] - theirs["n"]) + abs(ours["events"] - theirs["events"]))
    for term, value in want["propensity"]["coefficients"].items():
        gaps["propensity"].append(abs(got["propensity"]["coefficients"][term] - value) / want["propensity"]["se"][term])
    for name in ("unweighted", "weighted"):
        z = want[name]["logrank"]["z"]
        gaps["z"].append(abs(got[name]["logrank"]["z"] - z) / max(1, abs(z) / 5))
        compare("effects", got[name]["hazard_ratio"], want[name]["hazard_ratio"], "estimate", "se_log", math.log)
        for ours, theirs in zip(got[name]["arms"], want[name]["arms"], strict=True):
            compare("effects", ours["rmst"], theirs["rmst"], "estimate", "se")
            for marks in zip(ours["landmarks"], theirs["landmarks"], strict=True):
                compare("survival", *marks, "survival", "se")
    return {kind: float(np.max(values)) for kind, values in gaps.items()}
