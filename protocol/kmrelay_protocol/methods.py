"""The ways to carry curves along the chain, behind one interface."""

from typing import Protocol

import msgspec
import numpy as np

from kmrelay_engine import inference, spline, sums
from kmrelay_engine.arrays import Floats
from kmrelay_engine.cohort import Cohort
from kmrelay_engine.inference import Estimates
from kmrelay_engine.paper import curves as paper
from kmrelay_engine.paper import influence, updating
from kmrelay_engine.tables import Tally, life_table, tabulate
from kmrelay_protocol.messages import Summary
from kmrelay_protocol.study import MethodName, Paper, Study


class Method(Protocol):
    """Each method owns one field of a summary."""

    def start(self, study: Study, summary: Summary) -> Summary:
        """Add the curves of no patients."""

    def blank_like(self, study: Study, blank: Summary, received: Summary) -> Summary | None:
        """Give `blank` the shapes that `received` may have, or return None if its curves are not valid."""

    def update(self, study: Study, summary: Summary, cohort: Cohort, weights: Floats | None) -> Summary:
        """Take in one site's patients."""

    def estimate(self, study: Study, summary: Summary, weighted: bool) -> Estimates: ...


class _Spline:
    def start(self, study: Study, summary: Summary) -> Summary:
        curve = spline.empty(spline.starting_knots(study.grid, study.landmarks, study.knots), bool(study.propensity))
        return msgspec.structs.replace(summary, splines=(curve,) * len(study.arms))

    def blank_like(self, study: Study, blank: Summary, received: Summary) -> Summary | None:
        curves, needed = received.splines or (), set(spline.starting_knots(study.grid, study.landmarks, study.knots))
        if len(curves) != len(study.arms) or not all(
            needed <= set(curve.knots)
            and curve.knots == curves[0].knots
            and spline.is_valid(curve, study.grid, most_knots(study))
            for curve in curves
        ):
            return None
        shaped = tuple(spline.empty(curve.knots, bool(study.propensity)) for curve in curves)
        return msgspec.structs.replace(blank, splines=shaped)

    def update(self, study: Study, summary: Summary, cohort: Cohort, weights: Floats | None) -> Summary:
        own = tabulate(cohort, study.grid, len(study.arms), weights)
        return msgspec.structs.replace(summary, splines=spline.update(summary.splines or (), own, study.knots))

    def estimate(self, study: Study, summary: Summary, weighted: bool) -> Estimates:
        tables = [spline.spline_life_table(curve, weighted) for curve in summary.splines or ()]
        return inference.analyse(tables, study.grid, weighted)


class _Paper:
    def start(self, study: Study, summary: Summary) -> Summary:
        return msgspec.structs.replace(summary, paper=paper.empty(paper_setup(study)))

    def blank_like(self, study: Study, blank: Summary, received: Summary) -> Summary | None:
        setup = paper_setup(study)
        if received.paper is None or not paper.is_valid(received.paper, setup, received.counts.patients):
            return None
        return msgspec.structs.replace(blank, paper=paper.empty(setup, received.paper.basis))

    def update(self, study: Study, summary: Summary, cohort: Cohort, weights: Floats | None) -> Summary:
        assert summary.paper
        curves = updating.update(summary.paper, cohort, weights, paper_setup(study))
        return msgspec.structs.replace(summary, paper=curves)

    def estimate(self, study: Study, summary: Summary, weighted: bool) -> Estimates:
        assert summary.paper
        return influence.estimate(summary.paper, paper_setup(study), weighted)


class _Masked:
    def start(self, study: Study, summary: Summary) -> Summary:
        zeros = np.zeros((3 if study.propensity else 1, study.grid.last + 1))
        return msgspec.structs.replace(summary, tallies=(Tally(zeros, zeros),) * len(study.arms))

    def blank_like(self, study: Study, blank: Summary, received: Summary) -> Summary | None:
        return blank if (sums.flatten(received.tallies) >= 0).all() else None

    def update(self, study: Study, summary: Summary, cohort: Cohort, weights: Floats | None) -> Summary:
        own = tabulate(cohort, study.grid, len(study.arms), weights)
        return msgspec.structs.replace(summary, tallies=sums.add(summary.tallies, own))

    def estimate(self, study: Study, summary: Summary, weighted: bool) -> Estimates:
        return inference.analyse([life_table(tally, weighted) for tally in summary.tallies or ()], study.grid, weighted)


METHODS: dict[MethodName, Method] = {"spline": _Spline(), "paper": _Paper(), "masked": _Masked()}


def paper_setup(study: Study) -> paper.Setup:
    options = study.paper or Paper()
    return paper.Setup(
        grid=study.grid,
        landmarks=study.landmarks,
        n_arms=len(study.arms),
        weighted=bool(study.propensity),
        most_knots=study.knots,
        highest_degree=options.degree,
        link=options.link,
        batch=options.batch,
        seed=options.seed,
    )


def most_knots(study: Study) -> int:
    """In `spline` landmarks are always knots, even where there are more of them than the study's `knots`."""
    if study.method == "paper":
        return study.knots
    return max(study.knots, len(spline.starting_knots(study.grid, study.landmarks, study.knots)))
