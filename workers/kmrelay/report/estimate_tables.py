"""The tables of estimates. A number that rests on an assumption is marked wherever it stands."""

from collections.abc import Callable, Iterable

from kmrelay.report import digits
from kmrelay.report.counts import WITHHELD, Count
from kmrelay.report.digits import MISSING
from kmrelay.report.tables import Group, Row, Table, across, at_risk_note, columns, count_text, table
from kmrelay.report.view import View
from kmrelay_protocol.result import LogRankTest, Test

_MARKS = {
    "†": "past the end of follow-up; the last estimate is carried forward.",
    "‡": "read from the curve, since too few events lie near for an estimate of its own; it is less accurate.",
    "§": "rounding times up to the resolution moves it; see the warnings.",
    "¶": "the hazards are not proportional, so one ratio misleads.",
}


def marks_note(labels: Iterable[str]) -> str:
    used = {word for label in labels for word in label.split()[-3:]}
    return " ".join(f"{mark}: {meaning}" for mark, meaning in _MARKS.items() if mark in used)


def landmarks(view: View) -> Table:
    groups = []
    for arm, label in enumerate(view.labels):
        rows = []
        for index, time in _landmark_times(view):
            marks = [analysis.arms[arm].landmarks[index] for analysis in view.analyses.values()]
            cells = [digits.probability(view.estimate(mark)) for mark in marks]
            raw, *weighted = (count_text(at_risk[time]) for at_risk in view.counts[arm].at_risk.values())
            cells.append((raw, "" if raw == WITHHELD else "".join(weighted)))
            rows.append((_landmark_label(view, index, [arm]), cells))
        groups.append((label if len(view.labels) > 1 else "", rows))
    at_risk = "At risk: raw (weighted)" if view.record.weighted else "At risk"
    notes = [
        "Competing events are allowed for, by the Aalen-Johansen estimator." * view.competing,
        "A weighted number at risk is a sum of weights." if view.record.weighted else "",
        at_risk_note(view),
    ]
    title = f"{view.quantity} at the landmarks ({view.level} CI)"
    return _marked(view, title, ("Time", *columns(view), at_risk), groups, notes)


def overall_effects(view: View, arm: int) -> list[Row]:
    """Over the whole of follow-up, against the first arm. With more arms the log-rank test is of them all."""
    p = across(view, "Log-rank p", lambda each: (digits.p_value(each.logrank.p if each.logrank else None), ""))
    if view.record.definition.traits.is_published:
        return [p]
    ratio = "Cause-specific hazard ratio" if view.competing else "Hazard ratio"
    mean = f"RMST difference, {view.unit}{_mean_marks(view, [0, arm])}"
    rows = [
        across(
            view, ratio + " ¶" * view.ratio_misleads, lambda each: digits.ratio(each.comparisons[arm - 1].hazard_ratio)
        ),
        across(view, mean, lambda each: digits.difference(each.comparisons[arm - 1].rmst_difference)),
    ]
    return [*rows[:: -1 if view.ratio_misleads else 1], *[p] * (len(view.labels) == 2)]


def risk_contrasts(view: View, arm: int) -> tuple[list[Row], list[Row]]:
    """Differences and ratios, at each landmark."""
    differences, ratios = [], []
    for index, _ in _landmark_times(view):
        contrasts = [analysis.comparisons[arm - 1].contrasts[index] for analysis in view.analyses.values()]
        label = _landmark_label(view, index, [0, arm])
        differences.append((label, [digits.difference(contrast.risk_difference, 100) for contrast in contrasts]))
        ratios.append((label, [digits.ratio(contrast.risk_ratio) for contrast in contrasts]))
    return differences, ratios


def effects(view: View, arm: int) -> Table:
    differences, ratios = risk_contrasts(view, arm)
    overall = (f"Over {view.when(view.record.definition.outcome.horizon)}", overall_effects(view, arm))
    risks = [("Risk difference, percentage points", differences), ("Risk ratio", ratios)]
    notes = [
        f"Risk is cumulative incidence: a ratio above 1, or a risk difference above 0, means more events in the "
        f"{view.labels[arm]} arm.",
        "The paper method gives no hazard ratio or restricted mean."
        if view.record.definition.traits.is_published
        else "The hazard ratio is an average over follow-up if hazards are not proportional. "
        f"RMST: restricted mean survival time{', free of any event' * view.competing}.",
    ]
    title = f"Effects: {view.labels[arm]} against {view.labels[0]} ({view.level} CI)"
    groups = [*risks, overall] if view.ratio_misleads else [overall, *risks]
    return _marked(view, title, ("", *columns(view)), groups, notes * (arm == 1))


