"""The finding in a sentence, and the methods in a paragraph. Neither claims a cause."""

from collections.abc import Iterator

from kmrelay.report import digits
from kmrelay.report.view import View, one_line
from kmrelay.text.prose import listing
from kmrelay_protocol.methods import CurveForm
from kmrelay_protocol.result import Difference, PropensityModel
from kmrelay_protocol.study import Paper

_PAPER = (
    "Risk M, Shi X, Zhao L. Distributed Kaplan-Meier Analysis via the Influence Function with Application to "
    "COVID-19 and COVID-19 Vaccine Adverse Events."
)
_RENEWABLE = (
    "Luo L, Song PX-K. Renewable estimation and incremental inference in generalized linear models with streaming "
    "data sets. Journal of the Royal Statistical Society, Series B, 2020."
)
_CURVES: dict[CurveForm, str] = {
    "splines": (
        "Kaplan-Meier curves were built site by site with the influence-function update of Risk, Shi and Zhao, "
        "applied once per site and passed on as monotone cubic splines; they approximate the pooled curves."
    ),
    "paper": (
        "Kaplan-Meier curves were built with the sequential algorithm of Risk, Shi and Zhao, in which each site "
        "updates a spline approximation of the curves, on the {link} scale, through the influence function; they "
        "approximate the pooled curves."
    ),
    "tallies": (
        "Following the distributed design of Risk, Shi and Zhao, but in place of their spline update, the sites added "
        "up their life tables under cryptographic masks, so the Kaplan-Meier curves equal those of the pooled records "
        "on this time grid."
    ),
    "periods": (
        "Following the distributed design of Risk, Shi and Zhao, the sites added up their life tables in periods of "
        "time{masks}. Monotone cubic splines spread the totals over the time grid, and each site's influence values "
        "then corrected the estimates, which approximate those of the pooled records."
    ),
}


def finding(view: View) -> str:
    """At the last landmark that every arm was followed to: the choice owes nothing to the size of the effect."""
    record = view.record
    analysis = record.weighted or record.unweighted
    if not any(arm.events for arm in record.arms):
        return f"No events were recorded within {view.when(record.definition.outcome.horizon)}."
    marks, arms = analysis.arms[0].landmarks, range(len(record.arms))
    in_order = sorted(range(len(marks)), key=lambda index: marks[index].time)
    followed = [i for i in in_order if all(arm.landmarks[i].at_risk >= 0.5 for arm in record.unweighted.arms)]
    index = followed[-1] if followed else in_order[0]
    cells = [digits.probability(view.estimate(arm.landmarks[index])) for arm in analysis.arms]
    carried = any(view.carried_forward(arm, index) for arm in arms)
    end = "; follow-up ended earlier, so this carries the last estimate forward." if carried else "."
    if any(arm.landmarks[index].interpolated for arm in analysis.arms):
        end = f"; this is read from the curve between merged periods{end}"
    subject = f"{view.quantity.lower()} at {view.landmark(index)} was"
    if len(cells) == 1:
        return f"Estimated {subject} {cells[0][0]}{_limits(view, cells[0])}{end}"
    adjusted = record.propensity and view.design.covariates
    opening = "After weighting for the measured covariates," if adjusted else "Without adjustment,"
    if len(cells) > 2:
        low, *_, high = sorted(arms, key=lambda arm: view.estimate(analysis.arms[arm].landmarks[index]).estimate or 0)
        p = digits.p_value(analysis.overall_test.p if analysis.overall_test else None)
        return (
            f"{opening} {subject} lowest in the {view.labels[low]} arm, at {cells[low][0]}, and highest in the "
            f"{view.labels[high]} arm, at {cells[high][0]} (log-rank test over all {len(cells)} arms: p "
            f"{p if p[0] in '<>' else f'= {p}'}){end}"
        )
    sentence = (
        f"{opening} {subject} {cells[1][0]} in the {view.labels[1]} arm and {cells[0][0]} in the {view.labels[0]} arm"
    )
    if any(view.estimate(arm.landmarks[index]).estimate in (0, 1) for arm in analysis.arms) or not analysis.contrasts:
        return f"{sentence}; an estimate of 0% or 100% gives no reliable interval for the difference{end}"
    gap = analysis.contrasts[index].risk_difference
    if gap.estimate is None or gap.lower is None or gap.upper is None:
        return sentence + end
    if view.scale == "survival":
        gap = Difference(-gap.estimate, -gap.upper, -gap.lower, gap.se)
    cell = digits.difference(gap, 100)
    doubt = ", which is compatible with no difference" if (gap.lower or 0) <= 0 <= (gap.upper or 0) else ""
    return f"{sentence}, a difference of {cell[0]} percentage points{_limits(view, cell)}{doubt}{end}"


def methods(view: View) -> str:
    return " ".join(_method_sentences(view))


def references(view: View) -> tuple[str, ...]:
    return (_PAPER, _RENEWABLE) if view.record.propensity and not view.design.masked else (_PAPER,)


def _limits(view: View, cell: digits.Cell) -> str:
    return f" ({view.level} CI {cell[1]})" if cell[1] else ""


