"""All that a finished run knows of one population."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from kmrelay_engine import influence
from kmrelay_engine.inference import Estimates
from kmrelay_engine.influence import InfluenceSums
from kmrelay_engine.information import covariance, restricted
from kmrelay_engine.propensity import Likelihood
from kmrelay_engine.tables import LifeTables
from kmrelay_protocol import planning, summaries
from kmrelay_protocol.design import Design
from kmrelay_protocol.messages import Summary
from kmrelay_protocol.planning import Progress
from kmrelay_protocol.sums import curves
from kmrelay_protocol.sums.kind import Pass, passes


@dataclass(frozen=True)
class Evidence:
    """`summary` is that of the curve pass, and `sums` are those of the influence pass, per analysis."""

    last: Pass
    summary: Summary
    sums: tuple[InfluenceSums, ...] | None

    @property
    def design(self) -> Design:
        return self.last.design

    @cached_property
    def likelihood(self) -> Likelihood:
        return planning.trusted(self.last, self.summary.likelihood)

    @cached_property
    def tables(self) -> tuple[LifeTables, ...]:
        """Unweighted, and then weighted."""
        return tuple(curves.life_tables(self.last, self.summary, weighted) for weighted in self.design.analyses)

    def estimates(self, weighted: bool) -> Estimates:
        sums = self.sums[weighted] if self.sums else None
        if sums and sums.slopes is not None:
            information = self.likelihood.information
            shown = np.tile(self.last.shown_terms, self.design.n_arms - 1)
            # The slopes also tell where the estimates would be after the Newton step that the fit stopped short of.
            rest = sums.slopes @ covariance(information) @ self.likelihood.score
            sums = influence.allowing_for(
                replace(sums, totals=sums.totals + rest), covariance(restricted(information, shown))
            )
        return curves.estimates(self.last, self.summary, weighted, sums)


def gather(design: Design, number: int, progress: Progress, summary: Summary) -> list[Evidence]:
    """One for each population, from the last pass's plan and summary."""
    each = zip(
        passes(design, progress.plan, number),
        summaries.split(progress.curves or summary),
        summaries.split(summary),
        strict=True,
    )
    return [Evidence(last, of_curves, of_last.influence) for last, of_curves, of_last in each]
