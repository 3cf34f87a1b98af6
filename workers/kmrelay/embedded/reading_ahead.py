"""With many sites in one process, let a second one read their files while the first exchanges envelopes.

A thread would not do: both halves are mostly Python. The second process is only ever a shortcut. Whatever it fails at
is read again by the first, which then raises the error as usual.
"""

import multiprocessing
import os
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path

from kmrelay.data.loading import LoadCohort
from kmrelay_engine.cohort import Cohort
from kmrelay_protocol.study import Study


def can_fork() -> bool:
    """Only a process with one thread can do so safely, and only Linux tells. A pool's worker may have no child."""
    if multiprocessing.current_process().daemon:
        return False
    threads = Path("/proc/self/task")
    return threads.is_dir() and len(list(threads.iterdir())) == 1 and len(os.sched_getaffinity(0)) > 1


@contextmanager
def read_ahead(study: Study, loaders: Mapping[str, LoadCohort]) -> Iterator[dict[str, LoadCohort]]:
    """The same loaders, for `study` alone, with their work begun."""
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe(duplex=False)
    reader = context.Process(target=_read_all, args=(study, loaders, ours, theirs))
    arrived: dict[str, Cohort] = {}

    def load(site: str, _: Study) -> Cohort:
        with suppress(EOFError, OSError):
            while site not in arrived:
                arrived.update(ours.recv())
        return arrived.pop(site) if site in arrived else loaders[site](study)

    with ours:
        with theirs:
            reader.start()
        try:
            yield {site: partial(load, site) for site in loaders}
        finally:
            reader.kill()
            reader.join()


def _read_all(study: Study, loaders: Mapping[str, LoadCohort], unused: Connection, out: Connection) -> None:
    unused.close()  # or a send would wait for ever, should the first process die
    with suppress(BaseException), ThreadPoolExecutor(1) as sender:
        for site, load in loaders.items():
            sender.submit(out.send, {site: load(study)})
