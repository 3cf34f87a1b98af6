"""report.html. It is written by every run, so its charts are plain SVG and nothing heavy is imported."""

import base64
import hashlib
import re
from collections.abc import Iterable
from pathlib import Path

from kmrelay.reports import pages
from kmrelay.reports import result_charts as charts
from kmrelay.reports import result_digits as digits
from kmrelay.reports import result_tables as tables
from kmrelay.reports import result_words as words
from kmrelay.reports.result_charts import CurveChart, Line
from kmrelay.reports.result_view import View, visible

# The end of a right-to-left name. A left-to-right mark there keeps the numbers that follow in their order.
_RIGHT_TO_LEFT = "[\u0590-\u08ff\ufb1d-\ufdff\ufe70-\ufefc]"
_END_OF_NAME = re.compile(f"{_RIGHT_TO_LEFT}(?![ \u200c\u200d]?{_RIGHT_TO_LEFT})")


def render(view: View) -> str:
    record, model = view.record, view.record.propensity
    curves, compared = charts.curve_charts(view), record.unweighted.logrank is not None
    style = Path(__file__).with_name("templates").joinpath("result.css").read_text(encoding="utf-8")
    page = pages.template("result.html").render(
        record=record,
        style=style,
        style_hash=base64.b64encode(hashlib.sha256(style.encode()).digest()).decode(),
        view=view,
        sites=words.counted(len(record.sites), "site"),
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
        balanced=charts.BALANCED,
        weighting=[
            *([tables.covariates(view, model)] if model and model.balance else []),
            *([tables.propensity(view, model)] if model else []),
        ],
        methods=words.methods(view),
        references=words.references(view),
        fixed=digits.fixed,
        at=lambda share: f"{100 * share:.2f}%",
        line_path=lambda chart, line: _path(chart, _corners(line.points)),
        band_path=_band_path,
    )
    return _END_OF_NAME.sub("\\g<0>\u200e", visible(page))


def _corners(points: list[tuple[float, float]]) -> list[tuple[float, float]]:
    corners = points[:1]
    for index, (time, value) in enumerate(points[1:], 2):
        if value != corners[-1][1] or index == len(points):
            corners += [(time, corners[-1][1]), (time, value)]
    return corners


def _band_path(chart: CurveChart, line: Line) -> str:
    one, other = (_corners([(span[0], span[side]) for span in line.band]) for side in (1, 2))
    return _path(chart, [*one, *reversed(other)]) + "Z"


def _path(chart: CurveChart, corners: Iterable[tuple[float, float]]) -> str:
    """In a square of 10,000 that the page stretches, so that text and strokes keep their size on any screen."""
    return "M" + " ".join(f"{1e4 * chart.x.share(x):.0f},{1e4 * (1 - chart.y.share(y)):.0f}" for x, y in corners)