def _method_sentences(view: View) -> Iterator[str]:
    record, study = view.record, view.record.definition
    analysis = record.weighted or record.unweighted
    yield (
        f"We analysed time to event at {view.sites} with kmrelay {record.version}, "
        "which passes summary statistics from site to site and no patient records."
    )
    yield (
        f"Times were rounded up to steps of {view.when(study.outcome.resolution)}, and follow-up was censored at "
        f"{view.when(study.outcome.horizon)}."
    )
    yield from _cohort_sentences(view)
    design, form = view.design, view.design.curves
    form = "tallies" if design.exact else "periods" if form == "split_periods" else form
    yield _CURVES[form].format(link=(study.paper or Paper()).link, masks=", under cryptographic masks" * design.masked)
    if study.min_cell:
        yield (
            f"Periods were merged, and sums rounded, so that no published figure rests on 1 to {study.min_cell - 1} "
            "patients."
        )
    if study.traits.is_published and record.weighted:
        yield "Weighted curves have standard errors at the prespecified times only."
    if record.propensity:
        yield from _weighting_sentences(view, record.propensity)
    incidence = (
        "is the Aalen-Johansen estimate, which allows for competing events, with censoring taken as non-informative"
        if view.competing
        else "is one minus survival, with censoring taken as non-informative and no allowance for competing risks"
    )
    yield (
        f"Pointwise {view.level} confidence intervals use influence-function standard errors on the log(−log) scale; "
        f"cumulative incidence {incidence}."
    )
    if analysis.logrank:
        yield from _comparison_sentences(view)
    if record.propensity and record.propensity.variance == "estimated":
        yield (
            "Variances of weighted intervals and tests allow for the weights' having been estimated (sandwich "
            "estimator)."
        )
    elif record.propensity:
        ate = record.propensity.estimand == "ATE"
        yield f"Variances treat the weights as known, which is {'' if ate else 'usually '}conservative."
    elif analysis.logrank:
        yield "The comparison is not adjusted for confounding."


def _cohort_sentences(view: View) -> Iterator[str]:
    study = view.record.definition
    if study.eligibility:
        yield f"Patients were eligible if {listing(one_line(str(rule)) for rule in study.eligibility)}."
    if study.missing == "drop":
        yield (
            "Records with a missing value were excluded"
            + ", unless it had an indicator" * bool(study.missing_indicator)
            + "."
        )
    if study.outcome.entry:
        yield f"Patients were at risk only after their entry ({one_line(study.outcome.entry)})."


def _comparison_sentences(view: View) -> Iterator[str]:
    analysis, several = view.main, len(view.labels) > 2
    test = "the log-rank test (with a robust variance when weighted)" if view.record.weighted else "the log-rank test"
    measures = [*[test] * (not several), "risk differences and ratios at the prespecified times"]
    if analysis.rmst_difference and analysis.rmst_difference.estimate is not None:
        measures.append("the difference in restricted mean survival time")
    if analysis.hazard_ratio and analysis.hazard_ratio.estimate is not None:
        measures.append(f"a {'cause-specific ' * view.competing}Cox hazard ratio (Breslow ties, robust standard error)")
    which, overall = ("Each other", f"; and all arms together by {test}") if several else (f"The {view.labels[1]}", "")
    yield f"{which} arm was compared with the {view.labels[0]} arm by {listing(measures)}{overall}."
    if analysis.proportional_hazards:
        yield "Proportional hazards were checked by a score test for a trend over the order of events."
    if splits := view.record.subgroups:
        yield (
            f"The analysis was repeated within subgroups by {listing(map(one_line, splits))}, and heterogeneity was "
            "tested by Wald's test of equal log hazard ratios."
        )
    yield "Tests are two-sided, and nothing is adjusted for multiple comparisons."


def _weighting_sentences(view: View, model: PropensityModel) -> Iterator[str]:
    settings, second, several = view.design.settings, view.labels[1], len(view.labels) > 2
    terms = [
        *(
            one_line(name) + " (restricted cubic spline)" * (name in settings.splines)
            for name in view.design.covariates
        ),
        *(f"the interaction of {one_line(a)} with {one_line(b)}" for a, b in settings.interactions),
        *(f"an indicator of missing {one_line(name)}" for name in settings.missing_indicator),
        *["an intercept for each site"] * settings.site_effects,
    ]
    fit = "by Newton's method on masked sums" if view.design.masked else "by renewable estimation (Luo and Song)"
    if view.record.passes > view.design.fewest_passes and not view.design.masked:
        fit += " and refined by Newton steps across all sites"
    yield (
        f"The propensity score, the probability of being in {'each' if several else f'the {second}'} arm, came from a "
        f"{'multinomial ' * several}logistic regression on {listing(terms, 'an intercept alone')}, fitted {fit}"
        f"{'' if model.converged else '; the fit did not converge'}."
    )
    if settings.site_effects:
        yield "A site that lacked an arm was left out."
    weights = {
        "ATE": "Inverse probability weights targeted the average treatment effect in the whole cohort (ATE)",
        "ATT": f"Odds weights targeted the average treatment effect in the {second} arm (ATT)",
        "ATO": "Overlap weights targeted the average treatment effect in the overlap population (ATO)",
    }[model.estimand]
    yield f"{weights}, and were {f'capped at {model.weight_cap:g}' if model.weight_cap else 'not capped'}."
    yield "Balance was assessed by standardised mean differences."
