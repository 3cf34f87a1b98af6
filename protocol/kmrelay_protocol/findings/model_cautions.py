"""Warnings about the propensity model and its weights, each with what to do about it."""

from collections.abc import Iterator

import numpy as np

from kmrelay_engine import balance
from kmrelay_engine.arrays import Floats, ratio
from kmrelay_engine.information import covariance
from kmrelay_protocol.findings.evidence import Evidence
from kmrelay_protocol.findings.model import row_names
from kmrelay_protocol.result import CovariateBalance, PropensityModel

BALANCED = 0.1
_POOR_OVERLAP = 0.65  # mean p(1 − p), relative to a model without covariates
_POOR_EFFECTIVE_SHARE = 0.25
_HEAVY_SHARE = 0.1
_INFLATED = 1000.0
_SEPARATING_LOG_ODDS = 8.0  # per standard deviation of a covariate
_UNEVEN_SPREAD = 2.0  # a ratio of variances
_FEWEST_FOR_SPREAD = 50  # effective patients in each arm
_SITES_DIFFER_P = 0.001
_SITES_DIFFER_VARIANCE = 0.01  # of their log odds


def about(evidence: Evidence, model: PropensityModel) -> Iterator[str]:
    if not model.converged:
        yield (
            f"The propensity model did not converge in {evidence.last.number} passes: a coefficient would still move "
            f"by "
            f"{model.remaining_step:.2g} standard errors. Raise propensity.max_passes, or simplify the model."
        )
    yield from _about_terms(evidence, model)
    yield from _about_weights(evidence)
    yield from _about_balance(evidence, model)


def _overlap(evidence: Evidence) -> float:
    """Mean p(1 − p) against a model without covariates, in the arm where that is lowest. Site effects hide it."""
    model, patients = evidence.last.model, evidence.summary.counts.patients
    spread = np.diag(evidence.likelihood.information)[model.intercepts]
    return 1.0 if model.site_effects else float((spread / patients[1:] / (1 - patients[1:] / patients.sum())).min())


def _about_terms(evidence: Evidence, model: PropensityModel) -> Iterator[str]:
    design, sums, patients = evidence.design, evidence.summary.balance, evidence.summary.counts.patients
    assert sums
    moments = balance.moments(sums, evidence.summary.spread, evidence.last.model.terms)
    names = [name for _, name in row_names(design)]
    shown = np.isin(names, [row.term for row in model.balance])
    flat = (moments.variances == 0) & shown
    constant = flat.all(axis=0) & np.isclose(moments.means, moments.means[0], rtol=1e-9, atol=0).all(axis=0)
    # What defines a subgroup, or who is eligible, is often constant there. That is no news.
    expected = set(design.study.roles["filter"])
    columns = dict(zip(design.term_names, design.model.terms.columns, strict=True))
    aliased = [
        term
        for term, se in model.se.items()
        if se is None and columns[term] and expected.isdisjoint(design.covariates[column] for column in columns[term])
    ]
    if unvarying := [term for term in aliased if term in names and constant[names.index(term)]]:
        yield f"Constant or absent at every site, and so left out of the propensity model: {', '.join(unvarying)}."
    if collinear := [term for term in aliased if term not in unvarying]:
        yield (
            f"Collinear with earlier covariates{' or the sites' * design.model.site_effects}, and so left out of the "
            f"propensity model: {', '.join(collinear)}. "
            + (
                "Under min_cell a nearly collinear term is left out too: check its balance, and centre before "
                "multiplying."
                if design.study.min_cell
                else "The weights are the same without them."
            )
        )

    # Complete separation classifies everyone rightly, which is the only way for the likelihood to pass one half.
    arms = [model.coefficients, *(arm.coefficients for arm in model.further_arms)]
    largest = np.abs([[arm.get(name, 0.0) for name in names] for arm in arms]).max(axis=0)
    # Nearly collinear covariates have huge coefficients too, but those cancel and leave the overlap good.
    extreme = (largest * np.sqrt(moments.variances.mean(axis=0)) > _SEPARATING_LOG_ODDS) & (
        _overlap(evidence) < _POOR_OVERLAP
    )
    apart = (flat.any(axis=0) & ~constant & (patients.min() > 1)) | extreme
    if apart.any() or evidence.likelihood.log_likelihood > np.log(0.5):
        culprits = ", ".join(np.array(names)[apart]) or "the covariates together"
        where = "occur in one arm only" if design.n_arms == 2 else "never occur in some arm"
        yield (
            f"Separation in the propensity model: some values of {culprits} {where}. No weights can "
            "balance that, and the coefficients are unreliable. Merge levels, drop the covariate or narrow the cohort."
        )
    elif inflated := _inflated(evidence):
        yield (
            f"Nearly collinear in the propensity model: {', '.join(inflated)}. Their "
            "coefficients mean little one by one, although the weights are sound. Drop one, or centre before squaring."
        )


