"""The sums of the influence pass: how far each patient moves every statistic that the result reports."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from kmrelay_engine import influence, rounding
from kmrelay_engine.arrays import Floats
from kmrelay_engine.inference import Analysis
from kmrelay_engine.influence import Groups, InfluenceSums
from kmrelay_engine.statistics import Statistic
from kmrelay_protocol import codec
from kmrelay_protocol.messages import Summary
from kmrelay_protocol.notes import Note
from kmrelay_protocol.sums import curves, grains
from kmrelay_protocol.sums.kind import Cells, Pass, Total, Turn

_STEPS_PER_ERROR = 1024
_MOST_KEPT, _MOST_KEPT_NUMBERS = 16, 1 << 18

_Evaluated = tuple[Iterable[Statistic], Floats | None]
_latest: dict[bytes, _Evaluated] = {}


class Influence(Total[tuple[InfluenceSums, ...]]):
    field = "influence"
    note = Note(
        "Influence",
        "Sums over patients of how far each one moves each figure of the result. They always travel under masks.",
        parts={
            "totals": Note("Corrections", "What corrects each figure for the smoothing of the curves."),
            "products": Note("Squares", "What gives each figure's margin of error."),
            "slopes": Note("Dependence on the model", "How each figure moves with each coefficient of the model."),
            "with_scores": Note(
                "Shared with the model", "How a patient's pull on a figure goes with that on the model."
            ),
            "score_products": Note("Pull on the model", "What gives the model's own margin of error."),
        },
    )

    def travels(self, current: Pass) -> bool:
        return current.plan.task == "influence"

    def blank(self, current: Pass) -> tuple[InfluenceSums, ...]:
        design, rows = current.design, current.questions.n_rows
        sizes = (design.model.size * (weighted and design.estimated) for weighted in design.analyses)
        return tuple(influence.no_sums(rows, design.n_arms, size) for size in sizes)

    def own(self, turn: Turn) -> tuple[InfluenceSums, ...]:
        if not len(turn.cohort):
            return self.blank(turn.current)
        groups = influence.group(turn.cohort, turn.design.study.grid, turn.design.n_arms)
        return tuple(_of_analysis(turn, groups, weighted) for weighted in turn.design.analyses)

    def cells(self, current: Pass, value: tuple[InfluenceSums, ...], summary: Summary) -> Cells:
        yield from ()  # it divides patients only at steps where the curves, whose cells were judged, divide them too


def _of_analysis(turn: Turn, groups: Groups, weighted: bool) -> InfluenceSums:
    current, estimated = turn.current, weighted and turn.design.estimated
    statistics, errors = _evaluated(current, weighted)
    weights, weighting = turn.weights if weighted else None, turn.weighting if estimated else None
    sums = influence.at_site(statistics, turn.cohort, groups, weights, weighting)
    if estimated and current.model.site_effects:
        sums = influence.without_intercepts(sums, turn.likelihood.information, current.model)
    return sums if errors is None else _rounded(current, sums, errors)


def _evaluated(current: Pass, weighted: bool) -> _Evaluated:
    """The statistics of the plan's curves and, under a threshold, their rough standard errors.

    They are the same for all sites, so those that share a process share them, unless they are too large to keep.
    """
    plan = current.plan
    assert plan.fitted
    key = codec.pack([current.design.study.digest, plan.fitted, plan.threshold, weighted])
    if known := _latest.get(key):
        return known
    analysis = Analysis(curves.life_tables(current, plan.fitted, weighted), current.questions)
    is_small = current.questions.n_rows * current.design.n_arms * analysis.tables.sums.size <= _MOST_KEPT_NUMBERS
    kept, errors = tuple(analysis.statistics()) if is_small else (), None
    if plan.threshold:
        variances = np.concatenate(
            [influence.from_tables(each, analysis.tables) for each in kept or analysis.statistics()]
        )
        errors = rounding.power_of_two(np.sqrt(np.einsum("raa->ra", variances))) / 2
    if len(_latest) >= _MOST_KEPT:
        _latest.clear()
    if kept:
        _latest[key] = kept, errors
    return kept or analysis.statistics(), errors


def _rounded(current: Pass, sums: InfluenceSums, errors: Floats) -> InfluenceSums:
    """To about a thousandth of a standard error. A withheld covariate is left out, as if its coefficient were known."""
    grain = errors / _STEPS_PER_ERROR
    rounded = InfluenceSums(
        rounding.to_grain(sums.totals, grain), rounding.to_grain(sums.products, grain[:, :, None] * errors[:, None])
    )
    if sums.slopes is None or sums.with_scores is None or sums.score_products is None:
        return rounded
    per_coefficient = grain[:, :, None] * grains.spreads(current)
    rounded = replace(
        rounded,
        slopes=rounding.to_grain(sums.slopes, per_coefficient),
        with_scores=rounding.to_grain(sums.with_scores, per_coefficient),
        score_products=rounding.to_grain(sums.score_products, grains.of_matrices(current)),
    )
    return influence.transformed(rounded, np.diag(np.tile(current.shown_terms, current.design.n_arms - 1) * 1.0))
