"""The propensity model as the result states it: coefficients, Table 1, overlap and the test of site effects."""

from collections.abc import Iterator

import numpy as np

from kmrelay_engine import balance, fitting, propensity
from kmrelay_engine.arrays import Floats, ratio
from kmrelay_engine.information import covariance
from kmrelay_engine.intervals import ChiSquared
from kmrelay_protocol import planning
from kmrelay_protocol import result as parts
from kmrelay_protocol.design import Design
from kmrelay_protocol.findings import numbers
from kmrelay_protocol.findings.evidence import Evidence
from kmrelay_protocol.findings.numbers import known


def propensity_model(evidence: Evidence) -> parts.PropensityModel:
    design, plan = evidence.design, evidence.last.plan
    remaining = fitting.remaining_step(evidence.likelihood)
    second, *further = _coefficients(evidence)
    withheld = plan.threshold.withheld if plan.threshold else ()
    return parts.PropensityModel(
        estimand=design.settings.estimand,
        coefficients=second.coefficients,
        se=second.se,
        converged=remaining < planning.tolerance(design),
        remaining_step=remaining,
        weight_cap=design.settings.weight_cap,
        balance=tuple(row for column, row in _table_one(evidence) if column not in withheld),
        variance=design.settings.variance,
        further_arms=tuple(further),
        withheld=tuple(design.covariates[column] for column in withheld),
        overlap=_overlap(evidence.summary.overlap),
        site_test=_site_test(evidence),
    )


def _coefficients(evidence: Evidence) -> Iterator[parts.ArmCoefficients]:
    design, shift = evidence.design, propensity.uncentred(evidence.last.model)
    assert evidence.last.plan.coefficients is not None
    variances = np.diag(shift @ covariance(evidence.likelihood.information) @ shift.T)
    values, errors = (
        each.reshape(design.n_arms - 1, -1).tolist()
        for each in (shift @ evidence.last.plan.coefficients, np.sqrt(variances.clip(0)))
    )
    for arm, own, spread in zip(design.study.arms[1:], values, errors, strict=True):
        se = {term: known(each) or None for term, each in zip(design.term_names, spread, strict=True)}
        yield parts.ArmCoefficients(arm, dict(zip(design.term_names, own, strict=True)), se)


def row_names(design: Design) -> list[tuple[int, str]]:
    """The rows of Table 1, each with the covariate that it belongs to."""
    study, place = design.study, design.covariates.index
    return [
        *enumerate(study.numeric),
        *((place(name), f"{name}={level}") for name, levels in study.categorical.items() for level in levels),
        *((place(name), f"{name} missing") for name in study.missing_indicator),
    ]


def _table_one(evidence: Evidence) -> Iterator[tuple[int, parts.CovariateBalance]]:
    sums, terms = evidence.summary.balance, evidence.last.model.terms
    assert sums
    moments, names = balance.moments(sums, evidence.summary.spread, terms), row_names(evidence.design)
    before, after = (moments.standardised_differences(weighted) for weighted in (False, True))
    totals, squares = (balance.per_covariate(each, terms) for each in (sums.totals, sums.squares))
    absent = dict(zip(terms.indicators, totals.T[len(names) - len(terms.indicators) :], strict=True))
    variance_ratios = moments.variance_ratios
    for row, (column, name) in enumerate(names):
        measured = row < terms.n_numeric and not np.allclose(totals[:, row], squares[:, row], rtol=1e-12, atol=1e-9)
        weighted_sds = np.sqrt(moments.weighted_variances[:, row])
        yield (
            column,
            parts.CovariateBalance(
                term=name,
                means=tuple(moments.means[:, row].tolist()),
                weighted_means=tuple(moments.weighted_means[:, row].tolist()),
                smd_before=known(before[row]),
                smd_after=known(after[row]),
                counts=None if measured else _whole(totals[:, row]),
                sds=tuple(np.sqrt(moments.variances[:, row]).tolist()) if measured else None,
                weighted_sds=tuple(weighted_sds.tolist()) if measured and np.isfinite(weighted_sds).all() else None,
                variance_ratio=known(variance_ratios[row]) if measured else None,
                missing=_whole(absent[column]) if row < terms.n_numeric and column in absent else None,
            ),
        )


def _whole(counts: Floats) -> tuple[int, ...]:
    return tuple(map(round, counts.tolist()))


def _overlap(counts: Floats | None) -> parts.Overlap | None:
    """Shares only: sites with a threshold have rounded their counts, which then need not add up to the arms."""
    if counts is None or not counts.sum(axis=1).all():
        return None
    shares = ratio(counts, counts.sum(axis=1, keepdims=True))
    edges = np.linspace(0, 1, counts.shape[1] + 1)
    return parts.Overlap(numbers.short(edges), tuple(numbers.short(row, 3) for row in shares))


def _site_test(evidence: Evidence) -> parts.Test | None:
    scores = evidence.summary.site_scores
    if scores is None or scores[1] < 2:
        return None
    return numbers.test(ChiSquared(float(scores[0]), (round(scores[1]) - 1) * (evidence.design.n_arms - 1)))
