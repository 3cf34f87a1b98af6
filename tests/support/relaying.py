"""The passes of a run as plain calls: no keys, envelopes or masks, and everything that is summed laid open."""

from kmrelay_protocol import passes, planning, summaries
from kmrelay_protocol.contribution import contribute
from kmrelay_protocol.design import Design
from kmrelay_protocol.parsing import parse_study
from kmrelay_protocol.policy import Policy
from tests.support.synthetic import study_settings


def design_with(**changes):
    """Of the synthetic study, changed as in `study_settings`."""
    return Design(parse_study(study_settings(**changes)))


def along(design, plan, number, cohorts, earlier=None):
    """The summary after these sites."""
    summary = earlier or summaries.blank(design, plan, number)
    for cohort in cohorts:
        summary = contribute(design, plan, number, summary, list(design.select(cohort)), Policy())
    return summary


def all_passes(design, cohorts, first=None):
    """Each pass's plan, checked as a site would check it, and its totals."""
    progress, done = planning.Progress(first or planning.first_plan(design)), []
    while progress:
        plan, stages = progress.plan, [passes.stage_of(plan) for plan, _ in done]
        passes.check_plan(design, stages, plan, passes.model_of(done[-1][0]) if done else [])
        done.append((plan, along(design, plan, len(done) + 1, cohorts)))
        progress = planning.after_pass(design, len(done), progress, done[-1][1])
    return done
