"""The tables of who was analysed: their flow, counts, follow-up and covariates, and the model that weighted them."""

from collections.abc import Iterator

from kmrelay.report import counts as small_counts
from kmrelay.report import digits
from kmrelay.report.counts import WITHHELD, Count
from kmrelay.report.digits import MISSING, Cell
from kmrelay.report.tables import Group, Row, Table, count_text, table
from kmrelay.report.view import View, one_line
from kmrelay_protocol.result import ArmCoefficients, CovariateBalance, PropensityModel

_MOST_SIDE_BY_SIDE = 3


def flow_counts(view: View) -> Iterator[tuple[str, Count]]:
    flow = view.record.flow
    assert flow
    left_out = [
        (
            f"Left out: {one_line(each.reason)}",
            f"<{each.n}" if each.at_most else small_counts.shown(each.n, view.min_count),
        )
        for each in flow.excluded
    ]
    yield "Rows read", WITHHELD if any(isinstance(count, str) for _, count in left_out) else flow.read
    yield from left_out
    yield "Patients analysed", small_counts.total([arm.n for arm in view.counts])


def subgroup_estimates(view: View) -> Table | None:
    """With a single arm there is no effect to draw, so the groups' own estimates are given."""
    if view.labels[1:] or not view.record.subgroups:
        return None
    groups = [
        (
            f"{one_line(column)}: {one_line(group.name)}",
            [
                (
                    view.landmark(index) + " (interpolated)" * mark.interpolated,
                    [digits.probability(view.estimate(mark))],
                )
                for index, mark in enumerate(group.unweighted.arms[0].landmarks)
            ],
        )
        for column, split in view.record.subgroups.items()
        for group in split.groups
    ]
    return table(view, f"{view.quantity} by subgroup ({view.level} CI)", ("Time", "Estimate"), groups, [])


def flow(view: View) -> Table:
    rows = [(label, [(count_text(count), "")]) for label, count in flow_counts(view)]
    notes = ["Each rule applies to the rows that those above it left."] * (len(rows) > 3)
    return table(view, "Flow of patients", ("", "Rows"), [("", rows)], notes)


def patients(view: View) -> Table:
    record, several = view.record, len(view.counts) > 1

    def row(label: str, counts: list[Count], places: int = 0, add: bool = False) -> Row:
        total = [(count_text(small_counts.total(counts)) if add else "", "")] if several else []
        return label, [*((count_text(count, places), "") for count in counts), *total]

    raw = [
        row("Patients", [arm.n for arm in view.counts], add=True),
        row("Events", [arm.events for arm in view.counts], add=True),
        *([row("Competing events", [arm.competing for arm in view.counts], add=True)] if view.competing else []),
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
    heads = (*view.labels, *["Total"] * several)
    if len(view.labels) <= _MOST_SIDE_BY_SIDE:
        return table(view, "Patients and events", ("", *heads), groups, notes)
    measures = [*raw, *(rows[-1] for _, rows in groups[1:])]
    turned = [(head, [cells[place] for _, cells in measures]) for place, head in enumerate(heads)]
    return table(view, "Patients and events", ("", *(label for label, _ in measures)), [("", turned)], notes)


def follow_up(view: View) -> Table | None:
    """A rate times its person-time is a count of events, so it is hidden with that."""
    if view.record.unweighted.arms[0].person_time is None:
        return None
    rates = [arm.rate or 0 for arm in view.record.unweighted.arms]
    per = next((size for size in (100, 1000, 10_000, 100_000) if max(rates) * size >= 1), 1_000_000)
    rows = []
    for place, (label, arm, counts) in enumerate(zip(view.labels, view.record.arms, view.counts, strict=True)):
        own = [analysis.arms[place] for analysis in view.analyses.values()]
        time = WITHHELD if isinstance(counts.n, str) else digits.significant(own[0].person_time)
        hidden = isinstance(counts.events, str) or isinstance(counts.n, str)
        texts = [WITHHELD if hidden else digits.significant(each.rate and each.rate * per) for each in own]
        median = "not reached" if arm.median_follow_up is None else digits.time(arm.median_follow_up)
        rows.append((label, [(text, "") for text in (median, time, *texts)]))
    kinds = ("Rate", "Weighted rate")[: len(view.analyses)]
    notes = [
        f"Rates are events per {per:,} {view.unit} at risk, within the horizon. Median follow-up is by the reverse "
        "Kaplan-Meier method.",
        "" if view.exact else "All are read from smoothed curves.",
        "Rounding times up to the resolution inflates the time at risk: see the warnings."
        * view.record.rounding_matters,
    ]
    return table(
        view, f"Follow-up, in {view.unit}", ("", "Median follow-up", "Time at risk", *kinds), [("", rows)], notes
    )


def covariates(view: View, model: PropensityModel) -> Table:
    groups: list[Group] = []
    for name in view.analyses:
        rows = []
        for row in model.balance:
            cells = [_described(view, row, arm, name) for arm in range(len(view.labels))]
            difference = row.smd_after if name == "weighted" else row.smd_before
            hidden = any(text == WITHHELD for text, _ in cells)
            rows.append((one_line(row.term), [*cells, (WITHHELD if hidden else digits.fixed(difference, 3), "")]))
        groups.append(("After weighting" if name == "weighted" else "Before weighting", rows))
    notes = [
        "Measurements as mean (standard deviation), over the patients who have a value; categories as count (share), "
        "and after weighting as share. SMD: standardised mean difference"
        + (", for the arm furthest from the first." if view.labels[2:] else "."),
        f"Too few patients of some arm are in a category of {', '.join(map(one_line, model.withheld))}, so that is "
        "adjusted for but not described." * bool(model.withheld),
    ]
    return table(view, "Covariates by arm", ("", *view.labels, "SMD"), groups, notes)


def _described(view: View, row: CovariateBalance, arm: int, analysis: str) -> Cell:
    mean, weighted = view.counts[arm].means[analysis][row.term], analysis == "weighted"
    if mean is None or isinstance(mean, str):
        return count_text(mean), ""
    if row.counts and not weighted:
        return count_text(row.counts[arm]), digits.percent(mean)
    if row.counts or row.term not in view.record.definition.numeric:
        return digits.percent(mean), ""
    spreads, size = row.weighted_sds if weighted else row.sds, max(map(abs, row.means))
    size = min(size, 10 * max(row.sds or (0,))) or size  # a year needs its last digits
    return digits.significant(mean, size), digits.significant(spreads[arm], size) if spreads else ""


def propensity(view: View, model: PropensityModel) -> Table:
    def rows(arm: ArmCoefficients) -> Iterator[Row]:
        for term, beta in arm.coefficients.items():
            se = arm.se.get(term)
            yield one_line(term), [(digits.significant(value) if se else MISSING, "") for value in (beta, se)]

    arms, several = [ArmCoefficients("", model.coefficients, model.se), *model.further_arms], bool(model.further_arms)
    groups = [(label * several, list(rows(arm))) for label, arm in zip(view.labels[1:], arms, strict=True)]
    which = f"each arm against the {view.labels[0]} arm" if several else f"the {view.labels[-1]} arm"
    notes = [
        f"{'Multinomial l' if several else 'L'}ogistic regression: log odds of being in {which}, per unit of a "
        "covariate or against the first level of a category.",
        "A term with ' is part of a spline." * bool(view.design.settings.splines),
        "Each site has its own intercepts, which never left it." * view.design.settings.site_effects,
        "" if model.converged else "The fit did not converge.",
    ]
    return table(view, "Propensity model", ("Term", "Coefficient", "Standard error"), groups, notes)
