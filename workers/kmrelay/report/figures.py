"""The charts in matplotlib: on a caller's axis, or as SVG and PNG files. Names are never read as mathtext or TeX."""

import io
import textwrap
import warnings
from functools import cache
from typing import Any

import matplotlib
import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from kmrelay.report import charts
from kmrelay.report.charts import BalanceChart, CurveChart
from kmrelay.report.view import View, shortened
from kmrelay_protocol.findings.model_cautions import BALANCED

_INK, _SOFT = "#1b1f24", "#555d66"
_TITLE: dict[str, Any] = {"fontweight": "bold", "fontsize": "medium"}
_ABOVE: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderpad": 0, "borderaxespad": 0.3}
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "font.sans-serif": ["Arial", "Helvetica", "Liberation Sans", "DejaVu Sans"],
    "svg.fonttype": "none",  # text stays text, for a journal's typesetter and for scripts that no font here covers
    "svg.hashsalt": "kmrelay",
    "savefig.dpi": 300,
    "savefig.bbox": "tight",
}


def draw_curves(ax: Axes, chart: CurveChart, at_risk: bool, legend_above: bool = False) -> None:
    handles = []
    for line in chart.lines:
        if line.band:
            times, one, other = zip(*line.band, strict=True)
            ax.fill_between(times, one, other, step="post", color=line.colour, alpha=0.17, linewidth=0)
        if line.whiskers:
            times, one, other = zip(*line.whiskers, strict=True)
            beside = [time + 0.006 * chart.x.high * line.dashed for time in times]
            ax.vlines(beside, one, other, color=line.colour, linewidth=1, clip_on=False)
            ax.plot(beside * 2, one + other, "_", color=line.colour, markersize=5, clip_on=False)
        dashes = (0, (4, 1.6)) if line.dashed else "-"
        times, values = zip(*line.points, strict=True)
        handles += ax.step(times, values, where="post", color=line.colour, ls=dashes, lw=1.5, label=line.label)
    ax.set(xlim=(0, chart.x.high * 1.015), ylim=(-0.015 * chart.y.high, 1.015 * chart.y.high))
    ax.set_xticks(list(chart.x.ticks), list(chart.x.ticks.values()))
    ax.set_yticks(list(chart.y.ticks), list(chart.y.ticks.values()))
    ax.set_xlabel(shortened(chart.x.title, 50), **_plain(chart.x.title))
    ax.set_ylabel(chart.y.title, usetex=False)
    ax.set_title(chart.title, loc="left", **_TITLE)
    ax.grid(axis="y", color="#e8ebee", linewidth=0.6)
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)
    if len(handles) > 1:
        _draw_legend(ax, handles, [_wrapped(line.label, 34) for line in chart.lines], legend_above)
    if at_risk:
        _draw_at_risk(ax, chart)


def draw_balance(ax: Axes, chart: BalanceChart) -> None:
    ax.axvspan(-BALANCED, BALANCED, color="#e9edf0", linewidth=0)
    ax.axvline(0, color=_SOFT, linewidth=0.8)
    for column, label, face, edge in ((1, "Before weighting", "white", _SOFT), (2, "After weighting", _INK, _INK)):
        values = np.array([row[column] for row in chart.rows], dtype=float)
        ax.plot(values, range(len(values)), "o", markersize=5, mfc=face, mec=edge, label=label, clip_on=False)
    terms = [_wrapped(row[0], 45) for row in chart.rows]
    ax.set_yticks(range(len(terms)), terms, **_plain("".join(terms)))
    ax.set_xticks(list(chart.x.ticks), list(chart.x.ticks.values()))
    ax.set(xlim=(chart.x.low, chart.x.high), ylim=(len(terms) - 0.4, -0.6), xlabel=chart.x.title)
    ax.tick_params(axis="y", length=0)
    ax.grid(axis="y", color="#dde1e5", linewidth=0.5)
    ax.spines[["top", "right", "left"]].set_visible(False)
    ax.legend(frameon=False, ncols=2, handlelength=1, **_ABOVE)


