"""The inbox, a study's page, and the decisions on it."""

from flask import Blueprint, abort, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue

from kmrelay.console import visit
from kmrelay.officer import briefing, decisions, inbox
from kmrelay.site.state import SiteRun
from kmrelay.store.audit_log import timestamp
from kmrelay_protocol.errors import InputError
from kmrelay_protocol.rules import OPEN

pages = Blueprint("studies", __name__)

_LATEST = 20
_DONE = {
    "approve": "You have approved the study.",
    "decline": "You have declined the study. The coordinator is told so, but not by whom or why.",
    "release": "You have released that pass.",
    "release-all": "You have released that pass, and the run's remaining ones.",
    "withdraw": "You have withdrawn. No more of the study's statistics will leave; "
    "what has left cannot be called back.",
}


@pages.context_processor
def _words() -> dict[str, object]:
    return {"state": inbox.state, "state_in_words": inbox.state_in_words, "timestamp": timestamp}


@pages.get("/", endpoint="inbox")
def listed() -> str:
    site = visit.site()
    active = list(site.runs.active())
    ended = [run for run in site.runs.all(_LATEST + len(active)) if run.phase not in OPEN][: -_LATEST - 1 : -1]
    return render_template(
        "inbox.html",
        waiting=sorted(filter(inbox.needs_officer, active), key=lambda run: run.deadline),
        under_way=[run for run in active if not inbox.needs_officer(run)],
        ended=ended,
        flags=inbox.flags(site, active + ended),
    )


@pages.get("/studies/<run>")
def study(run: str, problem: str | None = None) -> str:
    return render_template("study.html", briefing=_brief(run), subtraction=briefing.SUBTRACTION, problem=problem)


@pages.get("/studies/<run>/numbers")
def numbers(run: str) -> str:
    found, is_officer = _brief(run), visit.visitor().may_decide
    blocks = [block for block in found.numbers() if is_officer or not block.own]
    return render_template("numbers.html", briefing=found, blocks=blocks)


@pages.post("/studies/<run>")
def decide(run: str) -> ResponseReturnValue:
    site, action, shown = visit.site(), request.form.get("action", ""), request.form.get("shown", "")
    if action not in _DONE:
        abort(400, "That form names no decision, so nothing was done.")
    run = _find(run).id
    try:
        if action == "approve":
            decisions.approve(site, run, visit.signed(), shown)
        elif action in ("release", "release-all"):
            decisions.release(site, run, visit.signed(), shown, the_rest=action == "release-all")
        else:
            (decisions.decline if action == "decline" else decisions.withdraw)(site, run, visit.signed())
    except InputError as error:
        return study(run, str(error)), 409
    visit.tell(_DONE[action])
    return redirect(url_for(".inbox"), 303)


def _find(run: str) -> SiteRun:
    return visit.site().runs.get(run) or abort(404)


def _brief(run: str) -> briefing.Briefing:
    return briefing.brief(visit.site(), _find(run), remember=visit.visitor().may_decide)
