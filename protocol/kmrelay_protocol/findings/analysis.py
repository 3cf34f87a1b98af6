"""One analysis, unweighted or weighted, as the result states it."""

import math
from collections.abc import Sequence

import numpy as np

from kmrelay_engine import intervals
from kmrelay_engine.arrays import Floats
from kmrelay_engine.grid import Grid
from kmrelay_engine.inference import Curve, Estimates, LogRank, Trend
from kmrelay_protocol import result as parts
from kmrelay_protocol.findings import numbers
from kmrelay_protocol.findings.evidence import Evidence
from kmrelay_protocol.findings.numbers import all_known, known, short

_MOST_CURVE_POINTS = 400  # finer than a figure shows; it bounds the result, which every site logs
_CLEARLY = 0.005
_MATERIALLY = math.log(1.5)  # from the first event to the last


def analysis(evidence: Evidence, estimates: Estimates, weighted: bool, shown: list[int]) -> parts.Analysis:
    """`shown` are the steps at which the curves are given."""
    arms = tuple(_arm(evidence, estimates, weighted, arm, shown) for arm in range(evidence.design.n_arms))
    if estimates.logrank is None:
        return parts.Analysis(arms, None, None, None, ())
    comparisons = tuple(_comparison(evidence, estimates, arm) for arm in range(1, len(arms)))
    overall = numbers.test(estimates.logrank.scores.wald(estimates.logrank.comparable))
    return parts.Analysis(
        arms=arms,
        logrank=_logrank(estimates.logrank, overall),
        hazard_ratio=comparisons[0].hazard_ratio,
        rmst_difference=comparisons[0].rmst_difference,
        contrasts=comparisons[0].contrasts,
        comparisons=comparisons,
        overall_test=overall,
        proportional_hazards=_proportional_hazards(estimates.trend) if estimates.trend else None,
    )


def shown_steps(curves: Sequence[Curve], grid: Grid, landmarks: Sequence[int]) -> list[int]:
    """All steps, if there are few. Otherwise round ones, and more wherever the curves move."""
    if grid.last <= _MOST_CURVE_POINTS:
        return list(range(grid.last + 1))
    spacings = (digit * 10**power for power in range(6) for digit in (1, 2, 5))
    spacing = next(each for each in spacings if grid.last / each <= _MOST_CURVE_POINTS / 2)
    moved = np.sum([1 - curve.survival + curve.incidence for curve in curves], axis=0)
    steps = np.flatnonzero(np.diff(moved, prepend=0) > 0)
    if len(steps) > _MOST_CURVE_POINTS:
        steps = np.searchsorted(moved, np.linspace(0, moved[-1], _MOST_CURVE_POINTS))
    return sorted({*range(0, grid.last, spacing), 1, grid.last, *landmarks, *steps.clip(max=grid.last).tolist()})


def _arm(evidence: Evidence, estimates: Estimates, weighted: bool, arm: int, shown: list[int]) -> parts.ArmEstimates:
    design, study, curve = evidence.design, evidence.design.study, estimates.curves[arm]
    grid, asked = study.grid, evidence.last.questions
    lower, upper = intervals.confidence_band(curve.survival, curve.se, study.confidence)
    most, least = (
        1 - band for band in intervals.confidence_band(1 - curve.incidence, curve.incidence_se, study.confidence)
    )
    landmarks = tuple(
        parts.Landmark(
            time=time,
            survival=float(curve.survival[step]),
            se=known(curve.se[step]),
            lower=known(lower[step]),
            upper=known(upper[step]),
            cumulative_incidence=parts.Incidence(
                *(known(each[step]) for each in (curve.incidence, least, most, curve.incidence_se))
            ),
            at_risk=float(curve.at_risk[step]),
            interpolated=(arm, step) in asked.skipped,
            evaluated_at=None if math.isclose(grid.times[step], time, rel_tol=1e-6) else short([grid.times[step]])[0],
        )
        for time, step in zip(study.landmarks, design.landmark_steps, strict=True)
    )

    def points(values: Floats) -> tuple[float, ...]:
        return short(values[shown].tolist())

    drawn = parts.CurvePoints(
        points(grid.times),
        points(curve.survival),
        all_known(points(lower)),
        all_known(points(upper)),
        points(curve.at_risk),
        *map(points, (curve.incidence, least, most) if asked.competing else ()),
    )
    # Limits that exist only at the landmarks say nothing about where the band crosses one half.
    bands = (curve.survival, *((lower, upper) if np.isfinite(curve.se).all() else (np.ones(1),) * 2))
    means, tables = estimates.restricted_means, evidence.tables[weighted]
    person_time = float(tables.at_risk[arm, 1:] @ np.diff(grid.times))
    return parts.ArmEstimates(
        name=study.arms[arm],
        landmarks=landmarks,
        rmst=numbers.difference(means.of(arm), intervals.critical_value(study.confidence)) if means else None,
        median=parts.Interval(*(intervals.median_time(band, grid) for band in bands)),
        curve=drawn,
        person_time=person_time,
        rate=float(tables.events[arm].sum()) / person_time if person_time else None,
        follow_up_ends=_end_of_follow_up(evidence, arm, curve),
    )


def _end_of_follow_up(evidence: Evidence, arm: int, curve: Curve) -> float | None:
    followed = evidence.tables[0].at_risk[arm] >= 0.5
    if evidence.last.plan.threshold:
        followed = curve.at_risk > 1e-9
    if followed[-1] or not followed.any() or not curve.survival[-1]:
        return None
    return short([evidence.design.study.grid.times[np.flatnonzero(followed)[-1]]])[0]


def _comparison(evidence: Evidence, estimates: Estimates, arm: int) -> parts.Comparison:
    study, skipped = evidence.design.study, evidence.last.questions.skipped
    z, ratios, means = (
        intervals.critical_value(study.confidence),
        estimates.log_hazard_ratios,
        estimates.restricted_means,
    )
    return parts.Comparison(
        arm=study.arms[arm],
        hazard_ratio=numbers.ratio(ratios.of(arm) if ratios else None, z),
        rmst_difference=numbers.difference(means.difference(arm), z) if means else None,
        contrasts=tuple(
            parts.Contrast(
                time=time,
                risk_difference=numbers.difference(estimates.risks[step].difference(arm), z),
                risk_ratio=numbers.ratio(estimates.risks[step].log_ratio(arm), z),
                interpolated=not skipped.isdisjoint([(0, step), (arm, step)]),
            )
            for time, step in zip(study.landmarks, evidence.design.landmark_steps, strict=True)
        ),
    )


def _logrank(test: LogRank, overall: parts.Test) -> parts.LogRankTest:
    observed, expected = test.observed, test.expected
    return parts.LogRankTest(
        z=test.z,
        chi2=overall.chi2,
        p=overall.p,
        observed=tuple(observed.tolist()),
        expected=tuple(expected.tolist()),
        chi2_observed_expected=float(np.sum((observed - expected) ** 2 / expected)) if expected.min() > 1e-12 else None,
    )


def _proportional_hazards(trend: Trend) -> parts.ProportionalHazards:
    test = numbers.test(trend.scores.wald(trend.slopes != 0))
    misleading = test.p is not None and test.p < _CLEARLY and float(np.abs(trend.slopes).max()) > _MATERIALLY
    return parts.ProportionalHazards(test.chi2, test.df, test.p, misleading)
