"""The kinds of sum that fit the propensity model."""

from dataclasses import replace

import numpy as np

from kmrelay_engine import balance, fitting, propensity, rounding
from kmrelay_engine.arrays import Floats
from kmrelay_engine.fitting import Fit
from kmrelay_engine.propensity import Likelihood
from kmrelay_protocol.messages import Summary
from kmrelay_protocol.notes import Note
from kmrelay_protocol.sums import grains
from kmrelay_protocol.sums.kind import Cells, Kind, Pass, Total, Turn, centred

COEFFICIENTS = Note(
    "Model coefficients", "How strongly each characteristic goes with being in an arm other than the first.", "term"
)
_INFORMATION = Note(
    "Model precision",
    "For each pair of characteristics, a weighted sum over patients of their product. It says how sure the model is.",
    "term term",
)
_LIKELIHOOD = {
    "log_likelihood": Note("Fit", "One sum over all patients: how well the model fits them."),
    "score": Note("Correction", "For each characteristic, a sum that says which way the model should move.", "term"),
    "information": _INFORMATION,
}


class Centre(Kind[Floats]):
    field = "centre"
    note = Note(
        "Offsets",
        "For a characteristic far from 0, such as a year, the first site's average. Sites subtract it, to keep "
        "precision.",
        "term",
    )

    def travels(self, current: Pass) -> bool:
        return current.plan.task == "fit" and not current.masked

    def blank(self, current: Pass) -> Floats:
        return np.zeros(len(current.model.terms))

    def add(self, turn: Turn, earlier: Floats) -> Floats:
        assert turn.centre is not None
        return turn.centre

    def cells(self, current: Pass, value: Floats, summary: Summary) -> Cells:
        yield from ()

    def fits(self, current: Pass, value: Floats, summary: Summary) -> bool:
        return super().fits(current, value, summary) and not value[0]


class TermSums(Total[Floats]):
    field = "term_sums"
    note = Note(
        "Sizes of the characteristics",
        "Each characteristic, and its square, summed over all patients. They give a scale that all sites share.",
        "moment term",
    )

    def travels(self, current: Pass) -> bool:
        return current.plan.task == "count" and current.design.weighted

    def blank(self, current: Pass) -> Floats:
        return np.zeros((2, len(current.model.terms)))

    def own(self, turn: Turn) -> Floats:
        """Nothing has been counted yet, so under `min_cell` a term that only a few patients here have is left out."""
        sums = balance.term_sums(turn.cohort, turn.design.model.terms)
        sparse = sums[0] < min(turn.design.study.min_cell or 0, len(turn.cohort))
        return np.where(sparse, 0.0, sums[1:])

    def cells(self, current: Pass, value: Floats, summary: Summary) -> Cells:
        yield from ()  # only the coordinator reads it, and the categories are among `Balance`'s cells


class RenewedFit(Kind[Fit]):
    field, edition = "fit", 1
    note = Note(
        "Weighting model",
        "A formula for how likely a patient is to be in each arm. Weights come from it.",
        parts={"coefficients": COEFFICIENTS, "information": _INFORMATION},
    )

    def travels(self, current: Pass) -> bool:
        return current.plan.task == "fit" and not current.masked

    def blank(self, current: Pass) -> Fit:
        return fitting.no_fit(current.model)

    def add(self, turn: Turn, earlier: Fit) -> Fit:
        return fitting.renew(turn.cohort, centred(turn.design.model, turn.centre), earlier)

    def cells(self, current: Pass, value: Fit, summary: Summary) -> Cells:
        yield from ()


class OwnFits(Total[Likelihood]):
    """Each site's Newton step from near its own fit, as a pull from 0. The sum gives the information-weighted mean."""

    field = "own_fits"
    note = Note("First guess at the model", "Each site's own fit, weighted by how sure it is.", parts=_LIKELIHOOD)

    def travels(self, current: Pass) -> bool:
        return current.plan.task == "fit" and current.masked

    def blank(self, current: Pass) -> Likelihood:
        return propensity.no_likelihood(current.model)

    def own(self, turn: Turn) -> Likelihood:
        current = turn.current
        assert current.plan.coefficients is not None
        near = fitting.near_own_fit(turn.cohort, current.model, current.plan.coefficients)
        sums = grains.rounded_likelihood(current, propensity.likelihood(turn.cohort, current.model, near))
        pull = rounding.to_grain(sums.score + sums.information @ near, grains.of_matrices(current)[0])
        return replace(sums, log_likelihood=0.0, score=pull)

    def cells(self, current: Pass, value: Likelihood, summary: Summary) -> Cells:
        yield from ()


class ModelCheck(Total[Likelihood]):
    field, edition = "likelihood", 1
    note = Note("Check of the model", "Sums that show whether the model needs more work.", parts=_LIKELIHOOD)

    def travels(self, current: Pass) -> bool:
        return current.plan.task in ("refine", "curves") and current.design.weighted

    def blank(self, current: Pass) -> Likelihood:
        return propensity.no_likelihood(current.model)

    def own(self, turn: Turn) -> Likelihood:
        return grains.rounded_likelihood(turn.current, propensity.profiled(turn.likelihood, turn.current.model))

    def cells(self, current: Pass, value: Likelihood, summary: Summary) -> Cells:
        yield from ()


class SiteScores(Total[Floats]):
    field = "site_scores"
    note = Note(
        "Differences between sites",
        "How far the sites' shares of each arm lie from what the model expects, how many sites can tell, and how well.",
        "site_score",
    )

    def travels(self, current: Pass) -> bool:
        design = current.design
        return current.plan.task == "curves" and design.weighted and not (design.model.site_effects or current.place)

    def blank(self, current: Pass) -> Floats:
        return np.zeros(3)

    def own(self, turn: Turn) -> Floats:
        score = propensity.site_score(turn.likelihood, turn.current.model)
        if score is None:
            return np.zeros(3)
        information = np.diag(turn.likelihood.information)[turn.current.model.intercepts].sum()
        return np.array([round(min(score, 1e15), 1), 1.0, round(information)])

    def cells(self, current: Pass, value: Floats, summary: Summary) -> Cells:
        yield from ()
