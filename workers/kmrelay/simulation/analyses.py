"""The ways in which a draw is analysed, and the study that each stands for."""

from dataclasses import dataclass
from functools import cache

from kmrelay.simulation.scenarios import SCENARIOS
from kmrelay_engine.cohort import COMPETING
from kmrelay_protocol.design import Design
from kmrelay_protocol.parsing import parse_study

POOLED = "pooled"
VARIANCES = KNOWN, ESTIMATED = ("known", "estimated")


@dataclass(frozen=True)
class Analysis:
    method: str
    variance: str = KNOWN
    min_cell: int | None = None

    @property
    def family(self) -> str:
        """Shared by the analyses that differ only in variance."""
        return f"min_cell_{self.min_cell}" if self.min_cell else self.method

    @property
    def name(self) -> str:
        return self.family if self.variance == KNOWN else f"{self.family}+{self.variance}"

    @property
    def reference(self) -> "Analysis":
        """The pooled analysis with the same variance."""
        return Analysis(POOLED, self.variance)


@cache
def study_design(name: str, analysis: Analysis) -> Design:
    """Settings are the defaults, but for batches of 1%: 4 to 20 patients in A to F, near the paper's 5 to 10."""
    scenario = SCENARIOS[name]
    outcome = {
        "time": "time",
        "event": "event",
        "resolution": scenario.resolution,
        "horizon": scenario.horizon,
        "landmarks": scenario.grid.times[scenario.landmark_steps].tolist(),
        "competing_values": [COMPETING] if scenario.competing_values else [],
    }
    model = {"numeric": scenario.covariates, "variance": analysis.variance, "site_effects": scenario.site_effects}
    settings = {
        "name": name,
        "method": analysis.method,
        "sites": [f"site-{site}" for site in range(len(scenario.sizes))],
        "outcome": outcome,
        "treatment": {"column": "treated", "arms": [0, 1]},
        **({"min_cell": analysis.min_cell} if analysis.min_cell else {}),
        **({"paper": {"batch": 0.01}} if analysis.method == "paper" else {}),
        **({"propensity": model} if scenario.covariates else {}),
    }
    return Design(parse_study(settings))
