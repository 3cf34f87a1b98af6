"""The format of a study's result, in result.json and on the wire. None stands for what cannot be estimated."""

from typing import Literal

import msgspec

from kmrelay_engine.weighting import Estimand
from kmrelay_protocol.methods import MethodName
from kmrelay_protocol.study import Study


class Part(msgspec.Struct, frozen=True, omit_defaults=True):
    """Readers pass over unknown fields, so that a later release can add some.

    An added field has a default, which stays off the wire: an earlier release's result then keeps its one spelling.
    """


class Interval(Part, frozen=True):
    estimate: float | None
    lower: float | None
    upper: float | None


class Difference(Interval, frozen=True):
    se: float | None


class Incidence(Interval, frozen=True):
    se: float | None = None


class Ratio(Interval, frozen=True):
    se_log: float | None


class Landmark(Part, frozen=True):
    """`survival` is free of any event, and `cumulative_incidence` is of the event studied.

    `at_risk` is a sum of weights in the weighted analysis. Only exact `masked` gives it exactly, and under `min_cell`
    it is an upper bound. `interpolated` says that `min_cell` merged the landmark away, so that it is read from the
    curve. `evaluated_at` is the time that was used, where `time` is off the grid.
    """

    time: float
    survival: float
    se: float | None
    lower: float | None
    upper: float | None
    cumulative_incidence: Incidence
    at_risk: float
    interpolated: bool = False
    evaluated_at: float | None = None

    @property
    def is_carried_forward(self) -> bool:
        """Whether it lies past all follow-up. Only the unweighted analysis can tell."""
        return self.at_risk < 0.5 and self.survival > 0


class CurvePoints(Part, frozen=True):
    """A step function: each value holds from its time to the next.

    The incidence is given only with competing events. Without them it is 1 − survival.
    """

    time: tuple[float, ...]
    survival: tuple[float, ...]
    lower: tuple[float | None, ...]
    upper: tuple[float | None, ...]
    at_risk: tuple[float, ...]
    incidence: tuple[float, ...] | None = None
    incidence_lower: tuple[float, ...] | None = None
    incidence_upper: tuple[float, ...] | None = None


class ArmEstimates(Part, frozen=True):
    """A median, or a limit of its interval, is None where it is not reached.

    `person_time` is weighted where the analysis is, and `rate` is events per unit of it. `follow_up_ends` is set where
    nobody is left before the horizon: from there on the curve, and so the restricted mean, is only carried forward.
    """

    name: str
    landmarks: tuple[Landmark, ...]
    rmst: Difference | None
    median: Interval
    curve: CurvePoints
    person_time: float | None = None
    rate: float | None = None
    follow_up_ends: float | None = None


class LogRankTest(Part, frozen=True):
    """`chi2` is z²; `chi2_observed_expected` is the paper's Σ(O − E)² / E.

    With more than two arms there is no z, and `chi2` and `p` are those of the overall test.
    """

    z: float | None
    chi2: float | None
    p: float | None
    observed: tuple[float, ...]
    expected: tuple[float, ...]
    chi2_observed_expected: float | None


class Contrast(Part, frozen=True):
    """An arm's cumulative incidence against the first's, at a landmark."""

    time: float
    risk_difference: Difference
    risk_ratio: Ratio
    interpolated: bool = False


class Comparison(Part, frozen=True):
    """One arm against the first."""

    arm: str
    hazard_ratio: Ratio | None
    rmst_difference: Difference | None
    contrasts: tuple[Contrast, ...]


class Test(Part, frozen=True):
    """A chi-squared test. `chi2` and `p` are None where the data cannot make it."""

    chi2: float | None
    df: int
    p: float | None


class ProportionalHazards(Test, frozen=True):
    """The test that hazard ratios stay as they are. `misleading` if they clearly and materially do not."""

    misleading: bool


class Analysis(Part, frozen=True):
    """`hazard_ratio`, `rmst_difference` and `contrasts` are those of the first of the `comparisons`."""

    arms: tuple[ArmEstimates, ...]
    logrank: LogRankTest | None
    hazard_ratio: Ratio | None
    rmst_difference: Difference | None
    contrasts: tuple[Contrast, ...]
    comparisons: tuple[Comparison, ...] = ()
    overall_test: Test | None = None
    proportional_hazards: ProportionalHazards | None = None


