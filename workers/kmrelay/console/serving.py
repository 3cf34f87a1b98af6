"""Run the console until it is stopped, checking the site's log meanwhile."""

import os
import signal
import threading
from collections.abc import Callable
from contextlib import closing

from kmrelay.console.app import create_app
from kmrelay.console.server import listening
from kmrelay.console.visit import Office
from kmrelay.store.database import STORAGE_ERRORS
from kmrelay_protocol.errors import KmrelayError

_CHECK_SECONDS, _REST_SECONDS, _IDLE_SECONDS = 0.05, 0.05, 0.5


def serve(office: Office, announce: Callable[[str], None], meanwhile: Callable[[], None] = lambda: None) -> None:
    """Until SIGTERM or SIGINT. `announce` gets the address once it answers. Call it from the main thread."""
    os.umask(0o077)
    stopping = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stopping.set())
    with listening(create_app(office), office.entrance.settings, office.folder.path) as port:
        announce(office.entrance.url(port))
        while not stopping.wait(_REST_SECONDS if _check_more(office) else _IDLE_SECONDS):
            meanwhile()


def _check_more(office: Office) -> bool:
    """Whether entries remain to be checked. A store that cannot be read shows on the log's page."""
    try:
        with closing(office.folder.open_database()) as database:
            standing = office.watch.advance(database, office.folder.pinned_roster(database), _CHECK_SECONDS)
    except (*STORAGE_ERRORS, KmrelayError):
        return False
    return standing.problem is None and not standing.is_complete
