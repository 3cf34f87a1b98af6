"""Where a site's runs stand, as its officer sees it."""

from typing import Any, Literal

from kmrelay.site.cautions import identifying_columns
from kmrelay.site.repeats import find_repeats
from kmrelay.site.site import Site
from kmrelay.site.state import CautionKind, SiteRun
from kmrelay_protocol.rules import Phase

State = Literal["to decide", "approved", "held"] | Phase

_STATES: dict[State, str] = {
    "to decide": "waits for your decision",
    "approved": "approved; the daemon has yet to accept",
    "held": "statistics are held for your review",
    "running": "under way",
    "stopped": "stopped by this site",
    "failed": "ended without a result",
    "done": "finished",
}
_URGENCY: dict[State, int] = {"held": 3, "to decide": 2, "approved": 1, "running": 1}
_FLAGS: dict[CautionKind, str] = {
    "shrunk": "the cohort has shrunk",
    "filtered repeat": "nearly repeats another",
    "repeat": "nearly repeats another",
    "identifier": "a column may identify patients",
    "data": "the data raise a warning",
}


def state(run: SiteRun) -> State:
    if run.phase == "waiting":
        return "approved" if run.approved else "to decide"
    return "held" if run.held else run.phase


def state_in_words(run: SiteRun) -> str:
    away = run.phase == "waiting" and run.source_problem
    return _STATES[state(run)] + ("; the site's data are unavailable" if away else "")


def needs_officer(run: SiteRun) -> bool:
    return state(run) in ("to decide", "held")


def most_urgent(runs: list[SiteRun]) -> SiteRun:
    return max(reversed(runs), key=lambda run: _URGENCY.get(state(run), 0))


def flags(site: Site, runs: list[SiteRun]) -> dict[str, list[str]]:
    """Per run, what is known against it without reading the data. A run's own briefing may find more."""
    unread = [run for run in runs if run.cautions is None and run.phase == "waiting"]
    every = list(site.runs.all()) if unread else []
    found = {run.id: [_FLAGS[caution.kind] for caution in run.cautions or ()] for run in runs}
    for run in unread:
        found[run.id] += [_FLAGS["repeat"]] * bool(run.nearly_repeats or find_repeats(every, run, None))
        found[run.id] += [_FLAGS[caution.kind] for caution in identifying_columns(run.study)]
    return {run: list(dict.fromkeys(texts)) for run, texts in found.items()}


def outline(run: SiteRun) -> dict[str, Any]:
    study = run.study
    about = {"name": study.name, "coordinator": run.coordinator, "method": study.method, "sites": study.sites}
    return {"run": run.id, "digest": study.digest, **about, "proposed": run.proposed, "state": state(run)}