class Period(Part, frozen=True):
    """`n` patients since the period before, up to the time `to`."""

    to: float
    n: int


class Arm(Part, frozen=True):
    """`n`, `events` and `competing` count patients. `sum_of_weights` and `effective_n` exist only with weights.

    `median_follow_up` is by the reverse Kaplan-Meier method, and None where it is not reached within the horizon.
    `periods` are the counts that `min_cell` left, by kind.
    """

    name: str
    n: int
    events: int
    sum_of_weights: float | None
    effective_n: float | None
    competing: int | None = None
    median_follow_up: float | None = None
    periods: dict[str, tuple[Period, ...]] | None = None


class CovariateBalance(Part, frozen=True):
    """A row of Table 1. Means, or shares for a level, per arm; and how far the arm furthest from the first lies from
    it.

    A level, or a number that is only ever 0 or 1, has `counts`. Other numbers have standard deviations, and the
    `variance_ratio` after weighting. `missing` counts the patients without a value, who are left out of the row.
    """

    term: str
    means: tuple[float, ...]
    weighted_means: tuple[float, ...]
    smd_before: float | None
    smd_after: float | None
    counts: tuple[int, ...] | None = None
    sds: tuple[float, ...] | None = None
    weighted_sds: tuple[float, ...] | None = None
    variance_ratio: float | None = None
    missing: tuple[int, ...] | None = None


class ArmCoefficients(Part, frozen=True):
    """The log odds of an arm against the first."""

    arm: str
    coefficients: dict[str, float]
    se: dict[str, float | None]


class Overlap(Part, frozen=True):
    """Per arm, the share of its patients in each bin of the chance of any arm but the first. `edges` bound the bins."""

    edges: tuple[float, ...]
    shares: tuple[tuple[float, ...], ...]


class PropensityModel(Part, frozen=True):
    """A term that cannot be estimated has the coefficient 0 and no standard error.

    `coefficients` and `se` are the second arm's, and `further_arms` has the rest. `withheld` names the covariates that
    `min_cell` keeps out of `balance`. `site_test` is the score test that sites differ in their choice of arm.
    """

    estimand: Estimand
    coefficients: dict[str, float]
    se: dict[str, float | None]
    converged: bool
    remaining_step: float
    weight_cap: float | None
    balance: tuple[CovariateBalance, ...]
    variance: Literal["known", "estimated"] = "known"
    further_arms: tuple[ArmCoefficients, ...] = ()
    withheld: tuple[str, ...] = ()
    overlap: Overlap | None = None
    site_test: Test | None = None


class Subgroup(Part, frozen=True):
    name: str
    arms: tuple[Arm, ...]
    propensity: PropensityModel | None
    unweighted: Analysis
    weighted: Analysis | None


class Subgroups(Part, frozen=True):
    """One column's groups, and the test that they have the same hazard ratios: weighted ones, if there are any."""

    groups: tuple[Subgroup, ...]
    heterogeneity: Test | None


class Exclusion(Part, frozen=True):
    """Rows left out. Under `min_cell` a small count is raised to the threshold, and marked `at_most`."""

    reason: str
    n: int
    at_most: bool = False


class Flow(Part, frozen=True):
    """From the rows that the sites read to those analysed. `read` is an upper bound if any exclusion is."""

    read: int
    excluded: tuple[Exclusion, ...]
    analysed: int


class StudyResult(Part, frozen=True):
    """`study` is the study's name and `definition` the study itself. `finished` is ISO 8601, in UTC.

    `dropped` counts incomplete rows as `flow` does. `alone` is how many patients are the only one of their arm to
    leave, or enter, in their way on their step; it is known only where the tables are exact. `rounding_matters` where
    rounding times up to the grid moves restricted means and rates noticeably.
    """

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
    flow: Flow | None = None
    sites_with_patients: int | None = None
    alone: int | None = None
    subgroups: dict[str, Subgroups] = msgspec.field(default_factory=dict)
    rounding_matters: bool = False
