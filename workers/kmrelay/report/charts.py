"""What each chart shows, in the data's units. The page draws these as SVG, and the figures with matplotlib."""

import math
from dataclasses import dataclass

from kmrelay.report import digits
from kmrelay.report.tables import at_risk_note, count_text, hidden_note
from kmrelay.report.view import View, one_line
from kmrelay_protocol.findings.model_cautions import BALANCED
from kmrelay_protocol.result import CurvePoints, PropensityModel

# Okabe and Ito's blue and vermilion. The second arm is dashed as well, for print in grey.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#7f7f7f")
Span = tuple[float, float, float]  # a time and two limits


@dataclass(frozen=True)
class Axis:
    title: str
    low: float
    high: float
    ticks: dict[float, str]

    def share(self, value: float) -> float:
        return (value - self.low) / (self.high - self.low)


@dataclass(frozen=True)
class Line:
    """`points` and `band` are step functions. `at_risk` has one text per tick of the time axis."""

    label: str
    colour: str
    dashed: bool
    points: list[tuple[float, float]]
    band: list[Span]
    whiskers: list[Span]
    at_risk: list[str]


@dataclass(frozen=True)
class CurveChart:
    title: str
    x: Axis
    y: Axis
    lines: list[Line]
    at_risk_title: str


@dataclass(frozen=True)
class BalanceChart:
    """Rows hold a term and its standardised mean difference before and after weighting."""

    x: Axis
    rows: list[tuple[str, float | None, float | None]]


def curve_charts(view: View) -> dict[str, CurveChart]:
    """One chart per analysis, on the same axes."""
    record = view.record
    lines = {name: [_line(view, name, arm) for arm in range(len(view.labels))] for name in view.analyses}
    ticks = {tick: digits.time(float(f"{tick:.4g}") if tick % 1 else tick) for tick in view.ticks}
    x = Axis(f"Time ({view.unit})", 0, record.unweighted.arms[0].curve.time[-1], ticks)
    top = 1.0
    if view.scale == "incidence":
        drawn = [line for both in lines.values() for line in both]
        top = max(max(point[1:]) for line in drawn for point in (*line.points, *line.band, *line.whiskers)) or 0.01
    y = _round_axis(f"{view.quantity} (%)", 0, top, 100)
    estimand = f" ({record.propensity.estimand})" if record.propensity else ""
    titles = {
        "unweighted": ("Unweighted", "Number at risk (raw count)") if record.weighted else ("", "Number at risk"),
        "weighted": (f"Weighted{estimand}", "Weighted number at risk (sum of weights)"),
    }
    return {name: CurveChart(titles[name][0], x, y, both, titles[name][1]) for name, both in lines.items()}


def curve_note(view: View, charts: dict[str, CurveChart]) -> str:
    lines = [line for chart in charts.values() for line in chart.lines]
    between = not set(view.ticks) <= set(view.record.unweighted.arms[0].curve.time)
    notes = (
        f"Shaded bands are pointwise {view.level} confidence intervals." * any(line.band for line in lines),
        f"Whiskers are {view.level} confidence intervals at the landmarks." * any(line.whiskers for line in lines),
        at_risk_note(view) or "Numbers at risk are interpolated between stored times." * between,
        hidden_note(view, (text for line in lines for text in line.at_risk)),
    )
    return " ".join(filter(None, notes))


def balance_chart(view: View, model: PropensityModel) -> BalanceChart:
    """The first of two levels only mirrors the second, so it is left out."""
    mirrors = {f"{name}={levels[0]}" for name, levels in view.record.definition.categorical.items() if len(levels) == 2}
    rows = [(one_line(row.term), row.smd_before, row.smd_after) for row in model.balance if row.term not in mirrors]
    values = [-1.2 * BALANCED, 1.2 * BALANCED, *(value for row in rows for value in row[1:] if value is not None)]
    return BalanceChart(_round_axis("Standardised mean difference", min(values), max(values), 1, most=4), rows)


def _line(view: View, analysis: str, arm: int) -> Line:
    estimates, raw = view.analyses[analysis].arms[arm], view.record.unweighted.arms[arm].curve
    curve, end = estimates.curve, _points_followed(raw)

    def scaled(survival: float) -> float:
        return survival if view.scale == "survival" else 1 - survival

    spans = [
        (time, scaled(lower), scaled(upper))
        for time, lower, upper in zip(curve.time[:end], curve.lower, curve.upper, strict=False)
        if lower is not None and upper is not None
    ]
    whole = len(spans) == end
    whiskers = [
        (mark.time, scaled(mark.lower), scaled(mark.upper))
        for mark in estimates.landmarks
        if mark.lower is not None and mark.upper is not None and mark.lower < mark.upper
        if not whole and mark.time < curve.time[end - 1] + view.record.definition.outcome.resolution
    ]
    points = list(zip(curve.time[:end], curve.survival, strict=False))
    if curve.survival[0] < 1:  # events at time 0 are a drop too
        points.insert(0, (0.0, 1.0))
    return Line(
        label=view.labels[arm],
        colour=COLOURS[arm],
        dashed=arm == 1,
        points=[(time, scaled(value)) for time, value in points],
        band=spans if whole else [],
        whiskers=whiskers,
        at_risk=[count_text(view.counts[arm].at_risk[analysis][tick]) for tick in view.ticks],
    )


def _points_followed(curve: CurvePoints) -> int:
    """A curve ends with its arm's follow-up, after its last drop."""
    followed = sum(at_risk > 1e-6 for at_risk in curve.at_risk)
    return max(followed, curve.survival.index(curve.survival[-1]) + 1)


def _round_axis(title: str, low: float, high: float, factor: float, most: int = 5) -> Axis:
    """Ticks on multiples of 1, 2 or 5 that cover the range. Labels are in the values' unit times `factor`."""
    rough = max(high - low, 1e-9) / most * (1 - 1e-9)
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(power * multiple for multiple in (1, 2, 5, 10) if power * multiple >= rough)
    first, last = math.floor(low / step + 1e-9), max(math.ceil(high / step - 1e-9), 1)
    places = max(-math.floor(math.log10(step * factor) + 1e-9), 0)
    ticks = {k * step: digits.fixed(k * step * factor, places if k else 0) for k in range(first, last + 1)}
    return Axis(title, first * step, last * step, ticks)
