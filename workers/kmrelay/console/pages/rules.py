"""Standing rules: what each lets through, and adding and removing one."""

from flask import Blueprint, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue
from werkzeug.datastructures import MultiDict

from kmrelay.audit.wording import ROLES, describe_rule
from kmrelay.console import visit
from kmrelay.officer import decisions, standing_rules
from kmrelay_protocol.errors import InputError
from kmrelay_protocol.methods import METHODS

pages = Blueprint("rules", __name__, url_prefix="/rules")

_ADVISED = MultiDict({"least_min_cell": "5", "except_repeats": "on", "except_warnings": "on"})


@pages.get("")
def listed(problem: str | None = None) -> str:
    site = visit.site()
    policy, parties = site.policy, [party for party in site.mail.identity.roster.parties if party.current]
    return render_template(
        "rules.html",
        rules=[
            (rule, describe_rule(rule), list(standing_rules.lets_through(rule, policy)))
            for rule in standing_rules.in_force(site)
        ],
        coordinators=[party.name for party in parties if party.role == "coordinator"],
        partners=[party.name for party in parties if party.role == "site" and party.name != site.name],
        datasets=list(site.datasets),
        methods=list(METHODS),
        roles=ROLES,
        form=request.form if "coordinator" in request.form else _ADVISED,
        problem=problem,
    )


@pages.post("")
def add() -> ResponseReturnValue:
    form, site = request.form, visit.site()
    try:
        terms = standing_rules.Terms(
            coordinator=form.get("coordinator", ""),
            dataset=form.get("dataset") or None,
            methods=form.getlist("methods"),
            partners=form.getlist("partners"),
            study=form.get("study", "").strip() or None,
            expires=form.get("expires") or None,
            runs=_whole("runs", "The number of runs", 1),
            columns=form.getlist("columns"),
            roles=[f"{role}={form[role]}" for role in ROLES if form.get(role, "").strip()],
            least_min_cell=_whole("least_min_cell", "The least threshold", 2),
            filters="filters" in form,
            except_repeats="except_repeats" in form,
            except_warnings="except_warnings" in form,
        )
        with site.mail.database.transaction():
            rule = standing_rules.add(site, terms, visit.signed())
            waiting = len(standing_rules.waiting_runs_covered(site, rule))
    except InputError as error:
        return listed(str(error)), 400
    visit.tell(f"You have added rule {rule.id}." + f" It also fits studies that wait now: {waiting}." * bool(waiting))
    return redirect(url_for(".listed"), 303)


@pages.post("/remove")
def remove() -> ResponseReturnValue:
    try:
        decisions.remove_rule(visit.site(), request.form.get("rule", ""), visit.signed())
    except InputError as error:
        return listed(str(error)), 400
    visit.tell("You have removed the rule. Runs that it has approved go on, unless you withdraw from them.")
    return redirect(url_for(".listed"), 303)


def _whole(name: str, what: str, least: int) -> int | None:
    if not (text := request.form.get(name, "").strip()):
        return None
    if not (text.isascii() and text.isdecimal() and len(text) < 10 and int(text) >= least):
        raise InputError(f"{what} must be a whole number from {least} up, or be left empty.")
    return int(text)
