"""Tidy tables at full precision, for DataFrames and CSV files."""

from collections.abc import Callable, Iterator

from kmrelay.report.cohort_tables import flow_counts
from kmrelay.report.counts import WITHHELD
from kmrelay.report.strips import group_sizes
from kmrelay.report.view import View
from kmrelay_protocol.result import Analysis, ArmCoefficients, Interval

Rows = Iterator[tuple[object, ...]]

TEXT_COLUMNS = ("analysis", "arm", "measure", "term", "column", "group")


def tidy(view: View, name: str) -> tuple[list[str], list[tuple[object, ...]]]:
    """A table's columns and rows. Those that only a wider design fills are left out of other studies' tables."""
    always, rows = TABLES[name]
    wider = {
        "arms": "competing" * view.competing,
        "landmarks": "interpolated" * bool(view.record.definition.min_cell),
        "curves": "incidence incidence_lower incidence_upper" * view.competing,
        "propensity": "arm" * (len(view.labels) > 2),
    }
    columns = f"{always} {wider.get(name, '')}".split()
    return columns, [row[: len(columns)] for row in rows(view)]


def _arms(view: View) -> Rows:
    for arm, counts in zip(view.record.arms, view.counts, strict=True):
        yield arm.name, counts.n, counts.events, counts.sum_of_weights, counts.effective_n, counts.competing


def _follow_up(view: View) -> Rows:
    for name, analysis in view.analyses.items():
        for arm, own, counts in zip(view.record.arms, analysis.arms, view.counts, strict=True):
            few, hidden = (isinstance(count, str) for count in (counts.n, counts.events))
            time, rate = WITHHELD if few else own.person_time, WITHHELD if few or hidden else own.rate
            yield name, arm.name, time, rate, arm.median_follow_up, own.follow_up_ends


def _landmarks(view: View) -> Rows:
    for name, analysis in view.analyses.items():
        for arm, counts in zip(analysis.arms, view.counts, strict=True):
            for mark in arm.landmarks:
                raw, own = (counts.at_risk[kind][mark.time] for kind in ("unweighted", name))
                estimates = mark.survival, mark.se, mark.lower, mark.upper, *_values(mark.cumulative_incidence)[:3]
                yield name, arm.name, mark.time, *estimates, raw, own if name == "weighted" else None, mark.interpolated


def _curves(view: View) -> Rows:
    """Without numbers at risk: from one step to the next they differ by single patients."""
    for name, analysis in view.analyses.items():
        for arm, curve in ((arm.name, arm.curve) for arm in analysis.arms):
            risks = filter(None, (curve.incidence, curve.incidence_lower, curve.incidence_upper))
            for point in zip(curve.time, curve.survival, curve.lower, curve.upper, *risks, strict=True):
                yield name, arm, *point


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
        for measure, compared, *rest in _comparisons(analysis, horizon):
            yield name, measure, compared if view.labels[2:] else None, *rest
        for arm, counts in zip(analysis.arms, view.counts, strict=True):
            for measure, events in (("observed", counts.observed), ("expected", counts.expected)):
                yield name, f"logrank_{measure}", arm.name, horizon, events[name], *[None] * 4
        for measure in ("z", "chi2", "p", "chi2_observed_expected"):
            yield name, f"logrank_{measure}", None, horizon, getattr(test, measure), *[None] * 4


def _comparisons(analysis: Analysis, horizon: float) -> Rows:
    for each in analysis.comparisons:
        yield "hazard_ratio", each.arm, horizon, *_values(each.hazard_ratio)
        yield "rmst_difference", each.arm, horizon, *_values(each.rmst_difference)
        for contrast in each.contrasts:
            yield "risk_difference", each.arm, contrast.time, *_values(contrast.risk_difference)
            yield "risk_ratio", each.arm, contrast.time, *_values(contrast.risk_ratio)


def _subgroups(view: View) -> Rows:
    for column, split in view.record.subgroups.items():
        p = split.heterogeneity.p if split.heterogeneity else None
        for group, sizes in zip(split.groups, group_sizes(view, split), strict=True):
            for name, analysis in (("unweighted", group.unweighted), ("weighted", group.weighted)):
                for row in _comparisons(analysis, view.record.definition.outcome.horizon) if analysis else ():
                    yield column, group.name, *sizes, name, *row, p
                for arm in analysis.arms if analysis else ():
                    for mark in arm.landmarks:
                        estimate = _values(mark.cumulative_incidence)
                        yield column, group.name, *sizes, name, "incidence", arm.name, mark.time, *estimate, p


def _balance(view: View) -> Rows:
    """Of the first two arms. `_covariates` has them all."""
    for row in view.record.propensity.balance if view.record.propensity else ():
        means = (arm.means[name][row.term] for name in view.analyses for arm in view.counts[:2])
        yield row.term, *means, row.smd_before, row.smd_after


def _covariates(view: View) -> Rows:
    for row in view.record.propensity.balance if view.record.propensity else ():
        for place, (arm, counts) in enumerate(zip(view.record.arms, view.counts, strict=True)):
            mean, weighted = (counts.means[name][row.term] for name in view.analyses)
            count, sd, weighted_sd = (
                (WITHHELD if mean == WITHHELD else each[place]) if each else None
                for each in (row.counts, row.sds, row.weighted_sds)
            )
            yield row.term, arm.name, count, mean, sd, weighted, weighted_sd


def _overlap(view: View) -> Rows:
    if bins := view.record.propensity and view.record.propensity.overlap:
        for arm, shares in zip(view.record.arms, bins.shares, strict=True):
            yield from ((arm.name, *each) for each in zip(bins.edges, bins.edges[1:], shares, strict=False))


def _propensity(view: View) -> Rows:
    if model := view.record.propensity:
        for arm in (ArmCoefficients(view.record.arms[1].name, model.coefficients, model.se), *model.further_arms):
            yield from ((term, value, arm.se.get(term), arm.arm) for term, value in arm.coefficients.items())


def _values(interval: Interval | None) -> tuple[float | None, ...]:
    return tuple(getattr(interval, field, None) for field in ("estimate", "lower", "upper", "se", "se_log"))


# Each table's columns, and its rows.
TABLES: dict[str, tuple[str, Callable[[View], Rows]]] = {
    "flow": ("step n", flow_counts),
    "arms": ("arm n events sum_of_weights effective_n", _arms),
    "follow_up": ("analysis arm person_time rate median_follow_up follow_up_ends", _follow_up),
    "landmarks": (
        "analysis arm time survival se lower upper incidence incidence_lower incidence_upper at_risk weighted_at_risk",
        _landmarks,
    ),
    "curves": ("analysis arm time survival lower upper", _curves),
    "at_risk": ("arm time at_risk weighted_at_risk", _at_risk),
    "effects": ("analysis measure arm time estimate lower upper se se_log", _effects),
    "subgroups": (
        "column group n events analysis measure arm time estimate lower upper se se_log heterogeneity_p",
        _subgroups,
    ),
    "balance": (
        "term mean_first mean_second weighted_mean_first weighted_mean_second smd_before smd_after",
        _balance,
    ),
    "covariates": ("term arm count mean sd weighted_mean weighted_sd", _covariates),
    "overlap": ("arm score_from score_to share", _overlap),
    "propensity": ("term coefficient se", _propensity),
}
