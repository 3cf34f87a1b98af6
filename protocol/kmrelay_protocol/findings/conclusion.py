"""The result of a run."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from kmrelay_engine import intervals
from kmrelay_engine.arrays import ratio
from kmrelay_engine.cohort import CENSORED, COMPETING, EVENT
from kmrelay_engine.intervals import Joint
from kmrelay_protocol import planning
from kmrelay_protocol import result as parts
from kmrelay_protocol.concerns import sites_with
from kmrelay_protocol.design import KIND_NAMES, Design
from kmrelay_protocol.findings import cautions, data_cautions, model_cautions, numbers
from kmrelay_protocol.findings.analysis import analysis, shown_steps
from kmrelay_protocol.findings.evidence import Evidence, gather
from kmrelay_protocol.findings.model import propensity_model
from kmrelay_protocol.messages import Summary
from kmrelay_protocol.planning import Progress
from kmrelay_protocol.rules import Run

_THRESHOLD_DIGITS = 5


@dataclass(frozen=True)
class _Findings:
    """Of one population. `log_hazard_ratios` are the weighted ones, if there are any."""

    part: parts.Subgroup
    log_hazard_ratios: Joint | None
    warnings: tuple[str, ...]


def conclude(run: Run, progress: Progress, summary: Summary, version: str, finished: str) -> parts.StudyResult:
    study, design = run.study, Design(run.study)
    progress = planning.remembering(progress, run.passes, summary)
    assert progress.screening
    evidence = gather(design, run.passes, progress, summary)
    found = list(map(_findings, evidence))
    whole, flow = found[0].part, _flow(design, summary, progress.first)
    alone = _alone(evidence[0]) if design.exact else None
    result = parts.StudyResult(
        format=1,
        study=study.name,
        method=study.method,
        passes=run.passes,
        warnings=(
            *data_cautions.about_data(study, progress.first),
            *cautions.about_times(study, progress.screening),
            *cautions.about_patients(design, progress.screening, flow),
            *(warning for each in found for warning in each.warnings),
            *cautions.about_exposure(alone, flow.analysed),
        ),
        digest=study.digest,
        run=run.id,
        sites=study.sites,
        version=version,
        finished=finished,
        confidence=study.confidence,
        dropped=flow.excluded[len(study.eligibility)].n,
        arms=whole.arms,
        propensity=whole.propensity,
        unweighted=whole.unweighted,
        weighted=whole.weighted,
        definition=study,
        flow=flow,
        sites_with_patients=round(progress.screening.sites_with_patients),
        alone=alone,
        rounding_matters=bool(sites_with("rounded-times", progress.first.concerns if progress.first else None, study)),
        subgroups={column: _split([found[place] for place in places]) for column, places in design.splits.items()},
    )
    rounded: parts.StudyResult = numbers.to_digits(result, _THRESHOLD_DIGITS) if study.min_cell else result
    return rounded


def _findings(evidence: Evidence) -> _Findings:
    design = evidence.design
    population = design.populations[evidence.last.place]
    estimates = [evidence.estimates(weighted) for weighted in design.analyses]
    shown = shown_steps(
        [curve for each in estimates for curve in each.curves], design.study.grid, design.landmark_steps
    )
    unweighted, *weighted = (analysis(evidence, *each, shown) for each in zip(estimates, design.analyses, strict=True))
    model = propensity_model(evidence) if design.weighted else None
    part = parts.Subgroup(population.name, tuple(_arms(evidence)), model, unweighted, weighted[0] if weighted else None)
    warnings = (*cautions.about_curves(evidence, part), *(model_cautions.about(evidence, model) if model else ()))
    prefix = f"Subgroup {population.column}, {population.name}: " if population.column else ""
    return _Findings(part, estimates[-1].log_hazard_ratios, tuple(prefix + warning for warning in warnings))


def _split(groups: Sequence[_Findings]) -> parts.Subgroups:
    ratios = [group.log_hazard_ratios for group in groups if group.log_hazard_ratios]
    heterogeneity = numbers.test(intervals.heterogeneity(ratios)) if ratios else None
    return parts.Subgroups(tuple(group.part for group in groups), heterogeneity)


def _arms(evidence: Evidence) -> Iterator[parts.Arm]:
    design, counts, balance, tables = (
        evidence.design,
        evidence.summary.counts,
        evidence.summary.balance,
        evidence.tables[0],
    )
    # The reverse Kaplan-Meier curve. Those followed to the horizon were followed for at least that long.
    lost = ratio(tables.sums[:, CENSORED], tables.at_risk - tables.sums[:, EVENT] - tables.sums[:, COMPETING])
    followed = np.cumprod(1 - lost[:, :-1].clip(0, 1), axis=1, dtype=np.float64)
    for arm, name in enumerate(design.study.arms):
        yield parts.Arm(
            name=name,
            n=round(counts.patients[arm]),
            events=round(counts.events[arm]),
            sum_of_weights=float(balance.arm_weights[arm]) if balance else None,
            effective_n=float(balance.effective_sizes[arm]) if balance else None,
            competing=round(tables.sums[arm, COMPETING].sum()) if COMPETING in design.kinds else None,
            median_follow_up=intervals.median_time(followed[arm], design.study.grid),
            periods=dict(_periods(evidence, arm)) if design.study.min_cell else None,
        )


def _periods(evidence: Evidence, arm: int) -> Iterator[tuple[str, tuple[parts.Period, ...]]]:
    design, sums = evidence.design, evidence.summary.periods
    assert sums
    for kind, each, counts in zip(design.kinds, evidence.last.layout[arm], sums[arm], strict=True):
        ends = numbers.short(design.study.grid.times[list(each.ends)])
        yield KIND_NAMES[kind], tuple(map(parts.Period, ends, map(round, counts[0].tolist())))


def _flow(design: Design, summary: Summary, first: Summary | None) -> parts.Flow:
    """Under `min_cell` every figure follows from those that are stated, so none gives a small one by subtraction."""
    counts = [] if first is None or first.exclusions is None else first.exclusions.tolist()
    reasons = list(zip(design.exclusions, counts, strict=True))
    reasons.insert(len(design.study.eligibility), ("a value is missing", summary.counts.dropped))
    least, analysed = design.study.min_cell or 0, round(summary.counts.patients.sum())
    excluded = tuple(
        parts.Exclusion(reason, least, at_most=True) if 0 < n < least else parts.Exclusion(reason, round(n))
        for reason, n in reasons
    )
    return parts.Flow(analysed + sum(each.n for each in excluded), excluded, analysed)


def _alone(evidence: Evidence) -> int:
    """With delayed entry this is an upper bound: a lone entry and a lone exit may be one patient's."""
    cells = int(np.count_nonzero(evidence.tables[0].sums == 1))
    return min(cells, round(evidence.summary.counts.patients.sum()))
