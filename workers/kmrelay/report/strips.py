"""What each chart with a row per item shows: the balance of covariates, and the forest of subgroups."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from kmrelay.report import counts as small_counts
from kmrelay.report import digits
from kmrelay.report.axes import Axis, ratio_axis, round_axis
from kmrelay.report.counts import Count
from kmrelay.report.digits import Cell
from kmrelay.report.tables import count_text, hidden_note
from kmrelay.report.view import View, one_line
from kmrelay_protocol.findings.model_cautions import BALANCED
from kmrelay_protocol.result import Analysis, PropensityModel, Subgroups


@dataclass(frozen=True)
class Strip:
    """`marks` follow the chart's legend, and `cells` its heads. A strip without cells is a heading."""

    label: str
    marks: list[float | None] = field(default_factory=list)
    cells: list[Cell] = field(default_factory=list)
    span: tuple[float, float] | None = None


@dataclass(frozen=True)
class StripChart:
    """`legend` names each kind of mark, and says whether it is filled. `shade` is the stretch that is good enough."""

    title: str
    x: Axis
    reference: float
    legend: list[tuple[str, bool]]
    heads: tuple[str, ...]
    rows: list[Strip]
    note: str
    shade: tuple[float, float] | None = None


def balance(view: View, model: PropensityModel) -> StripChart:
    """The first of two levels only mirrors the second, so it is left out."""
    study = view.record.definition
    binary = (name for name, levels in study.categorical.items() if len(levels) == 2)
    mirrors = {f"{name}={study.categorical[name][0]}" for name in binary if name not in study.missing_indicator}
    marked = [(row.term, [row.smd_before, row.smd_after]) for row in model.balance if row.term not in mirrors]
    rows = [Strip(one_line(term), marks, [(digits.fixed(each, 3), "") for each in marks]) for term, marks in marked]
    values = [-1.2 * BALANCED, 1.2 * BALANCED, *(value for row in rows for value in row.marks if value is not None)]
    which = "The arm furthest from the first" if view.labels[2:] else f"The {view.labels[1]} arm"
    return StripChart(
        title="Balance: standardised mean difference",
        x=round_axis("Standardised mean difference", min(values), max(values), 1, most=4),
        reference=0,
        legend=[("Before weighting", False), ("After weighting", True)],
        heads=("Before", "After"),
        rows=rows,
        note=f"{which} minus the {view.labels[0]} arm, over the unweighted pooled standard deviation. Differences "
        f"within the shaded ±{BALANCED} are usually called balanced. Weights cannot balance what was not measured.",
        shade=(-BALANCED, BALANCED),
    )


def forests(view: View) -> dict[int, StripChart]:
    """For each arm after the first, if there are subgroups."""
    return {arm: _forest(view, arm) for arm in range(1, len(view.labels)) if view.record.subgroups}


def group_sizes(view: View, split: Subgroups) -> Iterator[tuple[Count, Count]]:
    """Per group its patients and its events, over all arms."""
    patients, events = (
        [sum(getattr(arm, key) for arm in each.arms) for each in split.groups] for key in ("n", "events")
    )
    rest = small_counts.of_parts([n - some for n, some in zip(patients, events, strict=True)], view.min_count)
    shown = (small_counts.of_parts(each, view.min_count) for each in (patients, events))
    for n, some, others in zip(*shown, rest, strict=True):
        yield n, small_counts.WITHHELD if isinstance(others, str) and not isinstance(some, str) else some


def _forest(view: View, arm: int) -> StripChart:
    def strip(label: str, analysis: Analysis, sizes: tuple[Count, Count]) -> Strip:
        ratio = analysis.comparisons[arm - 1].hazard_ratio
        span = (ratio.lower, ratio.upper) if ratio and ratio.lower is not None and ratio.upper is not None else None
        patients, events = map(count_text, sizes)
        return Strip(label, [ratio.estimate if ratio else None], [(patients, events), digits.ratio(ratio)], span)

    totals = small_counts.total([each.n for each in view.counts]), small_counts.total([e.events for e in view.counts])
    rows = [strip("All patients", view.main, totals)]
    for column, split in view.record.subgroups.items():
        p = digits.p_value(split.heterogeneity.p if split.heterogeneity else None)
        rows.append(Strip(f"{one_line(column)} (heterogeneity p {p if p[0] in '<>' else f'= {p}'})"))
        for group, sizes in zip(split.groups, group_sizes(view, split), strict=True):
            rows.append(strip(one_line(group.name), group.weighted or group.unweighted, sizes))
    kind = f"{'weighted ' * bool(view.record.weighted)}{'cause-specific ' * view.competing}hazard ratio"
    notes = (
        "Each subgroup has its own propensity model." * bool(view.record.weighted),
        "Heterogeneity is Wald's test that the groups have the same hazard "
        f"ratio{'s, over all arms' * (len(view.labels) > 2)}.",
        "Nothing is adjusted for the number of subgroups.",
        "The hazards are not proportional, so one ratio misleads." * view.ratio_misleads,
        hidden_note(view, (text for row in rows for cell in row.cells for text in cell)),
    )
    return StripChart(
        title=f"Subgroups: {kind}, {view.labels[arm]} against {view.labels[0]}",
        x=ratio_axis("Hazard ratio", [end for row in rows for end in row.span or ()]),
        reference=1,
        legend=[("", True)],
        heads=("Patients (events)", f"Ratio ({view.level} CI)"),
        rows=rows,
        note=" ".join(filter(None, notes)),
    )
