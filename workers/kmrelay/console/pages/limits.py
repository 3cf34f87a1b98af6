"""The limits in force, and an officer's own."""

from flask import Blueprint, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue

from kmrelay.console import visit
from kmrelay.officer import limits
from kmrelay_protocol.errors import InputError

pages = Blueprint("limits", __name__, url_prefix="/limits")


@pages.get("")
def listed(problem: str | None = None) -> str:
    refused = visit.office().folder.refused_edit
    return render_template("limits.html", limits=list(limits.described(visit.site())), refused=refused, problem=problem)


@pages.post("")
def tighten() -> ResponseReturnValue:
    """Only what was edited is applied, so a page left open cannot lift a limit that was set since."""
    form, site = request.form, visit.site()
    keys = (limit.key for limit in limits.described(site))
    edited = {key: form[key] for key in keys if key in form and form[key] != form.get(f"was.{key}", "")}
    try:
        changed = limits.tighten(site, edited, visit.signed())
    except InputError as error:
        return listed(str(error)), 400
    visit.tell("The limits are changed, and apply from now on." if changed else "Nothing was changed.")
    return redirect(url_for(".listed"), 303)
