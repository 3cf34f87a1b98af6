"""report.html. It is written by every run, so its charts are plain SVG and nothing heavy is imported."""

import base64
import hashlib
import re
from pathlib import Path

from kmrelay.report import cohort_tables, estimate_tables, words
from kmrelay.report.charts import Line, Panel
from kmrelay.report.contents import figures_of
from kmrelay.report.view import View, visible
from kmrelay.text import pages

# The end of a right-to-left name. A left-to-right mark there keeps the numbers that follow in their order.
_RIGHT_TO_LEFT = "[\u0590-\u08ff\ufb1d-\ufdff\ufe70-\ufefc]"
_END_OF_NAME = re.compile(f"{_RIGHT_TO_LEFT}(?![ \u200c\u200d]?{_RIGHT_TO_LEFT})")


def render(view: View) -> str:
    model, compared = view.record.propensity, range(1, len(view.labels))
    style = Path(__file__).with_name("templates").joinpath("page.css").read_text(encoding="utf-8")
    estimates = [
        cohort_tables.patients(view),
        estimate_tables.landmarks(view),
        *(estimate_tables.effects(view, arm) for arm in compared),
        *([estimate_tables.logrank(view)] if compared else []),
        estimate_tables.survival_times(view),
        *filter(None, [cohort_tables.subgroup_estimates(view)]),
    ]
    cohort = [
        cohort_tables.flow(view),
        cohort_tables.follow_up(view),
        cohort_tables.covariates(view, model) if model and model.balance else None,
    ]
    return _rendered(
        "page.html",
        view,
        style=style,
        style_hash=base64.b64encode(hashlib.sha256(style.encode()).digest()).decode(),
        figures=figures_of(view),
        estimates=estimates,
        cohort=list(filter(None, cohort)),
        model=model and cohort_tables.propensity(view, model),
        methods=words.methods(view),
        references=words.references(view),
    )


def render_for_notebook(view: View) -> str:
    """A part of a page, which takes the notebook's own style."""
    effects = (estimate_tables.effects(view, arm) for arm in range(1, len(view.labels)))
    return _rendered(
        "notebook.html", view, tables=[cohort_tables.patients(view), estimate_tables.landmarks(view), *effects]
    )


def _rendered(template: str, view: View, **parts: object) -> str:
    page = pages.template("kmrelay.report", template).render(
        record=view.record, view=view, finding=words.finding(view), draw=_DRAW, **parts
    )
    return _END_OF_NAME.sub("\\g<0>\u200e", visible(page))


def _line_path(chart: Panel, line: Line) -> str:
    (x, y), *rest = _in_square(chart, line.points)
    return f"M{x},{y}" + "".join(f"H{x}V{y}" for x, y in rest)


def _band_path(chart: Panel, line: Line) -> str:
    """Out along one limit and back along the other, where each step comes before its stretch."""
    one, other = (_in_square(chart, [(span[0], span[side]) for span in line.band]) for side in (1, 2))
    out, back = (f"H{x}V{y}" for x, y in one), (f"V{y}H{x}" for x, y in reversed(other))
    return f"M{one[0][0]},{one[0][1]}{''.join(out)}{''.join(back)}Z"


def _in_square(chart: Panel, points: list[tuple[float, float]]) -> list[tuple[int, int]]:
    """A square of 10,000 that the page stretches, so that text and strokes keep their size on any screen."""
    return [(round(1e4 * x / chart.x.high), round(1e4 * (1 - y / chart.y.high))) for x, y in points]


_DRAW = {
    "has_long_word": re.compile(r"\S{14}").search,
    "at": lambda share: f"{100 * share:.2f}%",
    "line_path": _line_path,
    "band_path": _band_path,
    "dashes": lambda line: " ".join(f"{2 * length:g}" for length in line.dashes) or "none",
}
