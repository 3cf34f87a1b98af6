"""What every request must pass, in order, and what every answer carries. A page is closed unless it says otherwise."""

import hmac
import secrets

from flask import Flask, Response, abort, redirect, request, session, url_for
from werkzeug.wrappers import Response as Answer

from kmrelay.console import accounts, visit
from kmrelay.console.accounts import Account
from kmrelay.console.entrance import SECRET_HEADER

POLICY = "default-src 'none'; style-src {}; img-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"

_OPEN_TO_ALL = {"static", "signing_in.form", "signing_in.sign_in"}
_CHANGES_NOTHING = {"signing_in.sign_in", "signing_in.sign_out"}
_HEADERS = {
    "Cache-Control": "no-store",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",  # with none at all, browsers would hide a form's origin too
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
}


def install(app: Flask) -> None:
    for guard in (_known_host, _through_the_proxy, _same_origin, _signed_in, _our_own_form, _may_change):
        app.before_request(guard)
    app.after_request(_with_headers)


def form_token() -> str:
    """Each form carries it. It stands in the signed cookie too, which no other page can read."""
    return str(session.setdefault("token", secrets.token_urlsafe(32)))


def _is_reading() -> bool:
    return request.method in ("GET", "HEAD")


def _known_host() -> None:
    if not visit.office().entrance.answers_to(request.headers.get("Host", "")):
        abort(400, "The console does not answer to this host name. Its administrator can add it under [console] names.")


def _through_the_proxy() -> None:
    if not visit.office().entrance.admits(request.remote_addr or "", request.headers.get(SECRET_HEADER, "")):
        abort(403, "This console is reached through the hospital's proxy. Ask its administrator for the address.")


def _same_origin() -> None:
    if _is_reading():
        return
    host = request.headers["Host"]
    origin, source = request.headers.get("Origin", f"://{host}"), request.headers.get("Sec-Fetch-Site", "none")
    if origin.partition("://")[2].lower() != host.lower() or source not in ("same-origin", "none"):
        abort(403, "That form came from another web site, so nothing was done. A proxy must pass on the Host header.")


def _signed_in() -> Answer | None:
    if request.endpoint == "static":
        return None
    header = visit.office().entrance.user_header
    if account := _named_by_proxy(header) if header else _of_session():
        visit.admit(visit.Visitor(account.name, account.role, "proxy" if header else "password"))
        return None
    if request.endpoint in _OPEN_TO_ALL:
        return None
    if not _is_reading():
        visit.tell("You were no longer signed in, so nothing was done. Sign in, and decide again.")
    wanted = request.full_path.rstrip("?") if _is_reading() and request.endpoint else "/"
    return redirect(url_for("signing_in.form", next=None if wanted == "/" else wanted), 303)


def _of_session() -> Account | None:
    found = visit.office().sessions.use(session.get("key", ""))
    account = accounts.find(visit.database(), found.name) if found else None
    return account if account and found and account.stamp == found.stamp else None


def _named_by_proxy(header: str) -> Account:
    name = request.headers.get(header, "").encode("latin-1", "replace").decode(errors="replace")  # as WSGI spells UTF-8
    if not name:
        abort(403, "The sign-on proxy did not say who you are. Tell the console's administrator.")
    if (account := accounts.find(visit.database(), name)) is None:
        abort(403, f"You are signed on as {name}, who has no account here. Ask the site's administrator for one.")
    if session.get("stamp") != account.stamp:  # a form that one person opened is not sent in the next one's name
        session.clear()
        session["stamp"] = account.stamp
    return account


def _our_own_form() -> None:
    if not _is_reading() and not hmac.compare_digest(request.form.get("token", "").encode(), form_token().encode()):
        abort(403, "That form is out of date, so nothing was done. Open the page again; it needs cookies.")


def _may_change() -> None:
    if not _is_reading() and request.endpoint not in _CHANGES_NOTHING and not visit.visitor().may_decide:
        abort(403, "Yours is an auditor's account, which can read everything and change nothing.")


def _with_headers(response: Response) -> Response:
    response.headers.update(_HEADERS)
    response.headers.setdefault("Content-Security-Policy", POLICY.format("'self'"))
    return response
