"""The publisher against a real broker that has an alarm, freezes, or is one of several."""

import os
import signal
import time
from contextlib import closing

import pika
import pytest

from deploy.private_broker import free_port
from kmrelay import BrokerError
from kmrelay.transport import link as link_module
from kmrelay.transport import session
from kmrelay.transport.link import Link, UndeliveredError
from kmrelay.transport.settings import Broker
from kmrelay.transport.topology import Topology
from kmrelay_protocol.keys import SecretKeys
from kmrelay_protocol.roster import Member, Roster
from tests.support.live import amqp_channel, until


@pytest.fixture
def topology():
    return Topology(Roster(1, f"test-{os.urandom(6).hex()}", (Member("north", "site", (SecretKeys().public,)),)))


@pytest.fixture
def link(broker, topology):
    with closing(Link(Broker(broker.url), topology)) as link:
        link.keep_open()
        link.declare()
        yield link


def trouble(link):
    try:
        link.watch()
    except BrokerError as error:
        return str(error)
    return None


def test_an_idle_link_sees_an_alarm_and_its_end_and_queues_nothing(broker, link, topology, monkeypatch):
    monkeypatch.setattr(link_module, "_SOUNDING_SECONDS", 0.1)
    with amqp_channel(broker.url) as channel:
        tap = channel.queue_declare("", exclusive=True).method.queue
        channel.queue_bind(tap, topology.exchange, "")
        assert [link.watch(), link.watch()] == [True, False]
        broker.alarm(True)
        try:
            assert "short of memory or disk" in until(lambda: trouble(link))
            with closing(Link(Broker(broker.url), topology)) as newcomer:
                assert "short of memory or disk" in trouble(newcomer)
        finally:
            broker.alarm(False)

        def came_back():
            try:
                return [link.watch()]
            except BrokerError:
                return None

        assert until(came_back) == [True]
        link.publish("north", b"after")
        assert channel.queue_declare(tap, passive=True).method.message_count == 0
    assert link.probe("north") == (1, 0)


def test_a_confirm_that_does_not_come_is_given_up(broker, link, monkeypatch):
    node = int((broker.home / "pid").read_text())
    with monkeypatch.context() as patch:
        patch.setattr(session, "ANSWER_SECONDS", 0.3)
        os.kill(node, signal.SIGSTOP)
        try:
            time.sleep(0.2)
            with pytest.raises(BrokerError, match="stopped answering"):
                link.publish("north", b"unconfirmed")
        finally:
            os.kill(node, signal.SIGCONT)
    assert link.watch()
    link.publish("north", b"confirmed")


def test_a_message_for_nobody_is_reported_and_the_next_one_goes(link):
    with pytest.raises(UndeliveredError, match="no queue for south"):
        link.publish("south", b"lost")
    link.publish("north", b"found")
    assert link.probe("north") == (1, 0)


def test_takes_the_first_node_that_answers_and_names_all_when_none_does(broker, topology):
    dead = [f"amqp://127.0.0.1:{free_port()}" for _ in range(2)]
    with closing(Link(Broker((dead[0], broker.url, dead[1])), topology)) as link:
        link.keep_open()
        assert link.address.port == broker.port
        link.reconfigure(Broker(tuple(dead)))
        assert all(url.removeprefix("amqp://") in trouble(link) for url in dead)


def test_a_broker_that_will_not_describe_a_queue_is_no_fault(link, monkeypatch):
    def refuse(*_, **__):
        raise pika.exceptions.ChannelClosedByBroker(403, "ACCESS_REFUSED")

    monkeypatch.setattr(pika.channel.Channel, "queue_declare", refuse)
    assert link.probe("north") is None
