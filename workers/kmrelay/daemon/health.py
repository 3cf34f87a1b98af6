"""The daemon's heartbeat file, and what a monitor should make of it."""

import time
from pathlib import Path
from typing import Literal

import msgspec

from kmrelay.files.writing import replacing
from kmrelay.home import lock

_FILE = "heartbeat.json"
_STALE_SECONDS = 600  # reading a large cohort holds everything else up


class Heartbeat(msgspec.Struct, frozen=True):
    """`unacknowledged` counts the envelopes in the outbox."""

    format: Literal[1]
    pid: int
    time: float
    problems: tuple[str, ...]
    unacknowledged: int


def write(state: Path, heartbeat: Heartbeat) -> None:
    with replacing(state / _FILE, durable=False) as file:
        file.write(msgspec.json.encode(heartbeat))


def clear(state: Path) -> None:
    (state / _FILE).unlink(missing_ok=True)


def latest(state: Path) -> Heartbeat | None:
    try:
        return msgspec.json.decode((state / _FILE).read_bytes(), type=Heartbeat)
    except (FileNotFoundError, ValueError):
        return None


def read(state: Path) -> tuple[list[str], Heartbeat | None]:
    """The daemon is healthy if the list of problems is empty."""
    if not lock.is_held(state):
        return ["No daemon is running on this folder. Start it with `serve`."], None
    if (heartbeat := latest(state)) is None:
        return ["The daemon is starting, or cannot write to its state folder."], None
    silence = time.time() - heartbeat.time
    stalled = [f"The daemon has been silent for {silence:.0f} s. See its log, and check the disk."]
    return [*heartbeat.problems, *(stalled if silence > _STALE_SECONDS else ())], heartbeat
