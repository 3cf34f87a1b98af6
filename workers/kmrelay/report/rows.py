"""Tidy tables at full precision, for DataFrames and CSV files."""

from collections.abc import Callable, Iterator

from kmrelay.report.view import View
from kmrelay_protocol.result import Interval

Rows = Iterator[tuple[object, ...]]


def _arms(view: View) -> Rows:
    for arm, counts in zip(view.record.arms, view.counts, strict=True):
        yield arm.name, counts.n, counts.events, counts.sum_of_weights, counts.effective_n


def _landmarks(view: View) -> Rows:
    for name, analysis in view.analyses.items():
        for arm, counts in zip(analysis.arms, view.counts, strict=True):
            for mark in arm.landmarks:
                raw, own = (counts.at_risk[kind][mark.time] for kind in ("unweighted", name))
                survival = mark.survival, mark.se, mark.lower, mark.upper
                incidence = _values(mark.cumulative_incidence)[:3]
                yield name, arm.name, mark.time, *survival, *incidence, raw, own if name == "weighted" else None


def _curves(view: View) -> Rows:
    """Without numbers at risk: from one step to the next they differ by single patients."""
    for name, analysis in view.analyses.items():
        for arm in analysis.arms:
            for point in zip(arm.curve.time, arm.curve.survival, arm.curve.lower, arm.curve.upper, strict=True):
                yield name, arm.name, *point


def _at_risk(view: View) -> Rows:
    for arm, counts in zip(view.record.arms, view.counts, strict=True):
        for time, raw in sorted(counts.at_risk["unweighted"].items()):
            yield arm.name, time, raw, counts.at_risk.get("weighted", {}).get(time)


def _effects(view: View) -> Rows:
    horizon = view.record.definition.outcome.horizon
    for name, analysis in view.analyses.items():
        for arm in analysis.arms:
            yield name, "median", arm.name, None, *_values(arm.median)
            yield name, "rmst", arm.name, horizon, *_values(arm.rmst)
        if (test := analysis.logrank) is None:
            continue
        yield name, "hazard_ratio", None, horizon, *_values(analysis.hazard_ratio)
        yield name, "rmst_difference", None, horizon, *_values(analysis.rmst_difference)
        for contrast in analysis.contrasts:
            yield name, "risk_difference", None, contrast.time, *_values(contrast.risk_difference)
            yield name, "risk_ratio", None, contrast.time, *_values(contrast.risk_ratio)
        for arm, counts in zip(analysis.arms, view.counts, strict=True):
            for measure, events in (("observed", counts.observed), ("expected", counts.expected)):
                yield name, f"logrank_{measure}", arm.name, horizon, events[name], *[None] * 4
        for measure in ("z", "chi2", "p", "chi2_observed_expected"):
            yield name, f"logrank_{measure}", None, horizon, getattr(test, measure), *[None] * 4


def _balance(view: View) -> Rows:
    for row in view.record.propensity.balance if view.record.propensity else ():
        means = (arm.means[name][row.term] for name in view.analyses for arm in view.counts[:2])
        yield row.term, *means, row.smd_before, row.smd_after


def _propensity(view: View) -> Rows:
    if model := view.record.propensity:
        yield from ((term, value, model.se.get(term)) for term, value in model.coefficients.items())


def _values(interval: Interval | None) -> tuple[float | None, ...]:
    return tuple(getattr(interval, field, None) for field in ("estimate", "lower", "upper", "se", "se_log"))


# Each table's columns, and its rows.
TABLES: dict[str, tuple[str, Callable[[View], Rows]]] = {
    "arms": ("arm n events sum_of_weights effective_n", _arms),
    "landmarks": (
        "analysis arm time survival se lower upper incidence incidence_lower incidence_upper at_risk weighted_at_risk",
        _landmarks,
    ),
    "curves": ("analysis arm time survival lower upper", _curves),
    "at_risk": ("arm time at_risk weighted_at_risk", _at_risk),
    "effects": ("analysis measure arm time estimate lower upper se se_log", _effects),
    "balance": (
        "term mean_first mean_second weighted_mean_first weighted_mean_second smd_before smd_after",
        _balance,
    ),
    "propensity": ("term coefficient se", _propensity),
}
