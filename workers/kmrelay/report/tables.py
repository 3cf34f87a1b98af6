"""The tables that people read, on the page and in the terminal."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from kmrelay.report import counts as small_counts
from kmrelay.report import digits
from kmrelay.report.counts import WITHHELD, Count
from kmrelay.report.digits import MISSING, Cell
from kmrelay.report.view import View, one_line
from kmrelay_protocol.result import Analysis, LogRankTest, PropensityModel

Row = tuple[str, list[Cell]]
Group = tuple[str, list[Row]]


@dataclass(frozen=True)
class Table:
    title: str
    head: tuple[str, ...]
    groups: list[Group]
    note: str


def count_text(count: Count, places: int = 0) -> str:
    return count if isinstance(count, str) else digits.fixed(count, places)


def hidden_note(view: View, texts: Iterable[str]) -> str:
    marks = {f"<{view.min_count}": "a small count, suppressed", WITHHELD: "withheld, as it would reveal a small count"}
    present = set(texts)
    return " ".join(f"{mark}: {meaning}." for mark, meaning in marks.items() if mark in present)


def at_risk_note(view: View) -> str:
    return "" if view.exact else "Numbers at risk are approximate: they are read from smoothed curves."


def patients(view: View) -> Table:
    record, both = view.record, len(view.counts) > 1

    def row(label: str, counts: list[Count], places: int = 0, add: bool = False) -> Row:
        total = [(count_text(small_counts.total(counts)) if add else "", "")] if both else []
        return label, [*((count_text(count, places), "") for count in counts), *total]

    raw = [
        row("Patients", [arm.n for arm in view.counts], add=True),
        row("Events", [arm.events for arm in view.counts], add=True),
    ]
    groups = [("Raw counts", raw)]
    notes = [f"Events are those within {view.when(record.definition.outcome.horizon)}."]
    if record.weighted:
        weighted = [
            row("Sum of weights", [arm.sum_of_weights for arm in view.counts], 1),
            row("Weighted events", [arm.observed.get("weighted") for arm in view.counts], 1),
            row("Effective sample size", [arm.effective_n for arm in view.counts]),
        ]
        groups.append(("Weighted: not counts of patients", weighted))
        notes.append("The effective sample size is (Σw)²/Σw².")
    if record.dropped:
        dropped = count_text(small_counts.shown(record.dropped, view.min_count))
        notes.append(f"Records excluded for missing values: {dropped}.")
    return _table(view, "Patients and events", ("", *view.labels, *(["Total"] if both else [])), groups, notes)


def landmarks(view: View) -> Table:
    groups, carried = [], False
    for arm, label in enumerate(view.labels):
        rows = []
        for index, time in _landmark_times(view):
            marks = [analysis.arms[arm].landmarks[index] for analysis in view.analyses.values()]
            cells = [digits.probability(view.estimate(mark)) for mark in marks]
            raw, *weighted = (count_text(at_risk[time]) for at_risk in view.counts[arm].at_risk.values())
            cells.append((raw, "" if raw == WITHHELD else "".join(weighted)))
            past = view.carried_forward(arm, index)
            carried |= past
            rows.append((view.when(time) + " †" * past, cells))
        groups.append((label if len(view.labels) > 1 else "", rows))
    at_risk = "At risk: raw (weighted)" if view.record.weighted else "At risk"
    notes = [
        "A weighted number at risk is a sum of weights." if view.record.weighted else "",
        at_risk_note(view),
        "†: past the end of follow-up; the last estimate is carried forward." if carried else "",
    ]
    title = f"{view.quantity} at the landmarks ({view.level} CI)"
    return _table(view, title, ("Time", *_columns(view), at_risk), groups, notes)


def overall_effects(view: View) -> list[Row]:
    rows = [
        _across(view, "Hazard ratio", lambda analysis: digits.ratio(analysis.hazard_ratio)),
        _across(view, f"RMST difference, {view.unit}", lambda analysis: digits.difference(analysis.rmst_difference)),
    ]
    p = _across(
        view, "Log-rank p", lambda analysis: (digits.p_value(analysis.logrank.p if analysis.logrank else None), "")
    )
    return [p] if view.record.method == "paper" else [*rows, p]


def effects(view: View) -> Table:
    differences, ratios = [], []
    for index, time in _landmark_times(view):
        contrasts = [analysis.contrasts[index] for analysis in view.analyses.values()]
        label = view.when(time) + " †" * any(view.carried_forward(arm, index) for arm in (0, 1))
        differences.append((label, [digits.difference(contrast.risk_difference, 100) for contrast in contrasts]))
        ratios.append((label, [digits.ratio(contrast.risk_ratio) for contrast in contrasts]))
    groups = [
        (f"Over {view.when(view.record.definition.outcome.horizon)}", overall_effects(view)),
        ("Risk difference, percentage points", differences),
        ("Risk ratio", ratios),
    ]
    notes = [
        f"Risk is cumulative incidence: a ratio above 1, or a risk difference above 0, means more events in the "
        f"{view.labels[1]} arm.",
        "The paper method gives no hazard ratio or restricted mean."
        if view.record.method == "paper"
        else "The hazard ratio is an average over follow-up if hazards are not proportional. "
        "RMST: restricted mean survival time.",
        "†: past the end of an arm's follow-up." if any(label.endswith("†") for label, _ in ratios) else "",
    ]
    title = f"Effects: {view.labels[1]} against {view.labels[0]} ({view.level} CI)"
    return _table(view, title, ("", *_columns(view)), groups, notes)


def survival_times(view: View) -> Table:
    arms = [
        (label, [analysis.arms[arm] for analysis in view.analyses.values()]) for arm, label in enumerate(view.labels)
    ]
    groups = [("Median", [(label, [digits.median(each.median) for each in both]) for label, both in arms])]
    if any(arm.rmst and arm.rmst.estimate is not None for arm in view.record.unweighted.arms):
        means = [(label, [digits.difference(each.rmst) for each in both]) for label, both in arms]
        groups.append((f"Restricted mean, to {view.when(view.record.definition.outcome.horizon)}", means))
    no_band = view.record.method == "paper" and view.record.weighted
    notes = ["The paper method gives no interval for a weighted median."] if no_band else []
    return _table(view, f"Survival time in {view.unit} ({view.level} CI)", ("", *_columns(view)), groups, notes)


def logrank(view: View) -> Table:
    def events(label: str, counts: dict[str, Count]) -> Row:
        return label, [(count_text(counts.get(name), 1), "") for name in view.analyses]

    def statistic(label: str, text: Callable[[LogRankTest], str]) -> Row:
        return _across(view, label, lambda analysis: (text(analysis.logrank) if analysis.logrank else MISSING, ""))

    groups = [
        (label, [events("Observed events, O", arm.observed), events("Expected events, E", arm.expected)])
        for label, arm in zip(view.labels, view.counts, strict=True)
    ]
    statistics = [
        statistic("z", lambda test: digits.fixed(test.z, 2)),
        statistic("χ², 1 degree of freedom", lambda test: digits.fixed(test.chi2, 2)),
        statistic("p, two-sided", lambda test: digits.p_value(test.p)),
        statistic("Σ(O−E)²/E", lambda test: digits.fixed(test.chi2_observed_expected, 2)),
    ]
    notes = [
        "p comes from χ² = z². Σ(O−E)²/E is the form given by Risk, Shi and Zhao.",
        "Weighted O and E are sums of weights, so their Σ(O−E)²/E grows with the weights and is not a test."
        if view.record.weighted
        else "",
        "" if view.exact else "O and E are read from smoothed curves, so they are approximate.",
    ]
    return _table(view, "Log-rank test", ("", *_columns(view)), [*groups, ("Test", statistics)], notes)


def covariates(view: View, model: PropensityModel) -> Table:
    largest = {row.term: max(map(abs, row.means)) for row in model.balance}

    def cell(term: str, mean: Count) -> Cell:
        if mean is None or isinstance(mean, str):
            return count_text(mean), ""
        if term not in view.record.definition.numeric:
            return digits.percent(mean), ""
        return digits.significant(mean, size=largest[term]), ""

    rows = [
        (
            one_line(row.term),
            [cell(row.term, arm.means[name][row.term]) for name in view.analyses for arm in view.counts],
        )
        for row in model.balance
    ]
    head = ("", *(f"{label}, {kind}" for kind in ("raw", "weighted") for label in view.labels))
    return _table(view, "Covariates by arm: mean or share", head, [("", rows)], [])


def propensity(view: View, model: PropensityModel) -> Table:
    rows = [
        (
            one_line(term),
            [(digits.significant(value if model.se.get(term) else None), "") for value in (beta, model.se.get(term))],
        )
        for term, beta in model.coefficients.items()
    ]
    notes = [
        f"Logistic regression: log odds of being in the {view.labels[-1]} arm, per unit of a covariate or against "
        "the first level of a category.",
        "" if model.converged else "The fit did not converge.",
    ]
    return _table(view, "Propensity model", ("Term", "Coefficient", "Standard error"), [("", rows)], notes)


def _columns(view: View) -> tuple[str, ...]:
    return ("Unweighted", "Weighted") if view.record.weighted else ("Estimate",)


def _across(view: View, label: str, cell: Callable[[Analysis], Cell]) -> Row:
    return label, [cell(analysis) for analysis in view.analyses.values()]


def _landmark_times(view: View) -> list[tuple[int, float]]:
    return sorted(enumerate(mark.time for mark in view.record.unweighted.arms[0].landmarks), key=lambda pair: pair[1])


def _table(view: View, title: str, head: tuple[str, ...], groups: list[Group], notes: list[str]) -> Table:
    texts = {text for _, rows in groups for _, cells in rows for cell in cells for text in cell}
    notes = [*notes, hidden_note(view, texts), f"{MISSING}: cannot be estimated." if MISSING in texts else ""]
    return Table(title, head, groups, " ".join(filter(None, notes)))
