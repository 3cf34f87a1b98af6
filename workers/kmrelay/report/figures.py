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

from kmrelay.report.charts import LineChart, Panel
from kmrelay.report.contents import figures_of
from kmrelay.report.strips import StripChart
from kmrelay.report.view import View, shortened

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


def draw_panel(ax: Axes, chart: Panel, at_risk: bool, legend_above: bool = False) -> None:
    handles = []
    for line in chart.lines:
        if line.band:
            times, one, other = zip(*line.band, strict=True)
            ax.fill_between(times, one, other, step="post", color=line.colour, alpha=0.17, linewidth=0)
        if line.whiskers:
            times, one, other = zip(*line.whiskers, strict=True)
            beside = [time + 0.006 * chart.x.high * bool(line.dashes) for time in times]
            ax.vlines(beside, one, other, color=line.colour, linewidth=1, clip_on=False)
            ax.plot(beside * 2, one + other, "_", color=line.colour, markersize=5, clip_on=False)
        dashes = (0, line.dashes) if line.dashes else "-"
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
    if at_risk and chart.at_risk_title:
        _draw_at_risk(ax, chart)


def draw_strips(ax: Axes, chart: StripChart, with_cells: bool) -> None:
    places = range(len(chart.rows))
    ax.set_xscale("log" if chart.x.logarithmic else "linear")
    ax.minorticks_off()
    if chart.shade:
        ax.axvspan(*chart.shade, color="#e9edf0", linewidth=0)
    ax.axvline(chart.reference, color=_SOFT, linewidth=0.8)
    for kind, (label, filled) in enumerate(chart.legend):
        values = np.array([row.marks[kind] if row.marks else None for row in chart.rows], dtype=float)
        colours: dict[str, Any] = {"mfc": _INK, "mec": _INK} if filled else {"mfc": "white", "mec": _SOFT}
        ax.plot(
            values.clip(chart.x.low, chart.x.high), places, "o", markersize=5, label=label, clip_on=False, **colours
        )
    for place, row in enumerate(chart.rows):
        if row.span:
            ax.plot(row.span, (place, place), color=_INK, linewidth=1)
    terms = [_wrapped(row.label, 45) for row in chart.rows]
    ax.set_yticks(places, terms, **_plain("".join(terms)))
    for tick, row in zip(ax.get_yticklabels(), chart.rows, strict=True):
        tick.set_fontweight("normal" if row.cells else "bold")
    ax.set_xticks(list(chart.x.ticks), list(chart.x.ticks.values()))
    ax.set(xlim=(chart.x.low, chart.x.high), ylim=(len(terms) - 0.4, -0.6), xlabel=chart.x.title)
    ax.tick_params(axis="y", length=0)
    ax.grid(axis="y", color="#dde1e5", linewidth=0.5)
    ax.spines[["top", "right", "left"]].set_visible(False)
    if len(chart.legend) > 1:
        ax.legend(frameon=False, ncols=2, handlelength=1, **_ABOVE)
    else:
        ax.set_title(_wrapped(chart.title, 70), loc="left", pad=22, **_TITLE, **_plain(chart.title))
    for column, head in enumerate(chart.heads if with_cells else ()):
        texts = [
            f"{a} ({b})" if b else a for a, b in (row.cells[column] if row.cells else ("", "") for row in chart.rows)
        ]
        for place, text in enumerate([head, *texts], start=-1):
            ax.annotate(
                text,
                (1, place),
                (12 + 85 * column, 0),
                ("axes fraction", "data"),
                "offset points",
                va="center",
                annotation_clip=False,
            )


def figure_files(view: View) -> dict[str, bytes]:
    """File names and contents. A user's matplotlibrc has no say here, so that everyone gets the same figures."""
    files = {}
    with matplotlib.rc_context(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        for name, chart in figures_of(view).items():
            figure = _line_figure(chart) if isinstance(chart, LineChart) else _strip_figure(chart)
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


def _line_figure(chart: LineChart) -> Figure:
    panels = list(chart.panels.values())
    figure = Figure(figsize=(7.2 if len(panels) > 1 else 4.8, 2.7))
    axes = figure.subplots(1, len(panels), squeeze=False, gridspec_kw={"left": 0.08, "right": 0.97, "wspace": 0.3})[0]
    for ax, panel in zip(axes, panels, strict=True):
        draw_panel(ax, panel, at_risk=True, legend_above=True)
    for legend in filter(None, (ax.get_legend() for ax in axes[1:])):
        legend.remove()  # one serves both panels, and has their whole width for long names
    depth = 5.1 + 2.4 * len(panels[0].lines) if panels[0].at_risk_title else 4
    note = textwrap.fill(chart.note, 135 if len(panels) > 1 else 90)
    _below(axes[0], note, 0, depth, -2.8, color=_SOFT, fontsize="small")
    return figure


def _strip_figure(chart: StripChart) -> Figure:
    row_height = 0.32 if any(len(row.label) > 45 for row in chart.rows) else 0.22
    figure, is_forest = Figure(figsize=(4, row_height * (len(chart.rows) + 1))), any(row.span for row in chart.rows)
    ax = figure.add_axes((0, 0, 0.65 if is_forest else 1, 1))
    draw_strips(ax, chart, with_cells=is_forest)
    _below(ax, textwrap.fill(chart.note, 80), chart.x.low, 4, 0, color=_SOFT, fontsize="small")
    return figure


def _draw_legend(ax: Axes, handles: list[Line2D], labels: list[str], above: bool) -> None:
    """Above the axis no curve can run through it. On a caller's axis that place is for their title."""
    columns = max(min(len(labels), 4, 56 // (max(map(len, labels)) + 8)), 1) if above else 1 + (len(labels) > 4)
    legend = ax.legend(
        handles,
        ["arm"] * len(handles),
        ncols=columns,
        frameon=False,
        handlelength=2.5,
        **(_ABOVE if above else {}),
    )
    # Labels are set afterwards, as a legend drops those that start with an underscore.
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, **_plain(label))
    if above:
        rows = -(-sum(1 + label.count("\n") for label in labels) // columns)
        ax.set_title(ax.get_title("left"), loc="left", pad=(0.9 + 1.4 * rows) * _STYLE["font.size"], **_TITLE)


def _draw_at_risk(ax: Axes, chart: Panel) -> None:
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
