"""The console as a Flask application: its guards, its pages, and a page for whatever goes wrong."""

import logging
import secrets

import jinja2
from flask import Flask, render_template
from werkzeug.exceptions import HTTPException

from kmrelay.audit.watch import LogWatch
from kmrelay.console import guards, visit
from kmrelay.console.entrance import read_entrance
from kmrelay.console.pages import limits, log, rules, signing_in, studies
from kmrelay.console.sessions import Sessions
from kmrelay.console.tries import Tries
from kmrelay.daemon import health
from kmrelay.home import lock
from kmrelay.home.console_settings import Console
from kmrelay.home.folder import Folder
from kmrelay.officer.desk import open_site
from kmrelay.store.database import STORAGE_ERRORS
from kmrelay.text.prose import counted, listing, printable
from kmrelay_protocol.errors import KmrelayError

_MOST_FORM_BYTES = 1 << 18
_TITLES = {403: "That is not allowed", 404: "There is no such page", 405: "There is no such page"}
_logger = logging.getLogger("kmrelay")


def open_office(folder: Folder, settings: Console, is_demo: bool = False) -> visit.Office:
    """Asks for the keys' passphrase now, and raises InputError for whatever would fail on every page."""
    folder.require("site")
    entrance = read_entrance(settings, folder.path)
    with open_site(folder):
        return visit.Office(folder, entrance, Sessions(), Tries(folder.state), LogWatch(folder.config.name), is_demo)


def create_app(office: visit.Office) -> Flask:
    app, is_https = Flask("kmrelay.console"), office.entrance.is_https
    app.extensions["kmrelay"] = office
    app.config.update(
        SECRET_KEY=secrets.token_bytes(32),
        # Browsers share cookies between the ports of a host, which may have a console on each.
        SESSION_COOKIE_NAME=f"{'__Host-' if is_https else ''}kmrelay-{office.entrance.settings.port}",
        SESSION_COOKIE_SAMESITE="Lax",
        SESSION_COOKIE_SECURE=is_https,
        MAX_CONTENT_LENGTH=_MOST_FORM_BYTES,
    )
    app.jinja_options = {
        "loader": jinja2.ChoiceLoader([jinja2.PackageLoader(f"kmrelay.{each}") for each in ("console", "audit")]),
        "undefined": jinja2.StrictUndefined,
        "finalize": _shown,
        "trim_blocks": True,
        "lstrip_blocks": True,
    }
    app.jinja_env.globals.update(
        site_name=office.folder.config.name,
        is_demo=office.is_demo,
        visitor=visit.visitor_if_any,
        form_token=guards.form_token,
        daemon_problems=lambda: health.read(office.folder.state)[0],
        daemon_is_running=lambda: lock.is_held(office.folder.state),
        counted=counted,
        listing=listing,
    )
    guards.install(app)
    for part in (signing_in, studies, rules, limits, log):
        app.register_blueprint(part.pages)
    app.register_error_handler(Exception, _problem_page)
    app.teardown_request(visit.end)
    return app


def _shown(value: object) -> object:
    """Escaping stops markup, but a name could still reverse or hide the text around it."""
    return printable(value) if type(value) is str and not value.isprintable() else value


def _problem_page(error: Exception) -> tuple[str, int]:
    status, title = 500, "The console could not do that"
    if isinstance(error, HTTPException):
        status = error.code or 400
        title = _TITLES.get(status, title)
        text = "Check the address, or start again from the inbox." if status in (404, 405) else error.description
    elif isinstance(error, KmrelayError):
        status, text = 400, str(error)
    else:  # its text could quote a patient
        _logger.error("internal error", exc_info=error)
        cause = "The site's folder cannot be read or written" if isinstance(error, STORAGE_ERRORS) else "It met a fault"
        text = f"{cause}. Tell the site's administrator. If you were deciding, see in the log whether it was recorded."
    return render_template("problem.html", title=title, text=text), status
