"""What a study would take from this site, computed from its own data as if it went first. Nothing is sent or kept."""

from dataclasses import dataclass

from msgspec.structs import replace

from kmrelay.site.site import Site
from kmrelay_engine import propensity
from kmrelay_engine.cohort import Cohort
from kmrelay_protocol import planning, summaries
from kmrelay_protocol import policy as limits
from kmrelay_protocol.contribution import contribute
from kmrelay_protocol.errors import InputError, StudyError
from kmrelay_protocol.messages import Plan, Summary
from kmrelay_protocol.policy import Policy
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
    try:
        limits.check_study(site.policy, study)
        if study.dataset not in site.datasets:
            raise StudyError(f"The site offers no dataset named {study.dataset!r}.")
        cohort = site.datasets[study.dataset](study)
        own = _own_summaries(study, cohort, replace(site.policy, max_weight_share=1.0))
    except StudyError as error:
        return Preview(False, f"The site would stop the study. {error}")
    except InputError as error:
        return Preview(False, f"The site would stop the study, since its data do not fit. {error}")
    smallest = min(filter(None, (limits.smallest_cell(study, summary) for summary in own)), default=None)
    return Preview(*_judge(site, study, cohort, own), len(cohort), own, smallest)


def _own_summaries(study: Study, cohort: Cohort, policy: Policy) -> tuple[Summary, ...]:
    """The first pass and the curves. The weights come from the site's own fit: the study's does not exist yet."""

    def alone(plan: Plan, number: int) -> Summary:
        return contribute(study, plan, number, summaries.blank(study, plan, number), cohort, policy)

    first = alone(planning.first_plan(study), 1)
    if study.max_passes == 1:
        return (first,)
    fit = (first.fit or alone(Plan("fit"), 1).fit) if study.propensity else None
    return first, alone(Plan("curves", True, propensity.without_aliased(fit) if fit else None), 2)


def _judge(site: Site, study: Study, cohort: Cohort, own: tuple[Summary, ...]) -> tuple[bool | None, str]:
    masked, place = study.method == "masked", study.sites.index(site.name)
    try:
        for summary in own:
            limits.check_summary(site.policy, study, Summary(summary.counts) if masked else summary)
    except StudyError as error:
        if not masked and not place:
            return False, f"The site would stop the study, since it goes first. {error}"
        rule = str(error).partition(":")[0].removeprefix("Policy rule ")
        whole = "the totals of all sites" if masked else "the sum with the sites before it"
        return None, (
            f"This site's patients alone would not meet the rule {rule}. The rule is applied to {whole}, "
            "and the site stops if that does not meet it either."
        )
    if own[-1].balance:
        try:
            _own_summaries(study, cohort, site.policy)
        except StudyError:
            return None, (
                "With this site's own model, one patient would hold too much of an arm's weight (max_weight_share). "
                "The site stops if that is so with the study's model too."
            )
    verdict = "The study and this site's own figures meet the site's limits. Each real message is checked again."
    if masked and site.policy.min_cell:
        verdict += " Under masks min_cell covers the head counts only, not the tables that the coordinator sees."
    return True, verdict
