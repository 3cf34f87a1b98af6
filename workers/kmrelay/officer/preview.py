"""What a study would take from this site, computed from its own data as if it went first. Nothing is sent or kept."""

from dataclasses import dataclass

from msgspec.structs import replace

from kmrelay.site.site import Site
from kmrelay_engine import fitting
from kmrelay_engine.arrays import Floats
from kmrelay_protocol import planning, summaries
from kmrelay_protocol.contribution import contribute
from kmrelay_protocol.design import Design, Selection
from kmrelay_protocol.errors import InputError, StudyError
from kmrelay_protocol.messages import Plan, Summary
from kmrelay_protocol.passes import CURVES, stage_of
from kmrelay_protocol.policy import Policy, check_study, check_summary, smallest_cell
from kmrelay_protocol.study import Study


@dataclass(frozen=True)
class Preview:
    """`allowed` is None where it depends on the other sites. `verdict` may quote the site's data."""

    allowed: bool | None
    verdict: str
    patients: int | None = None
    summaries: tuple[Summary, ...] = ()
    smallest: tuple[int, str] | None = None


def preview(site: Site, study: Study) -> Preview:
    design = Design(study)
    try:
        check_study(site.policy, study)
        if study.dataset not in site.datasets:
            raise StudyError(f"The site offers no dataset named {study.dataset!r}.")
        cohort = site.datasets[study.dataset](study)
        selections = list(design.select(cohort))
        own = _own_passes(design, selections, replace(site.policy, max_weight_share=1.0))
    except StudyError as error:
        return Preview(False, f"The site would stop the study. {error}")
    except InputError as error:
        return Preview(False, f"The site would stop the study, since its data do not fit. {error}")
    smallest = min(filter(None, (smallest_cell(design, *each) for each in own)), default=None)
    return Preview(*_judge(site, design, selections, own), len(cohort), tuple(summary for _, summary in own), smallest)


def _own_passes(design: Design, selections: list[Selection], policy: Policy) -> list[tuple[Plan, Summary]]:
    """The first pass and the curves. The weights come from the site's own fit: the study's does not exist yet."""

    def own_fit(selection: Selection) -> Floats:
        return fitting.without_aliased(fitting.renew(selection.cohort, design.model, fitting.no_fit(design.model)))

    plans = [first := planning.first_plan(design)]
    if stage_of(first) != CURVES:
        fits = (own_fit(selection) if design.weighted else None for selection in selections)
        plans.append(planning.joined([Plan(*CURVES, fit, edition=first.edition) for fit in fits]))
    return [
        (plan, contribute(design, plan, number, summaries.blank(design, plan, number), selections, policy))
        for number, plan in enumerate(plans, start=1)
    ]


def _judge(
    site: Site, design: Design, selections: list[Selection], own: list[tuple[Plan, Summary]]
) -> tuple[bool | None, str]:
    masked, place = design.masked, design.study.sites.index(site.name)
    try:
        for plan, summary in own:
            counts = summaries.join([Summary(part.counts) for part in summaries.split(summary)])
            check_summary(site.policy, design, plan, counts if masked else summary)
    except StudyError as error:
        if not masked and not place:
            return False, f"The site would stop the study, since it goes first. {error}"
        rule = str(error).partition(":")[0].removeprefix("Policy rule ")
        whole = "the totals of all sites" if masked else "the sum with the sites before it"
        return None, (
            f"This site's patients alone would not meet the rule {rule}. The rule is applied to {whole}, "
            "and the site stops if that does not meet it either."
        )
    if design.weighted:
        try:
            _own_passes(design, selections, site.policy)
        except StudyError:
            return None, (
                "With this site's own model, one patient would hold too much of an arm's weight (max_weight_share). "
                "The site stops if that is so with the study's model too."
            )
    verdict = "The study and this site's own figures meet the site's limits. Each real message is checked again."
    if masked and site.policy.min_cell:
        verdict += " Under masks min_cell covers the head counts only, not the tables that the coordinator sees."
    return True, verdict
