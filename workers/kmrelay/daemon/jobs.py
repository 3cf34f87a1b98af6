"""What a daemon's threads are doing, and what went wrong when they last did it."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager

from kmrelay.store.database import STORAGE_ERRORS
from kmrelay_protocol.errors import KmrelayError

_STUCK_SECONDS, _ENDLESS_SECONDS = 20, 600
_BUSY_SHARE = 0.25  # of a core

_logger = logging.getLogger("kmrelay")


class Jobs:
    """A job that fails is tried again. Its trouble is logged when it begins and ends, not at each try."""

    def __init__(self) -> None:
        self.troubles: dict[str, str | None] = {}
        self._under_way: dict[str, float] = {}
        self._samples = [(time.monotonic(), time.process_time())]

    @contextmanager
    def watching(self, job: str) -> Iterator[None]:
        trouble, unexpected = None, None
        self._under_way[job] = time.monotonic()
        try:
            yield
        except KmrelayError as error:
            trouble = str(error)
        except STORAGE_ERRORS as error:
            cause = error.strerror if isinstance(error, OSError) else error
            trouble = f"The state folder cannot be written: {cause}. Free some space, or repair the disk."
        except Exception as error:
            trouble, unexpected = "An internal error; see the daemon's log.", error
        finally:
            del self._under_way[job]
        if trouble != self.troubles.get(job):
            level, event = (logging.ERROR, "trouble") if trouble else (logging.INFO, "recovered")
            _logger.log(level, event, exc_info=unexpected, extra={"fields": {"job": job, "detail": trouble}})
        self.troubles[job] = trouble

    def stall(self) -> tuple[str, bool] | None:
        """A job that takes long, in words, and whether it is stuck: a large cohort keeps the processor busy."""
        now, used = time.monotonic(), time.process_time()
        self._samples = [*self._samples[-4:], (now, used)]
        began, job = min(((began, job) for job, began in self._under_way.copy().items()), default=(now, ""))
        if now - began < _STUCK_SECONDS:
            return None
        then, used_then = self._samples[0]
        if used - used_then > _BUSY_SHARE * (now - then) and now - began < _ENDLESS_SECONDS:
            return f"The daemon has been computing one step for {now - began:.0f} s. Other studies wait.", False
        return (
            f"The daemon has been stuck in its job {job!r} for {now - began:.0f} s. Check the disk, the network, and "
            "that no other program holds its store; then restart it."
        ), True
