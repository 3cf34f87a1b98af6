"""Who is signed in. Sessions live in memory alone: no file holds one, and a restart ends them all."""

import secrets
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

from kmrelay.console.accounts import Account

IDLE_SECONDS, LONGEST_SECONDS = 30 * 60, 10 * 3600


@dataclass(frozen=True)
class Session:
    name: str
    stamp: str
    began: float
    used: float

    def is_live(self, now: float) -> bool:
        return now - self.used < IDLE_SECONDS and now - self.began < LONGEST_SECONDS


class Sessions:
    def __init__(self, clock: Callable[[], float] = time.time) -> None:
        self._clock, self._lock = clock, threading.Lock()
        self._open: dict[str, Session] = {}

    def begin(self, account: Account) -> str:
        """The new session's key."""
        key, now = secrets.token_urlsafe(32), self._clock()
        with self._lock:
            self._open = {other: session for other, session in self._open.items() if session.is_live(now)}
            self._open[key] = Session(account.name, account.stamp, now, now)
        return key

    def use(self, key: str) -> Session | None:
        with self._lock:
            session, now = self._open.pop(key, None), self._clock()
            if session is None or not session.is_live(now):
                return None
            self._open[key] = replace(session, used=now)
            return session

    def end(self, key: str) -> None:
        with self._lock:
            self._open.pop(key, None)
