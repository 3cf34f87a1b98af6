"""Notice a file that is written while it is read."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from kmrelay.data.table import SourceUnavailableError
from kmrelay_protocol.errors import InputError


@contextmanager
def unchanged(*paths: Path) -> Iterator[None]:
    """Whatever was made of a file that changed meanwhile, a cohort or a complaint, is void."""
    before = list(map(_state, paths))
    changed = SourceUnavailableError("it changed while it was read. Try again once it is written.")
    try:
        yield
    except InputError:
        if list(map(_state, paths)) != before:
            raise changed from None
        raise
    if list(map(_state, paths)) != before:
        raise changed


def _state(path: Path) -> tuple[int, int, int] | None:
    try:
        about = path.stat()
    except (OSError, ValueError):
        return None
    return about.st_ino, about.st_size, about.st_mtime_ns
