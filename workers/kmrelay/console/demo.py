"""A console to try: a synthetic federation in one process, with a study that waits at one of its hospitals."""

import os
import secrets
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from kmrelay.admin import enrolment, rosters
from kmrelay.console import accounts
from kmrelay.coordinator.runs import Runs
from kmrelay.daemon import health
from kmrelay.embedded.demo import write_inputs
from kmrelay.home import lock
from kmrelay.home.folder import Folder
from kmrelay.mail.in_process import InProcessQueue
from kmrelay.officer import decisions
from kmrelay.report.result import Result
from kmrelay.site.site import Site
from kmrelay.site.state import StandingRule
from kmrelay.transport.settings import Broker

OFFICER = "demo"

_COORDINATOR = "hub"
_NO_BROKER = Broker("amqp://127.0.0.1:1")  # a config needs one; nothing connects


@dataclass
class Demo:
    """`step` does what the daemons would. `folder` is the hospital whose officer is asked."""

    folder: Folder
    password: str
    _queue: InProcessQueue
    _coordinator: Runs
    _run: str
    _has_ended: bool = False

    def step(self, say: Callable[[str], None]) -> None:
        self._queue.drain()
        health.write(self.folder.state, health.Heartbeat(1, os.getpid(), time.time(), (), 0))
        if self._has_ended:
            return
        record, state = self._coordinator.results.get(self._run), self._coordinator.states.get(self._run)
        if record:
            say(f"\nThe study has finished. Its statistician would see:\n\n{Result(record).summary()}")
        elif state and state.reason:
            say(f"\nThe study has stopped. {state.reason}")
        self._has_ended = bool(record or (state and state.reason))


@contextmanager
def federation(home: Path) -> Iterator[Demo]:
    """The other hospitals have a standing rule, so the study waits for the first alone."""
    study = write_inputs(home, recommended=True)
    folders = {name: Folder(home / name) for name in (_COORDINATOR, *study.sites)}
    for name, folder in folders.items():
        data = home / f"{name}.csv" if name in study.sites else None
        enrolment.create(folder.path, name, "site" if data else "coordinator", _NO_BROKER, data, None)
    roster = rosters.build(home / "roster.toml", "demo", [folder.card_file for folder in folders.values()])
    for folder in folders.values():
        rosters.pin(folder, home / "roster.toml", roster.fingerprint)
    ours, password = folders[study.sites[0]], secrets.token_hex(6)
    with closing(ours.open_database()) as database:
        accounts.add(database, OFFICER, "officer", password, lambda *_: None)
    with lock.hold(ours.state, ""), ExitStack() as stack:
        mail = {name: stack.enter_context(folder.open_mailroom()) for name, folder in folders.items()}
        sites = [Site(mail[name], folders[name].config.policy, folders[name].datasets) for name in study.sites]
        sites[0].limits.adopt(sites[0].limits.configured)
        for site in sites[1:]:
            decisions.add_rule(site, StandingRule(id="all", who="the demo", why="a demo", coordinator=_COORDINATOR))
        coordinator = Runs(mail[_COORDINATOR])
        demo = Demo(ours, password, InProcessQueue([coordinator, *sites]), coordinator, coordinator.submit(study))
        demo.step(print)
        yield demo
