"""Share out the signature checks of long logs. They take most of the time, and hold Python's lock against threads."""

import multiprocessing
import os
import signal
from collections import deque
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from contextlib import suppress
from functools import partial
from itertools import chain, repeat

from kmrelay_protocol.audit_check import is_authentic
from kmrelay_protocol.roster import Roster

WORTHWHILE_BYTES = 16 * 2**20
_BATCH_BYTES = 2**19
_PROCESSES = min(os.cpu_count() or 1, 4)


def start_pool() -> ProcessPoolExecutor | None:
    """None where there is one core, or the system allows no pool."""
    try:
        context, quiet = multiprocessing.get_context("spawn"), partial(signal.signal, signal.SIGINT, signal.SIG_IGN)
        return ProcessPoolExecutor(_PROCESSES, context, quiet) if _PROCESSES > 1 else None
    except (OSError, NotImplementedError):
        return None


def screen(pool: ProcessPoolExecutor, lines: Iterator[bytes], roster: Roster) -> Iterator[tuple[bytes, bool]]:
    """Reads only a few batches ahead, so memory stays flat. If the pool dies, the rest is left to the caller."""
    batches: deque[list[bytes]] = deque()
    verdicts: deque[Future[list[bool]]] = deque()
    with suppress(BrokenExecutor):
        while True:
            while len(batches) < 3 * _PROCESSES and (batch := _next_batch(lines)):
                batches.append(batch)
                verdicts.append(pool.submit(_check, batch, roster))
            if not batches:
                return
            passed = verdicts.popleft().result()
            yield from zip(batches.popleft(), passed, strict=True)
    yield from zip(chain(*batches, lines), repeat(False))


def _next_batch(lines: Iterator[bytes]) -> list[bytes]:
    batch, size = [], 0
    while size < _BATCH_BYTES and (line := next(lines, None)):
        batch.append(line)
        size += len(line) + 100
    return batch


def _check(batch: list[bytes], roster: Roster) -> list[bool]:
    return [is_authentic(line, roster) for line in batch]
