"""Propensity weights, and how they move with the model's coefficients."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from kmrelay_engine.arrays import Floats
from kmrelay_engine.cohort import Cohort
from kmrelay_engine.propensity import Model, chances

Estimand = Literal["ATE", "ATT", "ATO"]

# Far past any usable weight. They keep cubes inside the range of masked sums, and squares above their precision.
_LOG_ODDS_LIMITS = (-40.0, 20.0)


@dataclass(frozen=True)
class Weighting:
    """The weight is tilt / P(own arm), up to `cap`. The tilt is 1 (ATE), P(second arm) (ATT) or 1 / Σ(1 / P) (ATO).

    `coefficients` are those that apply at the site.
    """

    model: Model
    coefficients: Floats
    estimand: Estimand = "ATE"
    cap: float | None = None

    def weights(self, cohort: Cohort) -> Floats:
        out = np.empty(len(cohort))
        for rows, design in self.model.terms.blocks(cohort):
            log_odds = self.model.log_odds(self.coefficients, design)
            own = np.einsum("ai,ai->i", log_odds, self.model.members(cohort, rows))
            against = np.exp(np.clip(log_odds - own, *_LOG_ODDS_LIMITS))
            if self.estimand == "ATE":
                out[rows] = against.sum(axis=0)
            elif self.estimand == "ATT":
                out[rows] = against[1]
            else:
                out[rows] = 1 / (1 / against).sum(axis=0)
        return out if self.cap is None else np.minimum(out, self.cap, out=out)

    def derivatives(self, design: Floats, members: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """Each patient's score, and ∂log w/∂β, which is 0 where the cap binds. Both are [coefficient, patient]."""
        log_odds = self.model.log_odds(self.coefficients, design)
        p = chances(log_odds)
        if self.estimand == "ATE":
            target = p
        elif self.estimand == "ATT":
            target = np.eye(len(p))[:, 1:2]
        else:
            target = chances(-log_odds)
        free = 1.0 if self.cap is None else weights < self.cap
        scores, slopes = (
            (factor[1:, None] * design).reshape(-1, len(weights)) for factor in (members - p, (target - members) * free)
        )
        return scores, slopes


def arm_totals(cohort: Cohort, n_arms: int, weights: Floats) -> Floats:
    return np.array([np.einsum("i,i", weights, cohort.arm == arm) for arm in range(n_arms)])


def arm_maxima(cohort: Cohort, n_arms: int, weights: Floats) -> Floats:
    return np.array([(weights * (cohort.arm == arm)).max(initial=0.0) for arm in range(n_arms)])
