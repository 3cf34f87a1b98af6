"""Seeded random faults against real daemons and a private RabbitMQ, with studies in flight throughout. Linux.

The seed fixes the faults and their order; where each lands in a study depends on timing.
"""

import argparse
import os
import random
import resource
import signal
import tempfile
import time
from collections import Counter
from contextlib import closing
from itertools import cycle
from pathlib import Path

from deploy.private_broker import PrivateBroker
from kmrelay.home.folder import Folder
from tests.support.live import LiveFederation, amqp_channel, until
from tests.support.parties import allow_all

_IN_FLIGHT = 3
_ESTIMATED = {"propensity": {"variance": "estimated"}}
_STUDIES = (
    {"method": "spline"},
    {"method": "masked", "min_cell": 5, **_ESTIMATED},
    {"method": "paper"},
    {"method": "spline", **_ESTIMATED, "subgroups": {"categorical": {"sex": ["F", "M"]}}},
    {"method": "masked", "propensity": {"site_effects": True}},
)


def kill_daemon(federation: LiveFederation, name: str, chance: random.Random) -> None:
    federation.kill(name)
    federation.start(name)


def restart_daemon(federation: LiveFederation, name: str, chance: random.Random) -> None:
    federation.kill(name, signal.SIGTERM)
    federation.start(name)


def fail_disk_writes(federation: LiveFederation, name: str, chance: random.Random) -> None:
    pid = federation.processes[name].pid
    limits = resource.prlimit(pid, resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))
    time.sleep(chance.uniform(0.2, 1.5))
    resource.prlimit(pid, resource.RLIMIT_FSIZE, limits)


def _take_queued(federation: LiveFederation, name: str, channel) -> list:
    """Freeze a daemon for a moment, and take what queues up for it."""
    pid, taken = federation.processes[name].pid, []
    os.kill(pid, signal.SIGSTOP)
    time.sleep(0.5)
    while (message := channel.basic_get(federation.topology.queue(name).name, auto_ack=True))[0]:
        taken.append(message)
    os.kill(pid, signal.SIGCONT)
    return taken


def lose_messages(federation: LiveFederation, name: str, chance: random.Random) -> None:
    with amqp_channel(federation.broker.url) as channel:
        _take_queued(federation, name, channel)


def duplicate_and_reorder(federation: LiveFederation, name: str, chance: random.Random) -> None:
    with amqp_channel(federation.broker.url) as channel:
        for _, properties, body in 2 * _take_queued(federation, name, channel)[::-1]:
            channel.basic_publish(federation.topology.exchange, name, body, properties)


def send_junk(federation: LiveFederation, name: str, chance: random.Random) -> None:
    with amqp_channel(federation.broker.url) as channel:
        for _ in range(10):
            channel.basic_publish(federation.topology.exchange, name, chance.randbytes(chance.randrange(2000)))


def freeze_daemon(federation: LiveFederation, name: str, chance: random.Random) -> None:
    os.kill(federation.processes[name].pid, signal.SIGSTOP)
    time.sleep(chance.uniform(0.5, 3))
    os.kill(federation.processes[name].pid, signal.SIGCONT)


def hold_store(federation: LiveFederation, name: str, chance: random.Random) -> None:
    with closing(Folder(federation.home / name).open_database()) as database, database.transaction():
        time.sleep(chance.uniform(0.5, 3))


def break_config(federation: LiveFederation, name: str, chance: random.Random) -> None:
    file = federation.home / name / "config.toml"
    whole = file.read_bytes()
    file.write_bytes(whole + b"[policy\n")
    time.sleep(chance.uniform(0.5, 2))
    file.write_bytes(whole)


def take_source_away(federation: LiveFederation, name: str, chance: random.Random) -> None:
    file = federation.home / chance.choice(list(federation.data)) / "patients.csv"
    away = file.rename(file.with_suffix(".away"))
    federation.submit()
    time.sleep(chance.uniform(1, 3))
    away.rename(file)


def raise_alarm(federation: LiveFederation, name: str, chance: random.Random) -> None:
    federation.broker.alarm(True)
    time.sleep(chance.uniform(1, 4))
    federation.broker.alarm(False)


def kill_broker(federation: LiveFederation, name: str, chance: random.Random) -> None:
    federation.broker.kill()
    federation.broker.start()


_WEIGHTS = {
    kill_daemon: 40,
    restart_daemon: 8,
    fail_disk_writes: 15,
    lose_messages: 14,
    duplicate_and_reorder: 14,
    send_junk: 6,
    freeze_daemon: 8,
    hold_store: 8,
    break_config: 8,
    take_source_away: 8,
    raise_alarm: 3,
    kill_broker: 3,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    chance, began = random.Random(options.seed), time.monotonic()
    faults = chance.choices(list(_WEIGHTS), list(_WEIGHTS.values()), k=options.faults)
    with (
        tempfile.TemporaryDirectory() as scratch,
        PrivateBroker(Path(scratch, "broker")) as broker,
        LiveFederation(Path(scratch), broker) as federation,
    ):
        studies = cycle(_STUDIES)
        for site in federation.data:
            allow_all(federation.home / site, filters=True)
        federation.start()
        for fault in faults:
            victim = chance.choice(federation.names)
            until(lambda victim=victim: not federation.problems(victim), f"{victim} to recover")
            while sum(run.state in ("waiting", "running") for run in federation.client.runs()) < _IN_FLIGHT:
                federation.submit(**next(studies))
            time.sleep(chance.uniform(0, 0.4))
            fault(federation, victim, chance)
        runs = [status.run for status in federation.client.runs()]
        federation.assert_undisturbed(*runs)
        events = Counter(entry.event for name in federation.names for entry in federation.entries(name))
    for fault, count in Counter(faults).most_common():
        print(f"{count:4} {fault.__name__.replace('_', ' ')}")
    print(
        f"{len(runs)} studies in {time.monotonic() - began:.0f} s. All equal an undisturbed run, and all logs verify."
    )
    print(", ".join(f"{events[event]:,} {event}" for event in ("sent", "resent", "refused")))


if __name__ == "__main__":
    main()
