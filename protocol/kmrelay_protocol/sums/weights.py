"""The kinds of sum that show what the weights did."""

from dataclasses import replace

import numpy as np

from kmrelay_engine import balance, rounding, weighting
from kmrelay_engine.arrays import Floats, ratio
from kmrelay_engine.balance import Balance, Spread
from kmrelay_engine.cohort import per_arm
from kmrelay_protocol.messages import Summary
from kmrelay_protocol.notes import Note
from kmrelay_protocol.sums.kind import Cells, Pass, Total, Turn, Value


class ArmWeights(Total[Floats]):
    """Under masks a site cannot see the running weights, so the next plan brings these to judge its own by."""

    field, edition = "arm_weights", 1
    note = Note("Total weight", "The sum of the patients' weights in each arm.", "arm")

    def travels(self, current: Pass) -> bool:
        return current.plan.task == "refine" and current.masked

    def blank(self, current: Pass) -> Floats:
        return np.zeros(current.design.n_arms)

    def own(self, turn: Turn) -> Floats:
        assert turn.weights is not None
        totals = weighting.arm_totals(turn.cohort, turn.design.n_arms, turn.weights)
        if turn.design.exact:
            return totals
        return rounding.to_grain(totals, rounding.weight_grain(per_arm(turn.cohort, turn.design.n_arms), totals))

    def cells(self, current: Pass, value: Floats, summary: Summary) -> Cells:
        yield from ()


class _WithCurves(Total[Value]):
    weighted_detail = True

    def travels(self, current: Pass) -> bool:
        return current.plan.task == "curves" and current.design.weighted


def _is_rounded(turn: Turn) -> bool:
    return not (turn.design.exact or turn.design.study.traits.is_published)


def _yes_no(sums: Balance) -> Floats:
    """[arm, term]: the sums of the terms that are only ever 0 or 1 here, and 0 for the others."""
    return np.where(np.isclose(sums.totals, sums.squares, rtol=1e-12, atol=1e-9), sums.totals.round(), 0)


class BalanceSums(_WithCurves[Balance]):
    field, edition = "balance", 1
    note = Note(
        "Balance",
        "Sums that show how alike the arms are, before and after weighting.",
        parts={
            "totals": Note(
                "Sums",
                "Each characteristic summed over an arm. For a category it is a head count; 'intercept' counts "
                "everyone.",
                "arm term",
            ),
            "squares": Note("Sums of squares", "The same with each value squared, which gives the spread.", "arm term"),
            "weighted_totals": Note(
                "Weighted sums", "The same with each value times the patient's weight.", "arm term"
            ),
            "weight_squares": Note("Squared weights", "The sum of the squared weights: how uneven they are.", "arm"),
            "weight_cubes": Note(
                "Cubed weights", "The sum of the cubed weights: whether one patient stands out.", "arm"
            ),
        },
    )

    def blank(self, current: Pass) -> Balance:
        per_term = np.zeros((current.design.n_arms, len(current.model.terms)))
        return Balance(per_term, per_term, per_term, per_term[:, 0], per_term[:, 0])

    def own(self, turn: Turn) -> Balance:
        own, shown = turn.description[0], turn.current.shown_terms
        own = self._rounded(turn, own) if _is_rounded(turn) else own
        return replace(
            own, totals=own.totals * shown, squares=own.squares * shown, weighted_totals=own.weighted_totals * shown
        )

    def _rounded(self, turn: Turn, own: Balance) -> Balance:
        """Each weighted sum is rounded as a weighted mean, so that a large offset does not multiply the error in Σw."""
        patients, threshold = own.totals[:, :1], turn.current.plan.threshold
        _, weights, squares = rounding.weight_sums(np.array([patients[:, 0], own.arm_weights, own.weight_squares]))
        means, centres = ratio(own.weighted_totals, own.weighted_totals[:, :1]), ratio(own.totals, patients)
        if threshold and threshold.spreads is not None:
            spreads = threshold.spreads
        else:
            spreads = rounding.power_of_two(np.sqrt(np.maximum(ratio(own.squares, patients) - centres**2, 0)))
        totals = weights[:, None] * (centres + rounding.to_grain(means - centres, ratio(spreads, patients) / 32))
        # A category's weight is a sum of weights in its own right. It can be a lone patient's, and so can the rest.
        counts = _yes_no(own)
        minority = 2 * counts <= patients
        part = np.where(minority, own.weighted_totals, own.weighted_totals[:, :1] - own.weighted_totals)
        part = rounding.to_grain(part, rounding.weight_grain(np.minimum(counts, patients - counts), part))
        totals = np.where(counts > 0, np.where(minority, part, weights[:, None] - part), totals)
        heaviest = ratio(own.weight_cubes, own.weight_squares)
        cubes = squares * rounding.to_grain(heaviest, rounding.power_of_two(heaviest) / 8)
        return replace(own, weighted_totals=totals, weight_squares=squares, weight_cubes=cubes)

    def cells(self, current: Pass, value: Balance, summary: Summary) -> Cells:
        totals, squares = (balance.per_covariate(sums, current.model.terms) for sums in (value.totals, value.squares))
        counts = totals[:, np.isclose(totals, squares, rtol=1e-12, atol=1e-9).all(axis=0)]
        yield np.hstack([counts, summary.counts.patients[:, None] - counts]), "patients in a category"
        if products := current.model.terms.products:
            start = len(current.model.terms) - len(current.model.terms.indicators) - len(products)
            both, each = _yes_no(value)[:, start : start + len(products)], _yes_no(value)[:, np.array(products).T]
            yield np.hstack([both, *((each[:, side] - both) * (both > 0) for side in (0, 1))]), "patients in a category"


