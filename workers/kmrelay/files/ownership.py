"""What root makes in a party's folder goes to the folder's owner, or its daemon could no longer open it."""

import os
from contextlib import suppress
from pathlib import Path


def hand_over(descriptor: int, place: Path) -> None:
    """Give a new file the owner of the one at `place`, or else of the folder there."""
    if os.name == "posix" and os.geteuid() == 0:
        model = (place if place.exists() else place.parent).stat()
        with suppress(PermissionError):  # a network share may not let root give files away
            os.fchown(descriptor, model.st_uid, model.st_gid)


def make_private_folder(path: Path) -> None:
    if not path.is_dir():
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        _hand_over_new(path, os.O_RDONLY)


def make_private_file(path: Path) -> None:
    """An empty one, unless it exists."""
    with suppress(FileExistsError):
        _hand_over_new(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL)


def _hand_over_new(path: Path, flags: int) -> None:
    descriptor = os.open(path, flags | os.O_NOFOLLOW, 0o600)
    try:
        hand_over(descriptor, path.parent)
    finally:
        os.close(descriptor)
