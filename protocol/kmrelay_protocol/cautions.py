"""Warnings in plain words, each with what to do about it. All come from sums over the whole federation."""

from collections.abc import Iterable, Iterator

import numpy as np

from kmrelay_engine import propensity, screening, weighting
from kmrelay_engine.screening import Screening
from kmrelay_protocol.messages import Summary
from kmrelay_protocol.result import Analysis, Arm, PropensityModel
from kmrelay_protocol.study import Study

_POOR_OVERLAP = 0.65  # mean p(1 − p), relative to a model without covariates
_POOR_EFFECTIVE_SHARE = 0.25
_HEAVY_SHARE = 0.1
BALANCED = 0.1
_INFLATED = 1000.0
_SEPARATING_LOG_ODDS = 8.0  # per standard deviation of a covariate


def about_times(study: Study, votes: Screening) -> Iterator[str]:
    outcome = study.outcome
    if votes.sites_too_coarse > 0.5:
        yield (
            f"The resolution ({outcome.resolution:g} {outcome.unit}) is too coarse: at "
            f"{votes.sites_too_coarse:.0f} of the sites most follow-up falls on one step. "
            f"Lower outcome.resolution, and check that all times are in {outcome.unit}."
        )
    if screening.usual_octaves(votes):
        yield (
            "Follow-up times at some sites are many times longer or shorter than at the others, as if in another unit. "
            f"Each site should check that its times are in {outcome.unit}; those that stand apart are told so."
        )


def about_curves(study: Study, arms: Iterable[Arm], analysis: Analysis) -> Iterator[str]:
    for arm, estimates in zip(arms, analysis.arms, strict=True):
        label = f"the arm {arm.name!r}" if study.treatment else "the cohort"
        if not arm.events:
            yield (
                f"There are no events in {label} within the horizon. Its survival is 1 with an interval of no width, "
                "which understates the uncertainty, and ratios cannot be estimated."
            )
        if empty := [f"{mark.time:g}" for mark in estimates.landmarks if mark.is_carried_forward]:
            yield (
                f"A landmark lies past all follow-up in {label}: {', '.join(empty)} {study.outcome.unit}. "
                "The last estimate is carried forward there and in the restricted mean. "
                "Choose earlier landmarks and an earlier horizon."
            )


def about_model(study: Study, summary: Summary, model: PropensityModel) -> Iterator[str]:
    balance, likelihood, patients = summary.balance, summary.likelihood, summary.counts.patients
    assert balance
    assert likelihood
    if not model.converged:
        yield (
            f"The propensity model did not converge in {study.max_passes} passes: a coefficient would still move by "
            f"{model.remaining_step:.2g} standard errors. Raise propensity.max_passes, or simplify the model."
        )
    moments = weighting.moments(balance, study.n_levels)
    names = [row.term for row in model.balance]
    flat = moments.variances == 0
    constant = flat.all(axis=0) & np.isclose(moments.means[0], moments.means[1], rtol=1e-9, atol=0)
    aliased = [term for term, se in model.se.items() if se is None and term != "intercept"]
    if unvarying := [term for term in aliased if constant[names.index(term)]]:
        yield f"Constant or absent at every site, and so left out of the propensity model: {', '.join(unvarying)}."
    if collinear := [term for term in aliased if term not in unvarying]:
        yield (
            f"Collinear with earlier covariates, and so left out of the propensity model: {', '.join(collinear)}. "
            "The weights are the same without them."
        )

    # Complete separation classifies everyone rightly, which is the only way for the likelihood to pass one half.
    effects = np.abs([model.coefficients.get(name, 0.0) for name in names]) * np.sqrt(moments.variances.mean(axis=0))
    overlap = likelihood.information[0, 0] * patients.sum() / patients.prod()
    # Nearly collinear covariates have huge coefficients too, but those cancel and leave the overlap good.
    extreme = (effects > _SEPARATING_LOG_ODDS) & (overlap < _POOR_OVERLAP)
    apart = (flat.any(axis=0) & ~constant & (patients.min() > 1)) | extreme
    if apart.any() or likelihood.log_likelihood > np.log(0.5):
        culprits = ", ".join(np.array(names)[apart]) or "the covariates together"
        yield (
            f"Separation in the propensity model: some values of {culprits} occur in one arm only. No weights can "
            "balance that, and the coefficients are unreliable. Merge levels, drop the covariate or narrow the cohort."
        )
    elif (inflated := propensity.variance_inflation(likelihood.information) > _INFLATED).any():
        yield (
            f"Nearly collinear in the propensity model: {', '.join(np.array(study.terms[1:])[inflated])}. Their "
            "coefficients mean little one by one, although the weights are sound. Drop one, or centre before squaring."
        )
    if overlap < _POOR_OVERLAP or (balance.effective_sizes < _POOR_EFFECTIVE_SHARE * patients).any():
        sizes = " and ".join(f"{e:,.0f} of {n:,.0f}" for e, n in zip(balance.effective_sizes, patients, strict=True))
        yield (
            f"Poor overlap: many patients have few comparable ones in the other arm (effective sample sizes {sizes}). "
            'Consider estimand = "ATO", a propensity.weight_cap or a narrower cohort.'
        )
    for name, share, size in zip(study.arms, balance.largest_shares, patients, strict=True):
        if share > max(_HEAVY_SHARE, 3 / size):
            remedy = "" if study.method == "masked" else ' Smoothing suits this badly: method = "masked" is exact.'
            yield (
                f"One patient holds much of the weight of the arm {name!r} (at least {share:.0%}), so its weighted "
                f"curve is unstable. Consider a propensity.weight_cap.{remedy}"
            )
    if uneven := [row.term for row in model.balance if abs(row.smd_after or 0) > BALANCED]:
        yield (
            f"The arms still differ after weighting (standardised mean difference above {BALANCED}) in: "
            f"{', '.join(uneven)}. The weighted comparison may be confounded."
        )