class Spreads(_WithCurves[Spread]):
    field = "spread"
    note = Note(
        "Spread",
        "Sums that give each measurement's standard deviation in each arm.",
        parts={
            "squares": Note("Without weights", "Each value, less its offset, squared and summed.", "arm term"),
            "weighted_squares": Note("With weights", "The same, times the patient's weight.", "arm term"),
        },
    )

    def blank(self, current: Pass) -> Spread:
        per_term = np.zeros((current.design.n_arms, len(current.model.terms)))
        return Spread(per_term, per_term)

    def own(self, turn: Turn) -> Spread:
        """Only measurements need it. Of a code, the weighted square would be a category's exact weight."""
        sums, own, _ = turn.description
        place = np.arange(len(turn.current.model.terms))
        measured = turn.current.shown_terms & (place > 0) & (place <= turn.current.model.terms.n_numeric)
        weighted = own.weighted_squares
        if _is_rounded(turn):
            patients = sums.totals[:, :1]
            weights = rounding.to_grain(
                sums.weighted_totals[:, :1], rounding.weight_grain(patients, sums.weighted_totals[:, :1])
            )
            means = ratio(weighted, sums.weighted_totals[:, :1])
            grain = ratio(rounding.power_of_two(means), patients) / 32
            weighted = weights * rounding.to_grain(means, np.maximum(grain, rounding.power_of_two(means) / 4096))
        return Spread(own.squares * measured, weighted * measured)

    def cells(self, current: Pass, value: Spread, summary: Summary) -> Cells:
        yield from ()  # those of `BalanceSums`


class Overlap(_WithCurves[Floats]):
    field = "overlap"
    note = Note(
        "Overlap",
        "How many patients have about this chance of an arm other than the first. Under a threshold, in multiples of "
        "it.",
        "arm bin",
    )

    def travels(self, current: Pass) -> bool:
        return super().travels(current) and not current.place

    def blank(self, current: Pass) -> Floats:
        return np.zeros((current.design.n_arms, balance.SCORE_BINS))

    def own(self, turn: Turn) -> Floats:
        return rounding.head_counts(turn.description[2], max(turn.least, turn.design.study.min_cell or 1))

    def cells(self, current: Pass, value: Floats, summary: Summary) -> Cells:
        yield from ()  # each site coarsens its own part to its own limit, so no study stops for it
