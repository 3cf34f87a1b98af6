"""Any design on the pooled rows, with none of the engine's code and no formula for a variance.

Every estimate is a function of the patients' case weights, the fit of the propensity model included. Its variance is
the sum of its squared derivatives in them, taken numerically: a row of `cases` for each patient and direction.
"""

from itertools import product

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

_NUDGE = 1e-4


def analysed_rows(settings, frames):
    """Those that are eligible, have time at risk and, under site effects, are at a site with every arm."""
    rows = pd.concat([frame.assign(site=site) for site, frame in frames.items() if len(frame)], ignore_index=True)
    for rule in settings.get("eligibility", ()):
        column, ends = rows[rule["column"]], (rule.get("min", -np.inf), rule.get("max", np.inf))
        rows = rows[column.isin(rule["values"]) if "values" in rule else column.between(*ends)]
    outcome = settings["outcome"]
    if entry := outcome.get("entry"):
        rows = rows[(rows[entry] < rows[outcome["time"]]) & (rows[entry] < outcome["horizon"])]
    return _comparable(settings, rows)


def _comparable(settings, rows):
    if not settings["propensity"].get("site_effects"):
        return rows
    treatment = settings["treatment"]
    return rows[rows.groupby("site")[treatment["column"]].transform("nunique") == len(treatment["arms"])]


def subgroups(settings, rows):
    """Per column, the rows of each group."""
    split = settings.get("subgroups", {})
    groups = {name: [rows[name] == level for level in levels] for name, levels in split.get("categorical", {}).items()}
    for name, cuts in split.get("numeric", {}).items():
        groups[name] = [np.digitize(rows[name], cuts) == place for place in range(len(cuts) + 1)]
    return {name: [_comparable(settings, rows[kept]) for kept in each] for name, each in groups.items()}


def design_matrix(model, rows):
    """[patient, term]: orthonormal columns that span the model's terms."""
    plain = {name: [rows[name].fillna(0)] for name in model.get("numeric", ())}
    plain |= {name: [rows[name] == each for each in levels[1:]] for name, levels in model["categorical"].items()}
    columns = [np.ones(len(rows)), *(term for terms in plain.values() for term in terms)]
    for name, knots in model.get("splines", {}).items():
        natural, x = CubicSpline(knots, np.eye(len(knots)), bc_type="natural"), plain[name][0].to_numpy(float)
        inside = x.clip(knots[0], knots[-1])
        columns += list((natural(inside) + natural(inside, 1) * (x - inside)[:, None]).T)
    columns += [1.0 * a * b for pair in model.get("interactions", ()) for a, b in product(*map(plain.get, pair))]
    columns += [rows[name].isna() for name in model.get("missing_indicator", ())]
    columns += [rows.site == site for site in rows.site.unique() if model.get("site_effects")]
    matrix = np.column_stack(columns).astype(float)
    basis, sizes, _ = np.linalg.svd(matrix / np.maximum(np.abs(matrix).max(axis=0), 1e-300), full_matrices=False)
    return basis[:, sizes > 1e-9 * sizes[0]]


def _roots(equations, size, cases):
    """[row, size], for each row of case weights. Newton's method, whose slope at unit weights serves all rows."""
    ones, root, nudges = np.ones((1, cases.shape[1])), np.zeros((1, size)), np.eye(size) * 1e-5
    for _ in range(50):
        inverse = np.linalg.inv((equations(root + nudges, ones) - equations(root - nudges, ones)) / 2e-5)
        root = root - (step := equations(root, ones) @ inverse)
        if np.abs(step).max() < 1e-11:
            break
    for _ in range(2):
        root = root - equations(root, cases) @ inverse
    return root


def weights(settings, rows, cases=None):
    """[row, patient]: the propensity weights, with the model fitted at each row of case weights."""
    model, members = settings["propensity"], _members(settings, rows)
    design, n_arms = design_matrix(model, rows), len(members)

    def chances(coefficients):
        odds = np.exp(np.insert(coefficients.reshape(len(coefficients), n_arms - 1, -1), 0, 0, axis=1) @ design.T)
        return odds / odds.sum(axis=1, keepdims=True)

    def scores(coefficients, cases):
        total = ((members - chances(coefficients)) * cases[:, None])[:, 1:] @ design
        return total.reshape(len(total), -1)

    p = chances(_roots(scores, (n_arms - 1) * design.shape[1], np.ones((1, len(rows))) if cases is None else cases))
    tilt = {"ATE": 1, "ATT": p[:, 1], "ATO": 1 / (1 / p).sum(axis=1)}[model.get("estimand", "ATE")]
    return np.minimum(tilt / (p * members).sum(axis=1), model.get("weight_cap", np.inf))