def _inflated(evidence: Evidence) -> list[str]:
    """Terms whose variance is many times what it would be alone. A spline's or a product's is by construction."""
    terms, names = evidence.last.model.terms, evidence.design.term_names
    information: Floats = evidence.likelihood.information[: len(terms), : len(terms)]
    alone = np.diag(information) - ratio(information[0] ** 2, information[0, :1])
    built = {column for column, _ in terms.splines}.union(*terms.interactions)
    each = zip(names, terms.columns, np.diag(covariance(information)) * alone, strict=True)
    return [name for name, columns, factor in each if columns and built.isdisjoint(columns) and factor > _INFLATED]


def _about_weights(evidence: Evidence) -> Iterator[str]:
    design, sums, patients = evidence.design, evidence.summary.balance, evidence.summary.counts.patients
    assert sums
    if _overlap(evidence) < _POOR_OVERLAP or (sums.effective_sizes < _POOR_EFFECTIVE_SHARE * patients).any():
        sizes = " and ".join(f"{e:,.0f} of {n:,.0f}" for e, n in zip(sums.effective_sizes, patients, strict=True))
        sizes = "" if design.study.min_cell else f" (effective sample sizes {sizes})"
        yield (
            f"Poor overlap: many patients have few comparable ones in "
            f"{'the other' if design.n_arms == 2 else 'another'} "
            f'arm{sizes}. Consider estimand = "ATO", a propensity.weight_cap or a narrower cohort.'
        )
    for name, share, size in zip(design.study.arms, sums.largest_shares, patients, strict=True):
        if share > max(_HEAVY_SHARE, 3 / size):
            who = "A few patients hold" if design.study.min_cell else "One patient holds"
            how_much = "" if design.study.min_cell else f" (at least {share:.0%})"
            remedy = ' Smoothing suits this badly: method = "masked" is exact.' * design.study.traits.has_knots
            yield (
                f"{who} much of the weight of the arm {name!r}{how_much}, so its weighted "
                f"curve is unstable. Consider a propensity.weight_cap.{remedy}"
            )


def _about_balance(evidence: Evidence, model: PropensityModel) -> Iterator[str]:
    sums, scores, test = evidence.summary.balance, evidence.summary.site_scores, model.site_test
    assert sums
    if uneven := [row.term for row in model.balance if abs(row.smd_after or 0) > BALANCED]:
        yield (
            f"The arms still differ after weighting (standardised mean difference above {BALANCED}) in: "
            f"{', '.join(uneven)}. The weighted comparison may be confounded."
        )
    ratios = {row.term: row.variance_ratio for row in model.balance if row.variance_ratio and _is_compact(row)}
    spread = [f"{term} ({each:.2g})" for term, each in ratios.items() if max(each, 1 / each) > _UNEVEN_SPREAD]
    if spread and sums.effective_sizes.min() >= _FEWEST_FOR_SPREAD:
        yield (
            f"The arms still differ in spread after weighting: the variance ratio lies outside 0.5 to 2 for "
            f"{', '.join(spread)}. Equal means do not balance that. Add propensity.splines for such a covariate."
        )
    if scores is not None and test and test.chi2 is not None and test.p is not None:
        excess = (test.chi2 - test.df) / max(scores[2], 1)
        if test.p < _SITES_DIFFER_P and excess > _SITES_DIFFER_VARIANCE:
            yield (
                "The sites differ in their choice of arm more than the covariates explain (p < 0.001). If they differ "
                "in "
                "outcome too, the comparison is confounded by site. Set propensity.site_effects = true; it compares "
                "patients within sites, and so leaves out a site that lacks an arm."
            )


def _is_compact(row: CovariateBalance) -> bool:
    """The variance of a positive, long-tailed measurement is that of its few largest values, and says little."""
    return not any(mean < sd < 4 * mean for mean, sd in zip(row.means, row.sds or (), strict=True))
