"""Sign in with a password, and sign out."""

import logging
import re
import threading

from flask import Blueprint, abort, redirect, render_template, request, session, url_for
from flask.typing import ResponseReturnValue

from kmrelay.console import accounts, visit
from kmrelay.text.prose import counted

pages = Blueprint("signing_in", __name__)

_HASHING = threading.Semaphore(2)  # each check takes 32 MiB and a core
_logger = logging.getLogger("kmrelay")


@pages.get("/sign-in")
def form() -> ResponseReturnValue:
    return redirect(_wanted(), 303) if visit.visitor_if_any() else _form()


@pages.post("/sign-in")
def sign_in() -> ResponseReturnValue:
    office, name = visit.office(), request.form.get("name", "")
    if office.entrance.user_header:
        abort(403, "This console takes no passwords. It goes by the hospital's sign-on.")
    account = accounts.find(visit.database(), name)
    noted = {"fields": {"account": account.name if account else None, "from": request.remote_addr}}
    if minutes := office.tries.spend(name, account):
        _logger.warning("too many tries", extra=noted)
        wait = f"Try again in {counted(minutes, 'minute')}, or ask the site's administrator for a new password."
        return _form(f"There were too many tries with this name. {wait}"), 429, {"Retry-After": str(60 * minutes)}
    with _HASHING:
        fits = accounts.password_fits(account, request.form.get("password", ""))
    if not (account and fits):
        _logger.warning("wrong name or password", extra=noted)
        return _form("The name or the password is wrong."), 403
    office.tries.forgive(account)
    _end_session()
    session["key"] = office.sessions.begin(account)
    _logger.info("signed in", extra=noted)
    return redirect(_wanted(), 303)


@pages.post("/sign-out")
def sign_out() -> ResponseReturnValue:
    _end_session()
    visit.tell("You have signed out.")
    return redirect(url_for(".form"), 303)


def _end_session() -> None:
    visit.office().sessions.end(session.get("key", ""))
    session.clear()


def _form(problem: str | None = None) -> str:
    has_accounts = bool(accounts.everyone(visit.database()))
    return render_template("sign_in.html", problem=problem, wanted=_wanted(), has_accounts=has_accounts)


def _wanted() -> str:
    """The page that was asked for, if it is one of ours."""
    wanted = request.values.get("next", "")
    return wanted if re.fullmatch(r"/[a-z][a-z0-9/.-]*(\?[!-~]*)?", wanted) else "/"
