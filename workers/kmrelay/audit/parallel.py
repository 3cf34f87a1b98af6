"""Share out the signature checks of long logs. They take most of the time, and hold Python's lock against threads."""

import multiprocessing
import os
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ProcessPoolExecutor

from kmrelay_protocol.audit_check import is_authentic
from kmrelay_protocol.roster import Roster

WORTHWHILE_BYTES = 16 * 2**20
_BATCH_BYTES = 2**19
_PROCESSES = min(os.cpu_count() or 1, 4)


def start_pool() -> ProcessPoolExecutor | None:
    """None where there is one core, or the system allows no pool."""
    try:
        return ProcessPoolExecutor(_PROCESSES, multiprocessing.get_context("spawn")) if _PROCESSES > 1 else None
    except (OSError, NotImplementedError):
        return None


def screen(pool: ProcessPoolExecutor, lines: Iterator[bytes], roster: Roster) -> Iterator[tuple[bytes, bool]]:
    """Reads only a few batches ahead, so memory stays flat."""
    pending: deque[tuple[list[bytes], Future[list[bool]]]] = deque()
    while True:
        while len(pending) < 3 * _PROCESSES and (batch := _next_batch(lines)):
            pending.append((batch, pool.submit(_check, batch, roster)))
        if not pending:
            return
        batch, verdicts = pending.popleft()
        yield from zip(batch, verdicts.result(), strict=True)


def _next_batch(lines: Iterator[bytes]) -> list[bytes]:
    batch, size = [], 0
    while size < _BATCH_BYTES and (line := next(lines, None)):
        batch.append(line)
        size += len(line) + 100
    return batch


def _check(batch: list[bytes], roster: Roster) -> list[bool]:
    return [is_authentic(line, roster) for line in batch]
