"""One daemon per state folder. The kernel drops the lock when its holder dies, so a crash leaves nothing to clear."""

import fcntl
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from kmrelay.files.ownership import make_private_file, make_private_folder
from kmrelay_protocol.errors import InputError

_TRIES = 5  # `is_held` takes the lock for an instant


@contextmanager
def hold(state: Path, cure: str) -> Iterator[None]:
    make_private_folder(state)
    make_private_file(state / "daemon.lock")
    with (state / "daemon.lock").open("a") as file:
        for _ in range(_TRIES):
            if _take(file.fileno(), fcntl.LOCK_EX):
                break
            time.sleep(0.05)
        else:
            raise InputError(f"A daemon is already running on {state}. {cure}")
        yield


def is_held(state: Path) -> bool:
    try:
        with (state / "daemon.lock").open() as file:
            return not _take(file.fileno(), fcntl.LOCK_SH)
    except FileNotFoundError:
        return False


def _take(descriptor: int, kind: int) -> bool:
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