def survival_times(view: View) -> Table:
    arms = [[analysis.arms[arm] for analysis in view.analyses.values()] for arm in range(len(view.labels))]
    medians = [
        (label, [digits.median(each.median) for each in own]) for label, own in zip(view.labels, arms, strict=True)
    ]
    groups = [("Median", medians)]
    if any(arm.rmst and arm.rmst.estimate is not None for arm in view.record.unweighted.arms):
        means = [
            (label + _mean_marks(view, [arm]), [digits.difference(each.rmst) for each in arms[arm]])
            for arm, label in enumerate(view.labels)
        ]
        groups.append((f"Restricted mean, to {view.when(view.record.definition.outcome.horizon)}", means))
    at_half = any(abs(value - 0.5) < 1e-9 for own in arms for each in own for value in each.curve.survival)
    no_band = view.record.definition.traits.is_published and view.record.weighted
    notes = [
        "Times are free of any event, competing ones included." * view.competing,
        "The paper method gives no interval for a weighted median." if no_band else "",
        "A curve stays at exactly one half for a while. The median is the first such time; R gives the middle of "
        "that stretch." * at_half,
    ]
    return _marked(view, f"Survival time in {view.unit} ({view.level} CI)", ("", *columns(view)), groups, notes)


def logrank(view: View) -> Table:
    def events(label: str, counts: dict[str, Count]) -> Row:
        return label, [(count_text(counts.get(name), 1), "") for name in view.analyses]

    def statistic(label: str, text: Callable[[LogRankTest], str]) -> Row:
        return across(view, label, lambda analysis: (text(analysis.logrank) if analysis.logrank else MISSING, ""))

    groups = [
        (label, [events("Observed events, O", arm.observed), events("Expected events, E", arm.expected)])
        for label, arm in zip(view.labels, view.counts, strict=True)
    ]
    two, freedom = len(view.labels) == 2, view.main.overall_test.df if view.main.overall_test else 1
    statistics = [
        *[statistic("z", lambda test: digits.fixed(test.z, 2))] * two,
        statistic(f"χ², {freedom} degree{'s' * (freedom != 1)} of freedom", lambda test: digits.fixed(test.chi2, 2)),
        statistic("p, two-sided", lambda test: digits.p_value(test.p)),
        statistic("Σ(O−E)²/E", lambda test: digits.fixed(test.chi2_observed_expected, 2)),
    ]
    groups.append(("Test", statistics))
    if view.main.proportional_hazards:
        groups.append(
            ("Check of proportional hazards", [across(view, "p", lambda each: _p(each.proportional_hazards))])
        )
    notes = [
        f"p comes from χ²{' = z²' * two}. Σ(O−E)²/E is the form given by Risk, Shi and Zhao.",
        "Weighted O and E are sums of weights, so their Σ(O−E)²/E grows with the weights and is not a test."
        if view.record.weighted
        else "",
        "" if view.exact else "O and E are read from smoothed curves, so they are approximate.",
    ]
    return table(view, "Log-rank test", ("", *columns(view)), groups, notes)


def _p(test: Test | None) -> digits.Cell:
    return digits.p_value(test.p if test else None), ""


def _landmark_times(view: View) -> list[tuple[int, float]]:
    return sorted(enumerate(mark.time for mark in view.record.unweighted.arms[0].landmarks), key=lambda pair: pair[1])


def _landmark_label(view: View, index: int, arms: list[int]) -> str:
    past = any(view.carried_forward(arm, index) for arm in arms)
    interpolated = any(view.record.unweighted.arms[arm].landmarks[index].interpolated for arm in arms)
    return view.landmark(index) + " †" * past + " ‡" * interpolated


def _mean_marks(view: View, arms: list[int]) -> str:
    return " †" * any(map(view.mean_runs_past, arms)) + " §" * view.record.rounding_matters


def _marked(view: View, title: str, head: tuple[str, ...], groups: list[Group], notes: list[str]) -> Table:
    return table(view, title, head, groups, [*notes, marks_note(label for _, rows in groups for label, _ in rows)])
