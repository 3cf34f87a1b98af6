"""Faults of the broker, the disk and the administrator. Each test runs a study by every method at once."""

import random
import resource
import signal

import pytest

from tests.support.live import amqp_channel, until
from tests.support.wiretap import Wiretap

METHODS = ("spline", "masked", "paper")


def submit_all(federation):
    return [federation.submit(method=method) for method in METHODS]


def stall_at_east(federation):
    """Bring every study to the point where its first relay waits in the queue of east, whose daemon is down."""
    runs = submit_all(federation)
    federation.start("hub", "east", "west")
    until(lambda: all(federation.client.status(run).unapproved == ("north",) for run in runs), "approvals")
    assert federation.kill("east", signal.SIGTERM) == 0
    federation.start("north")
    until(lambda: all(federation.client.status(run).holder == "east" for run in runs), "relays at east")
    return runs


def test_broker_killed_mid_study(federation):
    runs = stall_at_east(federation)
    federation.broker.kill()
    try:
        federation.start("east")
        until(lambda: "does not answer" in " ".join(federation.problems("north")), "a health warning")
    finally:
        federation.broker.start()

    federation.assert_undisturbed(*runs)
    federation.until_healthy()


def test_broker_that_lost_its_queues_and_their_messages(federation):
    runs = stall_at_east(federation)
    federation.kill("north")
    with amqp_channel(federation.broker.url) as channel:
        for name in federation.names:
            channel.queue_delete(federation.topology.queue(name).name)
    federation.start("north", "east")
    until(lambda: any(event["event"] == "undelivered" for event in federation.events("north")), "a failed publish")
    federation.declare()

    federation.assert_undisturbed(*runs)
    assert all(any(entry.event == "resent" for entry in federation.entries("north", run)) for run in runs)


def test_duplicated_reordered_and_dropped_delivery(federation):
    chance, held = random.Random(4), []
    with amqp_channel(federation.broker.url) as channel:
        tap = Wiretap(channel, federation, intercept=True)
        runs = submit_all(federation.start())

        def meddle():
            held.extend(message for message in tap.take() for _ in range(chance.choice([0, 1, 1, 2, 2, 2, 2, 3])))
            chance.shuffle(held)
            for _ in range((len(held) + 1) // 2):
                tap.deliver(*held.pop())
            return all(federation.client.status(run).state == "done" for run in runs)

        until(meddle, "the results")
        federation.declare()

    federation.assert_undisturbed(*runs)
    assert all(any(entry.code == "replay" for entry in federation.entries(name)) for name in federation.names)


def test_site_that_starts_late(federation):
    runs = submit_all(federation.start("hub", "north", "east"))
    until(lambda: all(federation.client.status(run).unapproved == ("west",) for run in runs), "approvals")
    assert federation.client.status(runs[0]).unreached == ("west",)
    assert not any(entry.envelope.header.kind == "relay" for entry in federation.entries("north") if entry.envelope)

    federation.start("west").assert_undisturbed(*runs)


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="Only Linux can make another process's writes fail.")
@pytest.mark.parametrize("victim", ["west", "hub"])
def test_failed_disk_writes(federation, victim):
    runs = stall_at_east(federation)
    pid = federation.processes[victim].pid
    limits = resource.prlimit(pid, resource.RLIMIT_FSIZE)
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (0, limits[1]))
    federation.start("east")
    until(lambda: any(event.get("job") == "receive" for event in federation.events(victim)), "a failed write")
    assert "cannot be written" in next(event for event in federation.events(victim) if "job" in event)["detail"]
    assert all(federation.client.status(run).state == "running" for run in runs)
    resource.prlimit(pid, resource.RLIMIT_FSIZE, limits)

    federation.assert_undisturbed(*runs)
    federation.until_healthy()


def test_second_daemon_on_a_state_folder_is_refused(federation, cli):
    federation.start().until_healthy()
    runs = submit_all(federation)
    for role, name in (("site", "east"), ("coordinator", "hub")):
        assert "already running" in cli(role, "serve", "--dir", federation.home / name, status=2).stderr
    federation.assert_undisturbed(*runs)


def test_offline_site_is_named_when_the_deadline_passes(federation):
    federation.start("hub", "north", "east").until_healthy()
    run = federation.submit(deadline_hours=6 / 3600)
    until(lambda: federation.client.status(run).state == "failed", "the deadline")
    assert "west" in federation.client.status(run).reason
    assert "north" not in federation.client.status(run).reason
