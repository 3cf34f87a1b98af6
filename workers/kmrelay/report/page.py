"""report.html. It is written by every run, so its charts are plain SVG and nothing heavy is imported."""

import base64
import hashlib
import re
from pathlib import Path

from kmrelay.report import charts, digits, tables, words
from kmrelay.report.charts import CurveChart, Line
from kmrelay.report.view import View, visible
from kmrelay.text import pages
from kmrelay.text.prose import counted
from kmrelay_protocol.findings.model_cautions import BALANCED

# The end of a right-to-left name. A left-to-right mark there keeps the numbers that follow in their order.
_RIGHT_TO_LEFT = "[\u0590-\u08ff\ufb1d-\ufdff\ufe70-\ufefc]"
_END_OF_NAME = re.compile(f"{_RIGHT_TO_LEFT}(?![ \u200c\u200d]?{_RIGHT_TO_LEFT})")


def render(view: View) -> str:
    record, model = view.record, view.record.propensity
    curves, compared = charts.curve_charts(view), record.unweighted.logrank is not None
    style = Path(__file__).with_name("templates").joinpath("page.css").read_text(encoding="utf-8")
    page = pages.template("kmrelay.report", "page.html").render(
        record=record,
        style=style,
        style_hash=base64.b64encode(hashlib.sha256(style.encode()).digest()).decode(),
        view=view,
        sites=counted(len(record.sites), "site"),
        finding=words.finding(view),
        curves=list(curves.values()),
        curve_note=charts.curve_note(view, curves),
        estimates=[
            tables.patients(view),
            tables.landmarks(view),
            *([tables.effects(view), tables.logrank(view)] if compared else []),
            tables.survival_times(view),
        ],
        balance=charts.balance_chart(view, model) if model and model.balance else None,
        balanced=BALANCED,
        weighting=[
            *([tables.covariates(view, model)] if model and model.balance else []),
            *([tables.propensity(view, model)] if model else []),
        ],
        methods=words.methods(view),
        references=words.references(view),
        fixed=digits.fixed,
        has_long_word=re.compile(r"\S{14}").search,
        at=lambda share: f"{100 * share:.2f}%",
        line_path=_line_path,
        band_path=_band_path,
    )
    return _END_OF_NAME.sub("\\g<0>\u200e", visible(page))


def _line_path(chart: CurveChart, line: Line) -> str:
    (x, y), *rest = _in_square(chart, line.points)
    return f"M{x},{y}" + "".join(f"H{x}V{y}" for x, y in rest)


def _band_path(chart: CurveChart, line: Line) -> str:
    """Out along one limit and back along the other, where each step comes before its stretch."""
    one, other = (_in_square(chart, [(span[0], span[side]) for span in line.band]) for side in (1, 2))
    out, back = (f"H{x}V{y}" for x, y in one), (f"V{y}H{x}" for x, y in reversed(other))
    return f"M{one[0][0]},{one[0][1]}{''.join(out)}{''.join(back)}Z"


def _in_square(chart: CurveChart, points: list[tuple[float, float]]) -> list[tuple[int, int]]:
    """A square of 10,000 that the page stretches, so that text and strokes keep their size on any screen."""
    return [(round(1e4 * x / chart.x.high), round(1e4 * (1 - y / chart.y.high))) for x, y in points]
