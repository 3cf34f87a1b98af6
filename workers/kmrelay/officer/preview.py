"""What a study would take from this site, computed from its own data as if it went first. Nothing is sent or kept."""

from dataclasses import dataclass

from msgspec.structs import replace

from kmrelay.audit.exposure import lone_patients
from kmrelay.data.loading import SourceUnavailableError
from kmrelay.site.site import Site
from kmrelay_engine import fitting
from kmrelay_engine.arrays import Floats
from kmrelay_engine.cohort import Cohort
from kmrelay_protocol import planning, summaries
from kmrelay_protocol.contribution import contribute
from kmrelay_protocol.design import Design, Selection
from kmrelay_protocol.errors import InputError, StudyError
from kmrelay_protocol.messages import Plan, Summary
from kmrelay_protocol.passes import CURVES, stage_of
from kmrelay_protocol.policy import Policy, check_summary, smallest_cell
from kmrelay_protocol.study import Study
from kmrelay_protocol.sums.kind import passes


@dataclass(frozen=True)
class Preview:
    """`allowed` is None where it depends on the other sites. `detail` ends the verdict, and may quote patients.

    `alone` counts the patients who are alone in a cell of the site's own curves.
    """

    allowed: bool | None
    verdict: str
    patients: int | None = None
    summaries: tuple[Summary, ...] = ()
    smallest: tuple[int, str] | None = None
    alone: int | None = None
    detail: str = ""

    @property
    def verdict_without_values(self) -> str:
        if not self.detail:
            return self.verdict
        return f"{self.verdict.removesuffix(self.detail)}The site's administrator sees why with `kmrelay data check`."


def preview(site: Site, study: Study) -> tuple[Preview, Cohort | None]:
    design, cohort = Design(study), None
    try:
        site.check_offer(study)
        cohort = site.datasets[study.dataset](study)
        selections = list(design.select(cohort))
        own = _own_passes(design, selections, replace(site.policy, max_weight_share=1.0))
    except StudyError as error:
        return Preview(False, f"The site would stop the study. {error}"), cohort
    except SourceUnavailableError as error:
        verdict = f"The site's data cannot be read just now, so nothing is known of them. {error}"
        return Preview(None, verdict, detail=str(error)), None
    except InputError as error:
        verdict = f"The site would stop the study, since its data do not fit. {error}"
        return Preview(False, verdict, detail=str(error)), None
    smallest = min(filter(None, (smallest_cell(design, *each) for each in own)), default=None)
    plan, curves = own[-1]
    alone = sum(map(lone_patients, passes(design, plan, len(own)), summaries.split(curves)))
    figures = tuple(summary for _, summary in own)
    return Preview(
        *_judge(site, design, selections, own), len(cohort), figures, smallest, min(alone, len(cohort))
    ), cohort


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
    if masked and site.policy.min_cell and not design.study.min_cell:
        verdict += (
            " Under masks the site's min_cell covers the head counts only, not the tables or the result. "
            "The limit least_min_cell covers those."
        )
    return True, verdict
