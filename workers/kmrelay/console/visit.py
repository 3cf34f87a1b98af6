"""What a page has at hand: the console's lasting parts, and one request's visitor and open site."""

from contextlib import ExitStack
from dataclasses import dataclass
from typing import Literal, cast

from flask import current_app, flash, g, request

from kmrelay.audit.watch import LogWatch
from kmrelay.console.accounts import Role
from kmrelay.console.entrance import Entrance
from kmrelay.console.sessions import Sessions
from kmrelay.console.tries import Tries
from kmrelay.home.folder import Folder
from kmrelay.officer.decisions import Signed
from kmrelay.officer.desk import open_site
from kmrelay.site.site import Site
from kmrelay.store.database import Database


@dataclass(frozen=True)
class Office:
    folder: Folder
    entrance: Entrance
    sessions: Sessions
    tries: Tries
    watch: LogWatch
    is_demo: bool = False


@dataclass(frozen=True)
class Visitor:
    name: str
    role: Role
    how: Literal["password", "proxy"]

    @property
    def may_decide(self) -> bool:
        return self.role == "officer"


def office() -> Office:
    return cast(Office, current_app.extensions["kmrelay"])


def site() -> Site:
    """Each request has its own connection to the store, so one that waits to write holds up no other."""
    if "site" not in g:
        g.opened = ExitStack()
        g.site = g.opened.enter_context(open_site(office().folder))
    return cast(Site, g.site)


def database() -> Database:
    return site().mail.database


def end(_: BaseException | None) -> None:
    if opened := g.pop("opened", None):
        opened.close()


def admit(who: Visitor) -> None:
    g.visitor = who


def visitor() -> Visitor:
    return cast(Visitor, g.visitor)


def visitor_if_any() -> Visitor | None:
    return cast(Visitor | None, g.get("visitor"))


def signed() -> Signed:
    """The visitor's own name, whatever a form may say, with the reason that the form gives."""
    return Signed(visitor().name, request.form.get("why", ""), visitor().how)


def tell(text: str) -> None:
    """Show a sentence on the next page. It travels in the cookie, so it quotes nothing of a study."""
    flash(text)
