"""What each chart of lines shows, in the data's units. The page draws these as SVG, and the figures with matplotlib."""

from dataclasses import dataclass, field

from kmrelay.report import digits
from kmrelay.report.axes import Axis, round_axis
from kmrelay.report.tables import at_risk_note, count_text, hidden_note
from kmrelay.report.view import View
from kmrelay_protocol.result import CurvePoints, Overlap

# Okabe and Ito's colours, with dashes for print in grey, in widths of the line.
_STYLES: tuple[tuple[str, tuple[float, ...]], ...] = (
    ("#0072b2", ()),
    ("#d55e00", (3.5, 1.5)),
    ("#009e73", (1, 1)),
    ("#cc79a7", (5, 1, 1, 1)),
    ("#000000", ()),
    ("#e69f00", (2, 1)),
    ("#56b4e9", (7, 1.5)),
    ("#7f7f7f", (3, 1, 1, 1, 1, 1)),
)
_MOST_BANDS = 3

Span = tuple[float, float, float]  # a time and two limits


@dataclass(frozen=True)
class Line:
    """`points` and `band` are step functions. `at_risk` has one text per tick of the time axis."""

    label: str
    colour: str
    dashes: tuple[float, ...]
    points: list[tuple[float, float]]
    band: list[Span] = field(default_factory=list)
    whiskers: list[Span] = field(default_factory=list)
    at_risk: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Panel:
    title: str
    x: Axis
    y: Axis
    lines: list[Line]
    at_risk_title: str = ""


@dataclass(frozen=True)
class LineChart:
    title: str
    panels: dict[str, Panel]
    note: str


def curves(view: View) -> LineChart:
    """A panel per analysis, on the same axes."""
    record = view.record
    lines = {name: [_line(view, name, arm) for arm in range(len(view.labels))] for name in view.analyses}
    drawn = [line for own in lines.values() for line in own]
    ticks = {tick: digits.time(float(f"{tick:.4g}") if tick % 1 else tick) for tick in view.ticks}
    x = Axis(f"Time ({view.unit})", 0, record.unweighted.arms[0].curve.time[-1], ticks)
    top = 1.0
    if view.scale == "incidence":
        top = max(max(point[1:]) for line in drawn for point in (*line.points, *line.band, *line.whiskers)) or 0.01
    y = round_axis(f"{view.quantity} (%)", 0, top, 100)
    estimand = f" ({record.propensity.estimand})" if record.propensity else ""
    titles = {
        "unweighted": ("Unweighted", "Number at risk (raw count)") if record.weighted else ("", "Number at risk"),
        "weighted": (f"Weighted{estimand}", "Weighted number at risk (sum of weights)"),
    }
    between = not set(view.ticks) <= set(record.unweighted.arms[0].curve.time)
    notes = (
        "Patients with a competing event can no longer have the one shown."
        * (view.competing and view.scale != "survival"),
        f"Shaded bands are pointwise {view.level} confidence intervals." * any(line.band for line in drawn),
        f"Whiskers are {view.level} confidence intervals at the landmarks." * any(line.whiskers for line in drawn),
        "The table of landmarks has the confidence intervals." * (len(view.labels) > _MOST_BANDS),
        at_risk_note(view) or "Numbers at risk are interpolated between stored times." * between,
        hidden_note(view, (text for line in drawn for text in line.at_risk)),
    )
    panels = {name: Panel(titles[name][0], x, y, own, titles[name][1]) for name, own in lines.items()}
    return LineChart(view.quantity + " by arm" * (len(view.labels) > 1), panels, " ".join(filter(None, notes)))


def overlap(view: View, bins: Overlap) -> LineChart:
    lines = [
        Line(label, _STYLES[arm][0], _STYLES[arm][1], [(0, 0), *zip(bins.edges, (*shares, 0), strict=True)])
        for arm, (label, shares) in enumerate(zip(view.labels, bins.shares, strict=True))
    ]
    which = f"any arm but {view.labels[0]}" if view.labels[2:] else f"the {view.labels[1]} arm"
    x = round_axis("Propensity score", 0, 1, 1)
    y = round_axis("Share of the arm (%)", 0, max(map(max, bins.shares)), 100)
    note = (
        f"The score is a patient's estimated chance of being in {which}, in bins of {bins.edges[1]:g}. Where one arm "
        "has patients and another has none, no weights can make them alike."
    ) + " Sites rounded their counts to multiples of the threshold." * bool(view.record.definition.min_cell)
    return LineChart("Overlap of propensity scores, before weighting", {"overlap": Panel("", x, y, lines)}, note)


def _line(view: View, analysis: str, arm: int) -> Line:
    estimates, raw = view.analyses[analysis].arms[arm], view.record.unweighted.arms[arm].curve
    curve, end = estimates.curve, _points_followed(raw)
    values, *limits = _on_scale(view, curve)
    spans = [
        (time, one, other)
        for time, one, other in zip(curve.time[:end], limits[0], limits[1], strict=False)
        if one is not None and other is not None
    ]
    whole = len(spans) == end
    whiskers = [
        (mark.time, interval.lower, interval.upper)
        for mark, interval in ((mark, view.estimate(mark)) for mark in estimates.landmarks)
        if interval.lower is not None and interval.upper is not None and interval.lower < interval.upper
        if not whole and mark.time < curve.time[end - 1] + view.record.definition.outcome.resolution
    ]
    points = [(time, value or 0.0) for time, value in zip(curve.time[:end], values, strict=False)]
    if curve.survival[0] < 1:  # events at time 0 are a drop too
        points.insert(0, (0.0, float(view.scale == "survival")))
    at_risk = [count_text(view.counts[arm].at_risk[analysis][tick]) for tick in view.ticks]
    band = spans if whole and len(view.labels) <= _MOST_BANDS else []
    return Line(view.labels[arm], _STYLES[arm][0], _STYLES[arm][1], points, band, whiskers, at_risk)


def _on_scale(view: View, curve: CurvePoints) -> list[tuple[float | None, ...]]:
    """The estimate and its two limits."""
    if view.scale == "incidence" and curve.incidence and curve.incidence_lower and curve.incidence_upper:
        return [curve.incidence, curve.incidence_lower, curve.incidence_upper]
    each: list[tuple[float | None, ...]] = [curve.survival, curve.lower, curve.upper]
    return each if view.scale == "survival" else [tuple(None if v is None else 1 - v for v in own) for own in each]


def _points_followed(curve: CurvePoints) -> int:
    """A curve ends with its arm's follow-up, after its last drop."""
    followed = max((place for place, at_risk in enumerate(curve.at_risk, 1) if at_risk > 1e-6), default=0)
    return max(followed, curve.survival.index(curve.survival[-1]) + 1)
