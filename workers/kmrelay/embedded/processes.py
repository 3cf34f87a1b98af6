"""Run an embedded federation over RabbitMQ: a Celery worker process per party, on queues that last for one run."""

import os
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import msgspec

from kmrelay.daemon import health
from kmrelay.embedded import worker
from kmrelay.embedded.federation import Federation
from kmrelay.mail.mailroom import Mailroom
from kmrelay.transport.link import Link
from kmrelay.transport.settings import Broker
from kmrelay.transport.topology import Topology
from kmrelay_protocol import keys
from kmrelay_protocol.errors import BrokerError, StudyError
from kmrelay_protocol.rules import ENDED

_Process = subprocess.Popen[bytes]
_POLL_SECONDS = 0.05
_PATIENCE_SECONDS = 120


def run_on_broker(federation: Federation, run_id: str, sources: Mapping[str, Any], url: str) -> None:
    broker, run = Broker(url), federation.coordinator.states.get(run_id)
    assert run
    for name, site in federation.sites.items():
        if not isinstance(sources[name], Path):
            cohort = site.datasets[run.study.dataset](run.study)
            worker.given_cohorts(site.mail.database.path).pin(worker.GIVEN, cohort)
    with _queues(broker, Topology(federation.coordinator.mail.identity.roster)) as link, _reaping() as processes:
        for party in federation.parties:
            identity, source = party.mail.identity, sources.get(party.name)
            orders = worker.Orders(
                name=party.name,
                keys=keys.export_keys(list(identity.secrets), None),
                roster=identity.roster,
                store=str(party.mail.database.path),
                broker=broker,
                dataset=run.study.dataset,
                policy=getattr(party, "policy", None),
                file=str(source) if isinstance(source, Path) else None,
            )
            processes[party.name] = _start(orders)
            link.keep_open()
        _wait(federation, run_id, processes, link)


@contextmanager
def _queues(broker: Broker, topology: Topology) -> Iterator[Link]:
    with closing(Link(broker, topology)) as link:
        link.keep_open()
        try:
            link.declare()
            yield link
        finally:
            with suppress(BrokerError):
                link.keep_open()
                link.delete()


@contextmanager
def _reaping() -> Iterator[dict[str, _Process]]:
    processes: dict[str, _Process] = {}
    try:
        yield processes
    finally:
        with ExitStack() as stack:
            for process in processes.values():
                stack.enter_context(process)
                process.kill()  # its store is consistent at every instant, and it has nothing more to do


def _start(orders: worker.Orders) -> _Process:
    with Path(orders.store).with_name("log").open("wb") as log:
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", worker.__name__],
            stdin=subprocess.PIPE,
            stdout=log,
            stderr=log,
            bufsize=0,
            env={"OPENBLAS_NUM_THREADS": "1", **os.environ},
        )
    assert process.stdin
    with suppress(BrokenPipeError):  # `_wait` reports a process that died
        process.stdin.write(msgspec.json.encode(orders) + b"\n")
    return process


def _wait(federation: Federation, run_id: str, processes: Mapping[str, _Process], link: Link) -> None:
    """Until the run has ended and every envelope is acknowledged, so that the exported logs match one to one."""
    mailrooms = [party.mail for party in federation.parties]
    well = time.monotonic()
    while True:
        heads = [mail.log.head for mail in mailrooms]
        run = federation.coordinator.states.get(run_id)
        quiet = run and run.phase in ENDED and not any(len(mail.outbox) for mail in mailrooms)
        if quiet and heads == [mail.log.head for mail in mailrooms]:
            return
        for name, process in processes.items():
            if process.poll() is not None:
                raise StudyError(f"The worker of {name} ended with status {process.returncode}. Is memory short?")
        if not (problems := _problems(mailrooms)):
            well = time.monotonic()
        elif time.monotonic() - well > _PATIENCE_SECONDS:
            raise BrokerError(problems[0])
        link.keep_open()
        time.sleep(_POLL_SECONDS * (1 + len(mailrooms) / 4))


def _problems(mailrooms: list[Mailroom]) -> list[str]:
    beats = ((mail.identity.name, health.latest(mail.database.path.parent)) for mail in mailrooms)
    return [f"The worker of {name}: {problem}" for name, beat in beats if beat for problem in beat.problems]
