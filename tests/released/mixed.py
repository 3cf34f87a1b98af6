"""A federation in which each party runs either a released version or this one, and each study moves step by step."""

import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
from collections import defaultdict, deque
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import msgspec

from tests.support.availability import unavailable
from tests.support.parties import COORDINATOR
from tests.support.synthetic import SITES

CHECKOUT = Path(__file__).parents[2]
PARTIES = (COORDINATOR, *SITES)
_PACKAGES = ("engine", "protocol", "workers")


def check_out(commit, folder):
    command = ["git", "-C", CHECKOUT, "archive", commit, *_PACKAGES, "tests/support"]
    if not shutil.which("git") or (archive := subprocess.run(command, capture_output=True, check=False)).returncode:
        unavailable(f"Commit {commit} is not here. Run the tests in a git clone, after `git fetch --unshallow`.")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as file:
        file.extractall(folder, filter="data")
    return folder


@contextmanager
def running(tree, home):
    """Yields a function that calls the methods of a `Host`, in a process that runs the code in `tree`."""
    path = os.pathsep.join(str(tree / folder) for folder in (*_PACKAGES, ""))
    command = [sys.executable, "-P", Path(__file__).with_name("host.py"), home]
    environment = {**os.environ, "PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1"}
    with subprocess.Popen(
        command, env=environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as process:

        def call(*request):
            print(json.dumps(request), file=process.stdin, flush=True)
            answer = process.stdout.readline()
            assert answer, f"the code in {tree} failed at {request[0]}: see its standard error"
            return json.loads(answer)

        assert all(Path(file).is_relative_to(tree) for file in call("source"))
        yield call


class Step(NamedTuple):
    """`what` is the kind of envelope that `party` is to receive, or its officer's decision: approve or release."""

    party: str
    what: str
    pass_number: int = 0


class MixedFederation:
    def __init__(self, released, current, careful_sites):
        self._current, self._careful_sites = current, careful_sites
        self._hosts, self._queues = dict.fromkeys(PARTIES, released), defaultdict(deque)
        released("create", careful_sites)
        for name in PARTIES:
            self.ask(name, "start")

    def ask(self, name, method, *arguments):
        return self._hosts[name](method, name, *arguments)

    def upgrade(self, name):
        self.ask(name, "stop")
        self._hosts[name] = self._current
        self.ask(name, "start")

    def submit(self, settings):
        run, envelopes = self.ask(COORDINATOR, "submit", settings)
        self._queue(envelopes)
        return run

    def advance(self, run, until=None):
        """Take the run's steps until that one is next, or else to the end."""
        while (step := self._next_step(run)) != until:
            assert step, f"the run ended before {until}, with {self.ask(COORDINATOR, 'result', run)['passes']} passes"
            if self._queues[run]:
                self._queue(self.ask(step.party, "receive", self._queues[run].popleft()[1]))
            else:
                self._queue(self.ask(step.party, "decide", run, step.what))

    def _next_step(self, run):
        if self._queues[run]:
            return self._queues[run][0][0]
        return next(
            (Step(name, *due) for name in self._careful_sites if (due := self.ask(name, "awaits_officer", run))), None
        )

    def _queue(self, envelopes):
        for envelope in envelopes:
            header = msgspec.msgpack.decode(bytes.fromhex(envelope))["header"]
            self._queues[header["run"]].append((Step(header["recipient"], header["kind"], header["pass"]), envelope))
