"""The broker keeps a message until its recipient has stored it."""

import time
from contextlib import closing

from kmrelay.home.folder import Folder
from kmrelay.transport.link import Link
from kmrelay.transport.settings import Broker
from tests.support.live import LiveFederation, amqp_channel, until
from tests.support.parties import COORDINATOR


def propose_once(federation):
    """The coordinator's daemon is not running, so no repeat can make up for a lost message."""
    run = federation.submit()
    with (
        Folder(federation.home / COORDINATOR).open_mailroom() as mail,
        closing(Link(Broker(federation.broker.url), federation.topology)) as link,
    ):
        link.keep_open()
        mail.outbox.flush(link.publish)
    return run


def test_a_message_survives_a_kill_between_its_delivery_and_its_commit(broker, tmp_path):
    with LiveFederation(tmp_path, broker, resend_seconds=3600) as federation, amqp_channel(broker.url) as channel:

        def queue():
            return channel.queue_declare(federation.topology.queue("east").name, passive=True).method

        def times_received(run):
            return sum(entry.event == "received" for entry in federation.entries("east", run))

        federation.start("east").until_healthy()
        with closing(Folder(tmp_path / "east").open_database()) as database, database.transaction():
            interrupted = propose_once(federation)  # the daemon takes it, and waits for the store that we hold
            until(lambda: queue().message_count == 0, "the delivery")
            time.sleep(1.5)  # for an early acknowledgement, if there were one, to reach the broker
            federation.kill("east")
        until(lambda: queue().consumer_count == 0, "the broker to notice")
        assert times_received(interrupted) == 0

        behind_it = propose_once(federation)
        federation.start("east")
        until(lambda: times_received(behind_it), "the next message")

        assert times_received(interrupted) == 1
