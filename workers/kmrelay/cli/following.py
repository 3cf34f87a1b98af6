"""What the study and chain commands share: the client, and waiting with progress."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from kmrelay.cli.terminal import say

if TYPE_CHECKING:
    from kmrelay.client.coordinator import Coordinator

Timeout = Annotated[float | None, typer.Option(metavar="SECONDS", min=0, help="Then stop waiting, with status 3.")]
STILL_RUNNING = 3


def client(folder: Path) -> "Coordinator":
    from kmrelay.client.coordinator import Coordinator

    return Coordinator(folder)


def show_progress(status: object) -> None:
    say(str(status), error=True)


def warn_without_daemon(folder: Path) -> None:
    from kmrelay.home import lock
    from kmrelay.home.folder import Folder

    if not lock.is_held(Folder(folder).state):
        say("The coordinator's daemon is not running: nothing moves until `kmrelay coordinator serve`.", error=True)


@contextmanager
def waiting(folder: Path) -> Iterator[None]:
    warn_without_daemon(folder)
    try:
        yield
    except TimeoutError as error:
        say(f"kmrelay: {error}", error=True)
        raise typer.Exit(STILL_RUNNING) from None
