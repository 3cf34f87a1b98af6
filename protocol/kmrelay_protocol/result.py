"""The format of a study's result, in result.json and on the wire. None stands for what cannot be estimated."""

from typing import Literal

import msgspec

from kmrelay_engine.weighting import Estimand
from kmrelay_protocol.study import MethodName, Study


class Part(msgspec.Struct, frozen=True):
    """Readers pass over unknown fields, so that a later release can add some."""


class Interval(Part, frozen=True):
    estimate: float | None
    lower: float | None
    upper: float | None


class Difference(Interval, frozen=True):
    se: float | None


class Ratio(Interval, frozen=True):
    se_log: float | None


class Landmark(Part, frozen=True):
    """`at_risk` is a sum of weights in the weighted analysis. Only `masked` gives it exactly."""

    time: float
    survival: float
    se: float | None
    lower: float | None
    upper: float | None
    cumulative_incidence: Interval
    at_risk: float

    @property
    def is_carried_forward(self) -> bool:
        """Whether it lies past all follow-up. Only the unweighted analysis can tell."""
        return self.at_risk < 0.5 and self.survival > 0


class CurvePoints(Part, frozen=True):
    """A step function: each value holds from its time to the next."""

    time: tuple[float, ...]
    survival: tuple[float, ...]
    lower: tuple[float | None, ...]
    upper: tuple[float | None, ...]
    at_risk: tuple[float, ...]


class ArmEstimates(Part, frozen=True):
    """A median, or a limit of its interval, is None where it is not reached."""

    name: str
    landmarks: tuple[Landmark, ...]
    rmst: Difference | None
    median: Interval
    curve: CurvePoints


class LogRankTest(Part, frozen=True):
    """`chi2` is z²; `chi2_observed_expected` is the paper's Σ(O − E)² / E."""

    z: float | None
    chi2: float | None
    p: float | None
    observed: tuple[float, float]
    expected: tuple[float, float]
    chi2_observed_expected: float | None


class Contrast(Part, frozen=True):
    """The second arm's cumulative incidence against the first's, at a landmark."""

    time: float
    risk_difference: Difference
    risk_ratio: Ratio


class Analysis(Part, frozen=True):
    arms: tuple[ArmEstimates, ...]
    logrank: LogRankTest | None
    hazard_ratio: Ratio | None
    rmst_difference: Difference | None
    contrasts: tuple[Contrast, ...]


class Arm(Part, frozen=True):
    """`n` and `events` count patients. The other two exist only with weights."""

    name: str
    n: int
    events: int
    sum_of_weights: float | None
    effective_n: float | None


class CovariateBalance(Part, frozen=True):
    """Means per arm (shares, for a level), and standardised mean differences of the second arm from the first."""

    term: str
    means: tuple[float, float]
    weighted_means: tuple[float, float]
    smd_before: float | None
    smd_after: float | None


class PropensityModel(Part, frozen=True):
    """A term that cannot be estimated has the coefficient 0 and no standard error."""

    estimand: Estimand
    coefficients: dict[str, float]
    se: dict[str, float | None]
    converged: bool
    remaining_step: float
    weight_cap: float | None
    balance: tuple[CovariateBalance, ...]


class StudyResult(Part, frozen=True):
    """`study` is the study's name and `definition` the study itself. `finished` is ISO 8601, in UTC."""

    format: Literal[1]
    study: str
    method: MethodName
    passes: int
    warnings: tuple[str, ...]
    digest: str
    run: str
    sites: tuple[str, ...]
    version: str
    finished: str
    confidence: float
    dropped: int
    arms: tuple[Arm, ...]
    propensity: PropensityModel | None
    unweighted: Analysis
    weighted: Analysis | None
    definition: Study
