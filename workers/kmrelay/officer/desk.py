"""Open a site from its folder, beside its running daemon or without one."""

from collections.abc import Iterator
from contextlib import contextmanager

from kmrelay.home.folder import Folder
from kmrelay.site.site import Site


@contextmanager
def open_site(folder: Folder) -> Iterator[Site]:
    folder.require("site")
    with folder.open_mailroom() as mail:
        yield Site(mail, folder.config.policy, folder.datasets)
