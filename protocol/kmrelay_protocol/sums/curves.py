"""The forms in which curves travel. Each is a kind of sum that can also give life tables."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np

from kmrelay_engine import periods, spline, splitting, tables, vectors
from kmrelay_engine.cohort import CENSORED, COMPETING, ENTERED, EVENT
from kmrelay_engine.inference import Analysis, Estimates
from kmrelay_engine.influence import InfluenceSums
from kmrelay_engine.paper import curves as paper
from kmrelay_engine.paper import influence, updating
from kmrelay_engine.paper.curves import PaperCurves
from kmrelay_engine.periods import PeriodSums
from kmrelay_engine.spline import SplineCurve
from kmrelay_engine.splitting import SplitPeriods
from kmrelay_engine.tables import LifeTables, Tally
from kmrelay_protocol.messages import Summary
from kmrelay_protocol.notes import Note
from kmrelay_protocol.sums.kind import Cells, Kind, Pass, Turn, Value


class Form(Kind[Value]):
    weighted_detail = True

    def travels(self, current: Pass) -> bool:
        return current.plan.task == "curves" and current.design.curves == self.field

    @abstractmethod
    def life_tables(self, current: Pass, value: Value, weighted: bool) -> LifeTables: ...

    def estimates(self, current: Pass, value: Value, weighted: bool, sums: InfluenceSums | None) -> Estimates:
        return Analysis(self.life_tables(current, value, weighted), current.questions).estimates(weighted, sums)


class Splines(Form[tuple[SplineCurve, ...]]):
    field, edition = "splines", 1
    note = Note(
        "Curve",
        "When events happened, summed over periods of time.",
        per_arm=True,
        parts={
            "knots": Note(
                "Knots", "The time steps at which the curve is given. Some are the middle of the patients' times."
            ),
            "incidence": Note("Curve", "The share of patients who have had the event by each knot.", "analysis knot"),
            "events": Note("Events", "The patients who had the event since the knot before.", "power knot"),
            "censored": Note(
                "Last seen", "The patients last seen, without the event, since the knot before.", "power knot"
            ),
            "at_horizon": Note("Followed to the end", "The patients still without the event at the horizon.", "power"),
        },
    )

    def blank(self, current: Pass) -> tuple[SplineCurve, ...]:
        return (spline.empty(current.design.ladder, current.design.weighted),) * current.design.n_arms

    def add(self, turn: Turn, earlier: tuple[SplineCurve, ...]) -> tuple[SplineCurve, ...]:
        return spline.update(earlier, tables.to_tallies(turn.table()), turn.design.study.knots)

    def cells(self, current: Pass, value: tuple[SplineCurve, ...], summary: Summary) -> Cells:
        for curve in value:
            yield curve.events[0], "events in an arm between two knots"
            yield np.append(curve.censored[0], curve.at_horizon[0]), "patients in an arm last seen between two knots"

    def fits(self, current: Pass, value: tuple[SplineCurve, ...], summary: Summary) -> bool:
        design = current.design
        return len(value) == design.n_arms and all(
            set(design.ladder) <= set(curve.knots)
            and curve.knots == value[0].knots
            and vectors.is_like(curve, spline.empty(curve.knots, design.weighted))
            and spline.is_valid(curve, design.study.grid, design.most_knots)
            for curve in value
        )

    def life_tables(self, current: Pass, value: tuple[SplineCurve, ...], weighted: bool) -> LifeTables:
        return spline.life_tables(value, weighted)


class Tallies(Form[tuple[Tally, ...]]):
    field, edition = "tallies", 1
    note = Note(
        "Table",
        "When events happened. Empty time steps are not shown.",
        per_arm=True,
        parts={
            "events": Note("Events", "The patients who had the event on each time step.", "power step"),
            "censored": Note(
                "Last seen", "The patients last seen, without the event, on each time step.", "power step"
            ),
        },
    )

    def blank(self, current: Pass) -> tuple[Tally, ...]:
        zeros = np.zeros((1 + 2 * current.design.weighted, current.design.study.grid.last + 1))
        return (Tally(zeros, zeros),) * current.design.n_arms

    def add(self, turn: Turn, earlier: tuple[Tally, ...]) -> tuple[Tally, ...]:
        return vectors.add(earlier, tables.to_tallies(turn.table()))

    def cells(self, current: Pass, value: tuple[Tally, ...], summary: Summary) -> Cells:
        for tally in value:
            yield tally.events[0], "events in an arm on one time step"
            yield tally.censored[0], "patients in an arm last seen on one time step"

    def fits(self, current: Pass, value: tuple[Tally, ...], summary: Summary) -> bool:
        return super().fits(current, value, summary) and bool((vectors.flatten(value) >= 0).all())

    def life_tables(self, current: Pass, value: tuple[Tally, ...], weighted: bool) -> LifeTables:
        return tables.analysis_of(tables.from_tallies(value), weighted)


_IN_A_PERIOD = {
    CENSORED: "patients in an arm last seen",
    EVENT: "events in an arm",
    COMPETING: "competing events in an arm",
    ENTERED: "patients who enter an arm",
}


class PerPeriod(Form[PeriodSums]):
    field = "periods"
    note = Note(
        "Table",
        "The patients who were last seen, had the event, had a competing one or entered, in each period of time.",
        "arm kind power period",
    )

    def blank(self, current: Pass) -> PeriodSums:
        powers = 1 + 2 * current.design.weighted
        return tuple(tuple(np.zeros((powers, len(each.ends))) for each in row) for row in current.layout)

    def add(self, turn: Turn, earlier: PeriodSums) -> PeriodSums:
        own = periods.gather(turn.table(), turn.design.kinds, turn.current.layout)
        return vectors.add(earlier, own if turn.design.exact else periods.rounded(own))

    def cells(self, current: Pass, value: PeriodSums, summary: Summary) -> Cells:
        when = "on one time step" if current.design.exact else "in one period"
        for row in value:
            for kind, sums in zip(current.design.kinds, row, strict=True):
                yield sums[0], f"{_IN_A_PERIOD[kind]} {when}"

    def fits(self, current: Pass, value: PeriodSums, summary: Summary) -> bool:
        return super().fits(current, value, summary) and bool((vectors.flatten(value) >= 0).all())

    def life_tables(self, current: Pass, value: PeriodSums, weighted: bool) -> LifeTables:
        return periods.spread(value, current.design.kinds, current.layout, weighted)

    def estimates(self, current: Pass, value: PeriodSums, weighted: bool, sums: InfluenceSums | None) -> Estimates:
        """Under `min_cell` the numbers at risk move by whole periods, so that no difference of two is small."""
        found = super().estimates(current, value, weighted, sums)
        if not current.plan.threshold:
            return found
        at_risk = periods.at_risk_at_most(value, current.design.kinds, current.layout, weighted)
        if ENTERED in current.design.kinds and not weighted and (least := current.design.study.min_cell):
            at_risk = np.ceil(at_risk / least - 1e-9) * least + 0.0  # entries less exits could be any number
        return replace(found, curves=tuple(replace(c, at_risk=r) for c, r in zip(found.curves, at_risk, strict=True)))


class PerSplitPeriod(Form[SplitPeriods]):
    field = "split_periods"
    note = Note(
        "Curves",
        "When things happened, summed over periods.",
        parts={"knots": Splines.note.parts["knots"], "sums": PerPeriod.note},
    )

    def blank(self, current: Pass, knots: tuple[int, ...] | None = None) -> SplitPeriods:
        design = current.design
        return splitting.empty(knots or design.ladder, design.n_arms, len(design.kinds), design.weighted)

    def add(self, turn: Turn, earlier: SplitPeriods) -> SplitPeriods:
        return splitting.update(earlier, turn.table(), turn.design.kinds, turn.design.study.knots)

    def cells(self, current: Pass, value: SplitPeriods, summary: Summary) -> Cells:
        return PerPeriod().cells(current, value.sums, summary)

    def fits(self, current: Pass, value: SplitPeriods, summary: Summary) -> bool:
        design, knots = current.design, value.knots
        return (
            list(knots) == sorted({*knots, *design.ladder})
            and (knots[0], knots[-1]) == (0, design.study.grid.last)
            and len(knots) <= design.most_knots
            and vectors.is_like(value, self.blank(current, knots))
            and bool((vectors.flatten(value.sums) >= 0).all())
        )

    def life_tables(self, current: Pass, value: SplitPeriods, weighted: bool) -> LifeTables:
        return periods.spread(value.sums, current.design.kinds, value.layout, weighted)


class Published(Form[PaperCurves]):
    field, edition = "paper", 1
    note = Note(
        "Curves",
        "Smooth curves of when events happened, and when patients were last seen.",
        parts={
            "basis": Note(
                "Pieces",
                "The curves are made of smooth pieces, the same for all of them.",
                parts={
                    "knots": Note(
                        "Knots", "The time steps where the pieces join. Most lie at or near patients' own times."
                    ),
                    "degree": Note("Degree", "How flexible each piece is."),
                },
            ),
            "totals": Note("Totals", "The patients in each arm, and the sum of their weights.", "analysis arm"),
            "coefficients": Note(
                "Shape",
                "Numbers from which the curves can be drawn, and counts per period worked out.",
                "curve analysis arm number",
            ),
            "influence": Note(
                "Uncertainty",
                "Sums over patients of how far each one moves the result.",
                parts={
                    "landmarks": Note(
                        "At the landmarks", "Sums that give the curve's margin of error.", "arm landmark weight"
                    ),
                    "logrank": Note(
                        "For the comparison", "Sums that give the comparison's margin of error.", "arm exit weight"
                    ),
                },
            ),
        },
    )

    def blank(self, current: Pass) -> PaperCurves:
        return paper.empty(current.design.paper)

    def add(self, turn: Turn, earlier: PaperCurves) -> PaperCurves:
        return updating.update(earlier, turn.cohort, turn.weights, turn.design.paper)

    def cells(self, current: Pass, value: PaperCurves, summary: Summary) -> Cells:
        events, censored = paper.counts_between_knots(value, current.design.paper)
        yield events, "events in an arm between two knots"
        yield censored, "patients in an arm last seen between two knots"

    def fits(self, current: Pass, value: PaperCurves, summary: Summary) -> bool:
        setup = current.design.paper
        return paper.is_valid(value, setup, summary.counts.patients) and vectors.is_like(
            value, paper.empty(setup, value.basis)
        )

    def life_tables(self, current: Pass, value: PaperCurves, weighted: bool) -> LifeTables:
        return paper.life_tables(value, current.design.paper, weighted)

    def estimates(self, current: Pass, value: PaperCurves, weighted: bool, sums: InfluenceSums | None) -> Estimates:
        return influence.estimate(value, current.design.paper, weighted)


FORMS: dict[str, Form[Any]] = {
    form.field: form for form in (Splines(), Tallies(), Published(), PerPeriod(), PerSplitPeriod())
}


def life_tables(current: Pass, summary: Summary, weighted: bool) -> LifeTables:
    form = FORMS[current.design.curves]
    return form.life_tables(current, getattr(summary, form.field), weighted)


def estimates(current: Pass, summary: Summary, weighted: bool, sums: InfluenceSums | None = None) -> Estimates:
    form = FORMS[current.design.curves]
    return form.estimates(current, getattr(summary, form.field), weighted, sums)


def only_curves(current: Pass, summary: Summary) -> Summary:
    """What the sites need of the curve pass's totals, to evaluate their patients' influence."""
    field = current.design.curves
    return Summary(replace(summary.counts, dropped=0.0), **{field: getattr(summary, field)})
