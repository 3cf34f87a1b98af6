"""Which figures a result has, by the names of their files. The page and the figures' folder both draw these."""

from kmrelay.report import charts, strips
from kmrelay.report.charts import LineChart
from kmrelay.report.strips import StripChart
from kmrelay.report.view import View

FIGURE_NAMES = r"curves|balance|overlap|subgroups(-\d)?"


def figures_of(view: View) -> dict[str, LineChart | StripChart]:
    model, forests = view.record.propensity, strips.forests(view)
    found: dict[str, LineChart | StripChart] = {"curves": charts.curves(view)}
    found |= {"subgroups" + f"-{arm + 1}" * (len(forests) > 1): chart for arm, chart in forests.items()}
    if model and model.balance:
        found["balance"] = strips.balance(view, model)
    if model and model.overlap and view.design.covariates:
        found["overlap"] = charts.overlap(view, model.overlap)
    return found
