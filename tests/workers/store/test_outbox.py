import time

import pytest

from kmrelay_protocol.errors import BrokerError
from kmrelay_protocol.parsing import parse_study
from tests.support.synthetic import study_settings


def test_repeats_the_same_bytes_ever_more_rarely_and_logs_each_before_it_leaves(parties, monkeypatch):
    hub, start, published = parties.coordinator, time.time(), []
    hub.submit(parse_study(study_settings(sites=["north"])))

    def publish(recipient, data):
        assert sum(entry.event in ("sent", "resent") for entry in parties.entries("hub")) == len(published) + 1
        published.append((round((time.time() - start) / 60), data))

    for minute in range(16):
        monkeypatch.setattr(time, "time", lambda minute=minute: start + 60.01 * minute)
        hub.mail.outbox.flush(publish)

    assert [minute for minute, _ in published] == [0, 1, 3, 7, 15]
    assert len({data for _, data in published}) == 1


def test_a_recipient_that_cannot_be_reached_holds_up_no_other(parties):
    hub, reached = parties.coordinator, []
    hub.submit(parse_study(study_settings()))

    def publish(recipient, data):
        if recipient == "north":
            raise BrokerError("no queue")
        reached.append(recipient)

    with pytest.raises(BrokerError):
        hub.mail.outbox.flush(publish)
    hub.mail.outbox.flush(publish)
    assert reached == ["east", "west"]
    assert len(hub.mail.outbox) == 3


def test_is_empty_once_every_envelope_is_acknowledged(parties):
    parties.submit()
    assert [len(party.mail.outbox) for party in parties.queue.parties.values()] == [0] * 4