def _members(settings, rows):
    return np.array([rows[settings["treatment"]["column"]] == arm for arm in settings["treatment"]["arms"]], float)


def _estimates(settings, rows, w):
    """Each is [row of `w`, ..., arm]. Times must lie on a grid of whole units."""
    outcome, members = settings["outcome"], _members(settings, rows)
    time, code = (rows[outcome[key]].to_numpy()[:, None] for key in ("time", "event"))
    steps = np.arange(outcome["horizon"] + 1)
    entry = rows[outcome["entry"]].to_numpy()[:, None] if "entry" in outcome else -1
    risk, events, others = (
        np.stack([w[:, own] @ marks[own] for own in members > 0], axis=-1)
        for marks in (
            (entry < steps) & (steps <= time),
            (time == steps) & np.isin(code, outcome.get("event_values", [1])),
            (time == steps) & np.isin(code, outcome.get("competing_values", [])),
        )
    )
    survival = np.cumprod(1 - (events + others) / np.maximum(risk, 1e-300), axis=1)
    incidence = np.cumsum(np.insert(survival[:, :-1], 0, 1, axis=1) * events / np.maximum(risk, 1e-300), axis=1)

    def cox(log_ratios, cases):
        own = slice(len(cases))
        relative = risk[own] * np.exp(np.insert(log_ratios, 0, 0, axis=1))[:, None]
        shares = relative / np.maximum(relative.sum(axis=2, keepdims=True), 1e-300)
        return (events[own] - events[own].sum(axis=2, keepdims=True) * shares).sum(axis=1)[:, 1:]

    return {
        "survival": survival[:, outcome["landmarks"]],
        "incidence": incidence[:, outcome["landmarks"]],
        "rmst": survival[:, :-1].sum(axis=1),
        "log_ratios": _roots(cox, len(members) - 1, w),
        "scores": cox(np.zeros((1, len(members) - 1)), w),
    }


def analysis(settings, rows, weighted):
    """Per kind of figure, its values and their derivatives [patient, ...]."""
    cases = 1 + _NUDGE * np.vstack([np.zeros(len(rows)), np.eye(len(rows)), -np.eye(len(rows))])
    if weighted:
        cases = cases * weights(
            settings, rows, cases if settings["propensity"].get("variance") == "estimated" else None
        )
    found = _estimates(settings, rows, cases)
    risks, means = found["incidence"], found["rmst"]
    found["risk_difference"], found["rmst_difference"] = risks[..., 1:] - risks[..., :1], means[:, 1:] - means[:, :1]
    found["log_risk_ratio"] = np.log(risks[..., 1:] / risks[..., :1])
    return {name: (each[0], np.subtract(*np.split(each[1:], 2)) / (2 * _NUDGE)) for name, each in found.items()}


def chi2(values, derivatives):
    return values @ np.linalg.solve(derivatives.T @ derivatives, values)


def stated(found):
    """The same figures from an analysis in result.json, as [..., arm, value and error]. NaN where interpolated."""

    def pair(part, mark=None, value="estimate"):
        if mark and mark.get("interpolated"):
            return np.nan, np.nan
        return (np.log(part[value]), part["se_log"]) if "se_log" in part else (part[value], part["se"])

    marks = list(zip(*(arm["landmarks"] for arm in found["arms"]), strict=True))
    contrasts = list(zip(*(each["contrasts"] for each in found["comparisons"]), strict=True))
    return {
        "survival": [[pair(mark, mark, "survival") for mark in row] for row in marks],
        "incidence": [[pair(mark["cumulative_incidence"], mark) for mark in row] for row in marks],
        "rmst": [pair(arm["rmst"]) for arm in found["arms"]],
        "log_ratios": [pair(each["hazard_ratio"]) for each in found["comparisons"]],
        "risk_difference": [[pair(each["risk_difference"], each) for each in row] for row in contrasts],
        "log_risk_ratio": [[pair(each["risk_ratio"], each) for each in row] for row in contrasts],
        "rmst_difference": [pair(each["rmst_difference"]) for each in found["comparisons"]],
    }


def distances(found, want):
    """The worst gap in an estimate, in the reference's standard errors; and in a standard error, as |ratio − 1|."""
    gaps = []
    for name, pairs in stated(found).items():
        (values, derivatives), pairs = want[name], np.array(pairs)
        errors = np.linalg.norm(derivatives, axis=0)
        gaps += np.stack([(pairs[..., 0] - values) / errors, pairs[..., 1] / errors - 1], -1).reshape(-1, 2).tolist()
    return np.nanmax(np.abs(gaps), axis=0).tolist()
