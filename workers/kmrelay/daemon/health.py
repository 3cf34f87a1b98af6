"""The daemon's heartbeat file, and what a monitor should make of it."""

import shutil
import time
from pathlib import Path
from typing import Literal

import msgspec

from kmrelay.files.writing import replacing
from kmrelay.home import lock

_FILE = "heartbeat.json"
BEAT_SECONDS, _STALE_SECONDS = 2, 20
_NO_SPACE = 2**18


class Heartbeat(msgspec.Struct, frozen=True):
    """`unacknowledged` counts the envelopes in the outbox. `warnings` leave the daemon healthy."""

    format: Literal[1]
    pid: int
    time: float
    problems: tuple[str, ...]
    unacknowledged: int
    warnings: tuple[str, ...] = ()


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


def is_stale(heartbeat: Heartbeat) -> bool:
    return abs(time.time() - heartbeat.time) > _STALE_SECONDS


def read(state: Path) -> tuple[list[str], Heartbeat | None]:
    """The daemon is healthy if the list of problems is empty."""
    if not lock.is_held(state):
        return ["No daemon is running on this folder. Start it with `serve`."], None
    heartbeat = latest(state)
    problems = (
        list(heartbeat.problems) if heartbeat else ["The daemon is starting, or cannot write to its state folder."]
    )
    if heartbeat and is_stale(heartbeat):
        silence = abs(time.time() - heartbeat.time)
        problems = [f"The daemon has been silent for {silence:.0f} s: it is frozen, or cannot write to its disk."]
    if shutil.disk_usage(state).free < _NO_SPACE:
        problems.append("The disk of the state folder is full. Free some space; the daemon then goes on by itself.")
    return problems, heartbeat
