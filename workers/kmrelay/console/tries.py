"""The limit on wrong passwords. It has a file of its own, since the store can be locked while a pass is computed."""

import hashlib
import math
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Literal

import msgspec

from kmrelay.console.accounts import Account, folded
from kmrelay.files.writing import write_file
from kmrelay_protocol.errors import InputError

MOST_TRIES, WINDOW_SECONDS = 5, 900


class _Kept(msgspec.Struct, frozen=True):
    format: Literal[1]
    tries: dict[str, list[float]]


class Tries:
    """Counted by an account's stamp, so a new password lifts the limit."""

    def __init__(self, state: Path, clock: Callable[[], float] = time.time) -> None:
        self._file, self._clock, self._lock = state / "console-tries.json", clock, threading.Lock()

    def spend(self, name: str, account: Account | None) -> int:
        """Count a try and return 0, or return the minutes until the next is allowed.

        A try counts before its password is checked, so that many at once gain nothing.
        """
        with self._lock:
            tries, now = self._recent(), self._clock()
            mine = tries.setdefault(account.stamp if account else _bucket(name), [])
            if len(mine) >= MOST_TRIES:
                return math.ceil((min(mine) + WINDOW_SECONDS - now) / 60)
            mine.append(now)
            self._keep(tries)
            return 0

    def forgive(self, account: Account) -> None:
        with self._lock:
            self._keep({key: times for key, times in self._recent().items() if key != account.stamp})

    def _recent(self) -> dict[str, list[float]]:
        try:
            kept = msgspec.json.decode(self._file.read_bytes(), type=_Kept).tries
        except FileNotFoundError:
            return {}
        except ValueError:
            raise InputError(f"{self._file} is damaged, or from a newer kmrelay. Have it removed.") from None
        now = self._clock()
        recent = {key: [at for at in times if abs(now - at) < WINDOW_SECONDS] for key, times in kept.items()}
        return {key: times for key, times in recent.items() if times}

    def _keep(self, tries: dict[str, list[float]]) -> None:
        write_file(self._file, msgspec.json.encode(_Kept(1, tries)), private=True)


def _bucket(name: str) -> str:
    """Unknown names meet the same limit. They share 4,096 counts: the file stays small, and keeps nothing typed."""
    return hashlib.sha256(folded(name).encode(errors="replace")).hexdigest()[:3]
