"""The statistician's side of a coordinator. It works on the coordinator's store; the daemon does the sending."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TypeVar

from kmrelay.client import status
from kmrelay.client.status import ChainStatus, Status
from kmrelay.client.study_file import TEMPLATE, FileOrMapping, as_study
from kmrelay.coordinator.chains import Chain, ChainedRuns, read_chain, stored_chains, stored_steps
from kmrelay.coordinator.runs import CoordinatedRun, keys_for, stored_results, stored_runs
from kmrelay.coordinator.silence import Silence
from kmrelay.home.folder import Folder, pinned
from kmrelay.report.result import Result
from kmrelay.store.database import Database
from kmrelay_protocol.errors import InputError, StudyError
from kmrelay_protocol.schema import suggestion

Snapshot = TypeVar("Snapshot", Status, ChainStatus)
_POLL_SECONDS = 0.2


class Coordinator:
    """Submit and follow studies through the coordinator whose folder this is.

    A `run` is a run's id, the start of one, or a study's name, which means its latest run. A `chain` is likewise an id
    or a name. Unknown ones raise InputError. Only submitting and cancelling need the keys, and so the passphrase.
    """

    def __init__(self, folder: str | os.PathLike[str], *, passphrase: str | None = None) -> None:
        self._folder = Folder(Path(folder), passphrase)
        self._folder.require("coordinator")

    @staticmethod
    def template() -> str:
        """The text of a commented study file to start from."""
        return TEMPLATE

    def validate(self, study: FileOrMapping) -> str:
        """Check a study file or dict, and its sites against the roster. Returns the digest that officers approve."""
        parsed = as_study(study)
        with self._reading() as database:
            keys_for(parsed, self._folder.config.name, self._folder.pinned_roster(database))
        return parsed.digest

    def submit(self, study: FileOrMapping) -> str:
        """Propose a study to its sites. Returns the run's id at once."""
        with self._acting() as coordinator:
            return coordinator.runs.submit(as_study(study))

    def runs(self, last: int | None = None) -> list[Status]:
        """All runs, or the `last` few, oldest first."""
        with self._reading() as database:
            silence = _silence(database)
            return [status.of_run(run, silence) for run in stored_runs(database).all(last)]

    def status(self, run: str) -> Status:
        with self._reading() as database:
            return status.of_run(_find_run(database, run), _silence(database))

    def wait(
        self, run: str, *, timeout: float | None = None, progress: Callable[[Status], object] | None = None
    ) -> Result:
        """The result, once there is one. `progress` is called at each change.

        Raises StudyError if the study ends without one, and TimeoutError after `timeout` seconds; it then runs on.
        """
        run = self.status(run).run
        _follow(lambda: self.status(run), ("waiting", "running"), timeout, progress)
        return self.result(run)

    def result(self, run: str) -> Result:
        """Raises StudyError if there is none, or none yet."""
        found = self.status(run)
        with self._reading() as database:
            record = stored_results(database).get(found.run)
        if record is None:
            raise StudyError(f"{found.study!r} has no result: {found}")
        return Result(record)

    def cancel(self, run: str) -> Status:
        run = self.status(run).run
        with self._acting() as coordinator:
            coordinator.runs.cancel(run)
        return self.status(run)

    def submit_chain(self, file: str | os.PathLike[str]) -> str:
        """Begin the first round of a chain file's studies. Returns the chain's id."""
        chain = read_chain(Path(file))
        with self._acting() as coordinator:
            coordinator.start(chain)
        return chain.id

    def chains(self) -> list[ChainStatus]:
        with self._reading() as database:
            return [_chain_status(database, chain) for chain in stored_chains(database).all()]

    def chain_status(self, chain: str) -> ChainStatus:
        with self._reading() as database:
            return _chain_status(database, _find_chain(database, chain))

    def wait_chain(
        self, chain: str, *, timeout: float | None = None, progress: Callable[[ChainStatus], object] | None = None
    ) -> ChainStatus:
        """Return when the round under way has ended, however it went. Raises TimeoutError like `wait`."""
        chain = self.chain_status(chain).chain
        return _follow(lambda: self.chain_status(chain), ("running",), timeout, progress)

    def cancel_chain(self, chain: str) -> ChainStatus:
        """End a chain, its schedule, and its study under way."""
        chain = self.chain_status(chain).chain
        with self._acting() as coordinator:
            coordinator.cancel(chain)
        return self.chain_status(chain)

    @contextmanager
    def _reading(self) -> Iterator[Database]:
        with closing(self._folder.open_database()) as database:
            database.execute("BEGIN")  # one snapshot, which blocks no writer
            yield database

    @contextmanager
    def _acting(self) -> Iterator[ChainedRuns]:
        with self._folder.open_mailroom() as mail:
            yield ChainedRuns(mail)


def _follow(
    look: Callable[[], Snapshot],
    unfinished: tuple[str, ...],
    timeout: float | None,
    progress: Callable[[Snapshot], object] | None,
) -> Snapshot:
    began, last = time.monotonic(), None
    while True:
        now = look()
        if progress and now != last:
            progress(now)
        if now.state not in unfinished:
            return now
        if timeout is not None and time.monotonic() - began >= timeout:
            raise TimeoutError(f"Not finished after {timeout:g} s, and still under way: {now}")
        last = now
        time.sleep(_POLL_SECONDS)


def _silence(database: Database) -> Silence:
    return Silence(database, pinned(database).get("roster"))


def _find_run(database: Database, reference: str) -> CoordinatedRun:
    runs = stored_runs(database)
    if found := runs.get(reference):
        return found
    known = [(run.id, run.study.name) for run in runs.all()]
    found = runs.get(_choose(reference, known, "run", "kmrelay study list"))
    assert found
    return found


def _find_chain(database: Database, reference: str) -> Chain:
    chains = {chain.id: chain for chain in stored_chains(database).all()}
    return chains[
        _choose(reference, [(key, chain.name) for key, chain in chains.items()], "chain", "kmrelay chain list")
    ]


def _choose(reference: str, known: list[tuple[str, str]], noun: str, listing: str) -> str:
    if named := [key for key, name in known if name == reference]:
        return named[-1]
    start = reference.strip().lower()
    keys = [key for key, _ in known if len(start) >= 4 and key.startswith(start)]
    if len(keys) > 1:
        raise InputError(f"{reference!r} fits {len(keys)} {noun}s. Give more of the id.")
    if not keys:
        hint = suggestion(reference, (name for _, name in known))
        raise InputError(f"There is no {noun} {reference!r}.{hint} `{listing}` shows them.")
    return keys[0]


def _chain_status(database: Database, chain: Chain) -> ChainStatus:
    runs = stored_runs(database)
    steps = [(step, runs.get(step.run) if step.run else None) for step in stored_steps(database, chain).all()]
    return status.of_chain(chain, steps)