def figure_files(view: View) -> dict[str, bytes]:
    """File names and contents. A user's matplotlibrc has no say here, so that everyone gets the same figures."""
    files = {}
    with matplotlib.rc_context(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        for name, figure in _figures(view).items():
            for kind, metadata in (("svg", {"Date": None}), ("png", None)):
                figure.savefig(buffer := io.BytesIO(), format=kind, metadata=metadata)
                files[f"{name}.{kind}"] = buffer.getvalue()
    if any("missing from" in str(warning.message) for warning in caught):
        warnings.warn(
            "No installed font has all the characters of the study's names, so the PNG figures show boxes. "
            "Use the SVG figures, or install a font such as Noto Sans and clear matplotlib's font cache.",
            stacklevel=2,
        )
    return files


def _figures(view: View) -> dict[str, Figure]:
    panels = charts.curve_charts(view)
    figure = Figure(figsize=(7.2 if len(panels) > 1 else 4.8, 2.7))
    axes = figure.subplots(1, len(panels), squeeze=False, gridspec_kw={"left": 0.08, "right": 0.97, "wspace": 0.3})[0]
    for ax, chart in zip(axes, panels.values(), strict=True):
        draw_curves(ax, chart, at_risk=True, legend_above=True)
    for legend in filter(None, (ax.get_legend() for ax in axes[1:])):
        legend.remove()  # one serves both panels, and has their whole width for long names
    note = textwrap.fill(charts.curve_note(view, panels), 135 if len(panels) > 1 else 90)
    _below(axes[0], note, 0, 5.1 + 2.4 * len(view.labels), -2.8, color=_SOFT, fontsize="small")
    figures = {"curves": figure}
    if (model := view.record.propensity) and model.balance:
        balance = charts.balance_chart(view, model)
        row_height = 0.32 if any(len(row[0]) > 45 for row in balance.rows) else 0.22
        figures["balance"] = Figure(figsize=(4, row_height * (len(balance.rows) + 1)))
        draw_balance(figures["balance"].add_axes((0, 0, 1, 1)), balance)
    return figures


def _draw_legend(ax: Axes, handles: list[Line2D], labels: list[str], above: bool) -> None:
    """Above the axis no curve can run through it. On a caller's axis that place is for their title."""
    in_a_row = above and sum(map(len, labels)) <= 28
    legend = ax.legend(
        handles,
        ["arm"] * len(handles),
        ncols=1 + in_a_row,
        frameon=False,
        handlelength=2.5,
        **(_ABOVE if above else {}),
    )
    # Labels are set afterwards, as a legend drops those that start with an underscore.
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, **_plain(label))
    if above:
        rows = 1 if in_a_row else sum(1 + label.count("\n") for label in labels)
        ax.set_title(ax.get_title("left"), loc="left", pad=(0.9 + 1.4 * rows) * _STYLE["font.size"], **_TITLE)


def _draw_at_risk(ax: Axes, chart: CurveChart) -> None:
    _below(ax, chart.at_risk_title, 0, 3.7, -2.8, fontweight="bold", fontsize="small")
    for row, line in enumerate(chart.lines):
        depth = 4.9 + 2.4 * row
        _below(ax, shortened(line.label, 45), 0, depth, -2.8, color=line.colour, fontsize="small")
        for tick, text in zip(chart.x.ticks, line.at_risk, strict=True):
            _below(ax, text, tick, depth + 1.1, 0, horizontalalignment="center", fontsize="small")


def _below(ax: Axes, text: str, time: float, down: float, right: float, **style: Any) -> None:
    """Offsets are in font sizes, so the rows keep their spacing on an axis of any size."""
    size = matplotlib.rcParams["font.size"]
    offset = (right * size, -down * size)
    ax.annotate(
        text,
        (time, 0),
        offset,
        ("data", "axes fraction"),
        "offset points",
        va="top",
        annotation_clip=False,
        **style,
        **_plain(text),
    )


def _wrapped(text: str, width: int) -> str:
    return textwrap.fill(shortened(text, 2 * width), width)


def _plain(text: str) -> dict[str, Any]:
    families = [*matplotlib.rcParams["font.family"], *sorted({_font_with(each) for each in text if not each.isascii()})]
    return {"parse_math": False, "usetex": False, "fontfamily": families}


@cache
def _font_with(character: str) -> str:
    """matplotlib falls back only on the fonts that it is given."""
    fonts = sorted(font_manager.fontManager.ttflist, key=lambda font: (font.name != "DejaVu Sans", font.name))
    for font in fonts:
        regular = font.style == "normal" and font.weight == 400 and "Last Resort" not in font.name
        try:
            if regular and font_manager.get_font(font.fname).get_char_index(ord(character)):
                return font.name
        except (OSError, RuntimeError):  # a font removed since matplotlib listed it
            continue
    return "DejaVu Sans"
