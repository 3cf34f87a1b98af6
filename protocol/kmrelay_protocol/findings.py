"""From the last summary of a run to the numbers in its result."""

import math
from collections.abc import Iterable

import numpy as np

from kmrelay_engine import inference, propensity, weighting
from kmrelay_engine.arrays import Floats
from kmrelay_engine.inference import Curve, Estimate, LogRank
from kmrelay_protocol import cautions, planning
from kmrelay_protocol import result as parts
from kmrelay_protocol.messages import Summary
from kmrelay_protocol.methods import METHODS
from kmrelay_protocol.planning import Progress
from kmrelay_protocol.rules import Run
from kmrelay_protocol.study import Study

_MOST_CURVE_POINTS = 400  # finer than a figure shows; it bounds the result, which every site logs


def conclude(run: Run, progress: Progress, summary: Summary, version: str, finished: str) -> parts.StudyResult:
    study, counts, balance = run.study, summary.counts, summary.balance
    arms = tuple(
        parts.Arm(
            name=name,
            n=round(counts.patients[arm]),
            events=round(counts.events[arm]),
            sum_of_weights=float(balance.arm_weights[arm]) if balance else None,
            effective_n=float(balance.effective_sizes[arm]) if balance else None,
        )
        for arm, name in enumerate(study.arms)
    )
    model = _model(study, progress, summary)
    unweighted = _analysis(study, summary, weighted=False)
    screening = progress.screening or summary.screening
    assert screening
    return parts.StudyResult(
        format=1,
        study=study.name,
        method=study.method,
        passes=run.passes,
        warnings=(
            *cautions.about_times(study, screening),
            *cautions.about_curves(study, arms, unweighted),
            *(cautions.about_model(study, summary, model) if model else ()),
        ),
        digest=study.digest,
        run=run.id,
        sites=study.sites,
        version=version,
        finished=finished,
        confidence=study.confidence,
        dropped=round(counts.dropped),
        arms=arms,
        propensity=model,
        unweighted=unweighted,
        weighted=_analysis(study, summary, weighted=True) if model else None,
        definition=study,
    )


def _model(study: Study, progress: Progress, summary: Summary) -> parts.PropensityModel | None:
    coefficients = progress.plan.coefficients
    if not (study.propensity and summary.likelihood and summary.balance) or coefficients is None:
        return None
    errors = np.sqrt(np.diag(propensity.covariance(summary.likelihood.information)))
    remaining = propensity.remaining_step(summary.likelihood)
    moments = weighting.moments(summary.balance, study.n_levels)
    before, after = (moments.standardised_differences(weighted) for weighted in (False, True))
    levels = (f"{column}={level}" for column, values in study.categorical.items() for level in values)
    return parts.PropensityModel(
        estimand=study.propensity.estimand,
        coefficients=dict(zip(study.terms, coefficients.tolist(), strict=True)),
        se={term: _known(se) or None for term, se in zip(study.terms, errors, strict=True)},
        converged=remaining < planning.tolerance(study),
        remaining_step=remaining,
        weight_cap=study.propensity.weight_cap,
        balance=tuple(
            parts.CovariateBalance(
                term,
                tuple(moments.means[:, column].tolist()),
                tuple(moments.weighted_means[:, column].tolist()),
                _known(before[column]),
                _known(after[column]),
            )
            for column, term in enumerate((*study.numeric, *levels))
        ),
    )


def _analysis(study: Study, summary: Summary, weighted: bool) -> parts.Analysis:
    estimates = METHODS[study.method].estimate(study, summary, weighted)
    z = inference.critical_value(study.confidence)
    means = estimates.restricted_means
    arms = tuple(
        _arm(study, name, curve, _difference(means[arm], z) if means else None)
        for arm, (name, curve) in enumerate(zip(study.arms, estimates.curves, strict=True))
    )
    if estimates.logrank is None:
        return parts.Analysis(arms, None, None, None, ())
    contrasts = []
    for time in study.landmarks:
        step = study.grid.landmark_step(time)
        a, b = (Estimate(1 - float(curve.survival[step]), float(curve.se[step])) for curve in estimates.curves)
        difference, log_ratio = inference.difference(a, b), inference.log_risk_ratio(a, b)
        contrasts.append(parts.Contrast(time, _difference(difference, z), _ratio(log_ratio, z)))
    return parts.Analysis(
        arms=arms,
        logrank=_logrank(estimates.logrank),
        hazard_ratio=_ratio(estimates.log_hazard_ratio, z),
        rmst_difference=_difference(inference.difference(*means), z) if means else None,
        contrasts=tuple(contrasts),
    )


def _arm(study: Study, name: str, curve: Curve, rmst: parts.Difference | None) -> parts.ArmEstimates:
    grid = study.grid
    lower, upper = inference.confidence_band(curve, study.confidence)
    steps = [grid.landmark_step(time) for time in study.landmarks]
    landmarks = tuple(
        parts.Landmark(
            time=time,
            survival=float(curve.survival[step]),
            se=_known(curve.se[step]),
            lower=_known(lower[step]),
            upper=_known(upper[step]),
            cumulative_incidence=parts.Interval(*(_known(1 - band[step]) for band in (curve.survival, upper, lower))),
            at_risk=float(curve.at_risk[step]),
        )
        for time, step in zip(study.landmarks, steps, strict=True)
    )
    shown = sorted({*range(0, grid.last, math.ceil(grid.last / _MOST_CURVE_POINTS)), 1, grid.last, *steps})
    points = parts.CurvePoints(
        time=_short(grid.times[shown]),
        survival=_short(curve.survival[shown]),
        lower=_all_known(_short(lower[shown])),
        upper=_all_known(_short(upper[shown])),
        at_risk=_short(curve.at_risk[shown]),
    )
    # Limits that exist only at the landmarks say nothing about where the band crosses one half.
    bands = (curve.survival, *((lower, upper) if np.isfinite(curve.se).all() else (np.ones(1),) * 2))
    median = parts.Interval(*(inference.median_time(band, grid) for band in bands))
    return parts.ArmEstimates(name, landmarks, rmst, median, points)


def _logrank(test: LogRank) -> parts.LogRankTest:
    pairs = list(zip(test.observed, test.expected, strict=True))
    return parts.LogRankTest(
        z=test.z,
        chi2=None if test.z is None else test.z**2,
        p=None if test.z is None else inference.two_sided_p(test.z),
        observed=test.observed,
        expected=test.expected,
        chi2_observed_expected=sum((o - e) ** 2 / e for o, e in pairs) if min(test.expected) > 0 else None,
    )


def _difference(estimate: Estimate, z: float) -> parts.Difference:
    value, se = estimate.value, estimate.se
    return parts.Difference(value, _known(value - z * se), _known(value + z * se), _known(se))


def _ratio(log_estimate: Estimate | None, z: float) -> parts.Ratio:
    if log_estimate is None:
        return parts.Ratio(None, None, None, None)
    with np.errstate(over="ignore"):
        value, lower, upper = np.exp(log_estimate.value + z * log_estimate.se * np.array([0, -1, 1]))
    return parts.Ratio(_known(value), _known(lower), _known(upper), _known(log_estimate.se))


def _known(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _all_known(values: Iterable[float]) -> tuple[float | None, ...]:
    return tuple(map(_known, values))


def _short(values: Floats) -> tuple[float, ...]:
    return tuple(float(f"{value:.10g}") for value in values.tolist())
