"""The log: its verdict, its entries, the printable report and the exports."""

import base64
import hashlib
import re
from collections.abc import Generator
from datetime import UTC, datetime
from itertools import chain
from typing import cast, get_args

from flask import Blueprint, Response, abort, render_template, request

from kmrelay.audit import browsing, exports
from kmrelay.audit.page import render_own_page
from kmrelay.audit.selection import Selection
from kmrelay.audit.watch import Standing
from kmrelay.console import guards, visit
from kmrelay.home.folder import Folder
from kmrelay_protocol.errors import InputError

pages = Blueprint("log", __name__, url_prefix="/log")

_FILTERS = ("study", "run", "since", "until", "peer", "event", "text")
_EVENTS = {
    "decision": "Decisions",
    "sent": "Messages sent",
    "received": "Messages received",
    "refused": "Messages refused",
    "resent": "Messages sent again",
    "abandoned": "Messages given up",
    "suppressed": "Counts of further refusals",
}
_PIECE_BYTES = 1 << 16


@pages.get("")
def entries() -> tuple[str, int]:
    page, problem = None, None
    try:
        page = browsing.read_page(visit.database(), _selection(), request.args.get("before", type=int), seconds=0.4)
    except InputError as error:
        problem = str(error)
    return render_template(
        "log.html",
        standing=_standing(),
        page=page,
        problem=problem,
        filters=_filters(),
        events=_EVENTS,
        peers=[party.name for party in visit.site().mail.identity.roster.parties],
        confidential=exports.CONFIDENTIAL,
        without_content=exports.WITHOUT_CONTENT,
    ), 400 if problem else 200


@pages.get("/<int:number>")
def entry(number: int) -> str:
    return render_template("entry.html", explained=browsing.explain_entry(visit.database(), number))


@pages.get("/report")
def report() -> Response:
    """The page carries its own style sheet, so that a saved copy is whole. The policy allows just that one."""
    page = render_own_page(visit.database(), _standing(), _selection())
    style = re.search("<style>(.*?)</style>", page, re.DOTALL)
    digest = base64.b64encode(hashlib.sha256(style[1].encode() if style else b"").digest()).decode()
    return Response(page, headers={"Content-Security-Policy": guards.POLICY.format(f"'sha256-{digest}'")})


@pages.get("/export/<form>")
def export(form: str) -> Response:
    if form not in get_args(exports.Form):
        abort(404)
    folder = visit.office().folder
    pieces = _pieces(folder, cast(exports.Form, form))
    first = next(pieces)  # what fails at once gets a page; later, the browser reports a broken download
    site = re.sub("[^A-Za-z0-9]+", "-", folder.config.name).strip("-") or "site"
    ending = {"spreadsheet": ".csv", "no-content": "-no-content.jsonl"}.get(form, ".jsonl")
    response = Response(
        chain([first], pieces),
        mimetype="text/csv" if form == "spreadsheet" else "application/jsonl",
        headers={"Content-Disposition": f'attachment; filename="{site}-{datetime.now(UTC):%Y-%m-%d}{ending}"'},
    )
    response.call_on_close(pieces.close)
    return response


def _pieces(folder: Folder, form: exports.Form) -> Generator[bytes, None, None]:
    """It opens the store for itself, as it outlasts the request."""
    with folder.open_mailroom() as mail:
        piece = bytearray()
        for line in exports.stream_export(mail, form):
            piece += line
            if len(piece) >= _PIECE_BYTES:
                yield bytes(piece)
                piece.clear()
        yield bytes(piece)


def _standing() -> Standing:
    return visit.office().watch.advance(visit.database(), visit.site().mail.identity.roster)


def _filters() -> dict[str, str]:
    return {key: value for key in _FILTERS if (value := request.args.get(key, "").strip())}


def _selection() -> Selection:
    return Selection(**_filters())
