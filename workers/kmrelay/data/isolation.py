"""Run a reader of native code in a process of its own, under caps on memory and time.

Such a reader can panic, crash, or ask for gigabytes on a small file. Here that ends only its own process.
"""

import os
import pickle
import resource
import subprocess
import sys
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from pathlib import Path

from kmrelay.data.table import Batch, Request, Table, too_slow
from kmrelay_protocol.errors import InputError

_BASE_BYTES, _BYTES_PER_BYTE = 3 << 29, 100


def read_apart(reader: str, path: Path, request: Request, if_it_dies: str) -> Table:
    """`reader` is a module with `read_table`. Both ends of the pipe are this code, so pickle is safe between them."""
    seconds = request.dataset.timeout_seconds
    try:
        done = subprocess.run(
            [sys.executable, "-P", "-m", __name__],
            input=pickle.dumps((reader, path, request)),
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,  # a panic's text can quote a cell
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
            timeout=seconds,
            check=False,
        )
    except subprocess.TimeoutExpired:
        raise too_slow(seconds) from None
    if done.returncode:
        raise InputError(
            f"its reader crashed, or passed the cap of {_cap(path) / 2**30:.1f} GiB of memory. {if_it_dies}"
        )
    outcome: tuple[Table, list[Batch]] | Exception = pickle.loads(done.stdout)
    if isinstance(outcome, Exception):
        raise outcome
    return replace(outcome[0], batches=iter(outcome[1]))


def _cap(path: Path) -> int:
    return _BASE_BYTES + _BYTES_PER_BYTE * path.stat().st_size


def _main() -> None:
    reader, path, request = pickle.load(sys.stdin.buffer)
    answer, read_table = os.fdopen(os.dup(1), "wb"), import_module(reader).read_table
    os.dup2(2, 1)
    for limit, most in ((resource.RLIMIT_CORE, 0), (resource.RLIMIT_AS, _cap(path))):
        with suppress(ValueError, OSError):  # a lower limit is in force, or the system has none
            resource.setrlimit(limit, (most, most))
    outcome: object
    try:
        table = read_table(path, request)
        batches = list(table.batches)
        outcome = replace(table, batches=iter(())), batches
    except (InputError, OSError) as error:
        outcome = error
    with answer:
        pickle.dump(outcome, answer)


if __name__ == "__main__":
    _main()
