"""A study's result, for Python programs. pandas and matplotlib load only when a method needs them."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec

from kmrelay.files.writing import write_file
from kmrelay.report import charts, strips, summary
from kmrelay.report.fields import completed, spelt_out
from kmrelay.report.file import read_result
from kmrelay.report.rows import TEXT_COLUMNS, tidy
from kmrelay.report.view import MIN_COUNT, Scale, one_line, view_of
from kmrelay_protocol.errors import InputError
from kmrelay_protocol.result import StudyResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame


class Result:
    """From `kmrelay.run` or `Result.load`. The dict and the DataFrames hold every count, however small."""

    def __init__(self, record: StudyResult) -> None:
        self._record = completed(record)

    def __repr__(self) -> str:
        record = self._record
        arms = ", ".join(f"{one_line(arm.name)} (n={arm.n:,}, events={arm.events:,})" for arm in record.arms)
        weights = f"{record.propensity.estimand} weights" if record.propensity else "unweighted"
        facts = f"{record.method}, {weights}, sites={len(record.sites)}, warnings={len(record.warnings)}"
        return f"<kmrelay.Result {record.study!r}: {arms}; {facts}>"

    def _repr_html_(self) -> str:
        from kmrelay.report.page import render_for_notebook

        return render_for_notebook(view_of(self._record, MIN_COUNT))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Result":
        """Read a result.json, or the one in a folder. Raises InputError for anything else."""
        return cls(read_result(Path(path)))

    def to_dict(self) -> dict[str, Any]:
        """The content of result.json."""
        content: dict[str, Any] = spelt_out(self._record)
        return content

    def summary(self) -> str:
        """The finding, the main estimates and the warnings, as plain text. Counts of 1 to 4 are suppressed."""
        return summary.summary(view_of(self._record, MIN_COUNT))

    def save(
        self, folder: str | os.PathLike[str], *, figures: bool = False, tables: bool = False, min_count: int = MIN_COUNT
    ) -> None:
        """Write result.json and report.html and, on request, figures/ (SVG, PNG) and tables/ (CSV).

        Counts from 1 to `min_count` − 1 are suppressed in all but result.json.
        """
        from kmrelay.report.folder import write_report

        view = view_of(self._record, min_count)
        Path(folder).mkdir(parents=True, exist_ok=True)
        write_file(Path(folder, "result.json"), msgspec.json.format(msgspec.json.encode(self.to_dict())) + b"\n")
        write_report(view, Path(folder), figures, tables)

    def landmarks(self) -> "DataFrame":
        """Survival, cumulative incidence and numbers at risk, per analysis, arm and landmark."""
        return self._frame("landmarks")

    def curves(self) -> "DataFrame":
        """The step functions and their pointwise limits, per analysis and arm."""
        return self._frame("curves")

    def effects(self) -> "DataFrame":
        """A row per analysis and measure: medians, restricted means, ratios, differences and the log-rank test."""
        return self._frame("effects")

    def balance(self) -> "DataFrame":
        """Covariate means and standardised mean differences. It has no rows without [propensity]."""
        return self._frame("balance")

    def propensity(self) -> "DataFrame":
        """The logistic model's coefficients and standard errors. It has no rows without [propensity]."""
        return self._frame("propensity")

    def subgroups(self) -> "DataFrame":
        """Per subgroup and analysis, the effects and the cumulative incidences. It has no rows without [subgroups]."""
        return self._frame("subgroups")

    def plot_curves(
        self,
        ax: "Axes | None" = None,
        *,
        weighted: bool | None = None,
        scale: Scale | None = None,
        at_risk: bool = True,
        min_count: int = MIN_COUNT,
    ) -> "Axes":
        """Draw one analysis on `ax`, or on a new figure: by default the weighted one, if there is one.

        `scale` is "survival" or "incidence"; by default it suits the event rate. The y values are proportions.
        """
        from kmrelay.report.figures import draw_panel

        drawn = charts.curves(view_of(self._record, min_count, scale)).panels
        if weighted and "weighted" not in drawn:
            raise InputError("This result has no weighted analysis, as its study has no [propensity].")
        chart = drawn["weighted" if weighted or (weighted is None and "weighted" in drawn) else "unweighted"]
        ax = ax or _new_axis(4.8)
        draw_panel(ax, chart, at_risk)
        return ax

    def plot_balance(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the standardised mean differences before and after weighting on `ax`, or on a new figure."""
        from kmrelay.report.figures import draw_strips

        model = self._record.propensity
        if not (model and model.balance):
            raise InputError("This result has no balance to plot, as its study has no covariates in [propensity].")
        chart = strips.balance(view_of(self._record, 1), model)
        ax = ax or _new_axis(1.5 + 0.25 * len(chart.rows))
        draw_strips(ax, chart, with_cells=False)
        return ax

    def _frame(self, name: str) -> "DataFrame":
        import pandas as pd

        columns, rows = tidy(view_of(self._record, 1), name)
        kinds = {key: bool if key == "interpolated" else float for key in columns if key not in TEXT_COLUMNS}
        return pd.DataFrame(rows, columns=columns).astype(kinds)


def _new_axis(height: float) -> "Axes":
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(6.4, height), layout="constrained")[1]
