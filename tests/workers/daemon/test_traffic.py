"""What crosses the broker is what the logs say, and nothing foreign gets anywhere."""

import json
import pickle
import signal
import zlib
from collections import Counter

import msgpack
import pytest
from pika import BasicProperties

from kmrelay.transport import task_body
from kmrelay_protocol.envelope import sha256
from kmrelay_protocol.limits import MAX_ENVELOPE_BYTES
from tests.support.live import LiveFederation, amqp_channel, until
from tests.support.wiretap import Wiretap

MARKER = "MARKER-7731"


def test_all_traffic_matches_the_logs_one_to_one_and_holds_no_patient_value(broker, tmp_path, cli):
    with LiveFederation(tmp_path, broker) as federation, amqp_channel(broker.url) as channel:
        tap = Wiretap(channel, federation)
        federation.start()
        runs = [federation.submit(method=method) for method in ("spline", "masked", "paper")]
        federation.assert_undisturbed(*runs)
        with (tmp_path / "east" / "patients.csv").open("a") as file:
            file.write(f"12,1,{MARKER},61,F\n")
        failed = federation.submit()
        until(lambda: federation.client.status(failed).state == "failed")
        federation.until_quiet()
        assert MARKER in cli("site", "runs", "--dir", tmp_path / "east").stdout
        assert [federation.kill(name, signal.SIGTERM) for name in federation.names] == [0] * 4
        traffic = tap.take()

    on_the_wire = Counter((recipient, sha256(task_body.unwrap(body))) for recipient, _, body in traffic)
    entries = [entry for name in federation.names for entry in federation.entries(name)]
    assert on_the_wire == Counter((entry.peer, entry.sha256) for entry in entries if entry.event in ("sent", "resent"))
    assert set(on_the_wire) == {
        (entry.party, entry.sha256) for entry in entries if entry.event in ("received", "refused")
    }
    assert {tuple(properties.headers) for _, properties, _ in traffic} == {("task", "id")}
    assert federation.verify_logs().sound
    for name in federation.names:
        assert MARKER not in (tmp_path / f"{name}.jsonl").read_text() + json.dumps(federation.events(name))
        assert federation.events(name)[-1]["event"] == "shut down"
    assert not any(MARKER.encode() in body for _, _, body in traffic)


def foreign_messages(trap):
    """Each would crash, block or steer a stock Celery worker."""
    callback = {"task": "x", "args": [], "kwargs": {}, "options": {"exchange": "", "routing_key": trap, "queue": trap}}
    task = {"task": task_body.TASK, "id": "1"}

    def message(body, headers=task, content_type=task_body.CONTENT_TYPE, **properties):
        body = body if isinstance(body, bytes) else msgpack.packb(body)
        return body, BasicProperties(content_type=content_type, headers=headers, **properties)

    return [
        message(b"", None, None),
        message(b"hello", None, "text/plain"),
        message([[b"no id"], {}, {}], {"task": task_body.TASK}),
        message({"not": "a list"}),
        message(7),
        message([["text"], {}, {}]),
        message([[b"a", b"b"], {"c": 1}, {}]),
        message([[b"eta"], {}, {}], task | {"eta": "2999-01-01T00:00:00+00:00"}),
        message([[b"bad eta"], {}, {}], task | {"eta": "soon", "expires": [], "timelimit": 5}),
        message([[callback, [[1]]], {}, {}], {"task": "celery.starmap", "id": "2"}),
        *(message([[b"x"], {}, {key: [callback]}], reply_to=trap) for key in ("callbacks", "errbacks", "chain")),
        message(zlib.compress(bytes(2**27), 1), task | {"compression": "application/x-gzip"}),
        message(pickle.dumps(((), {}, {})), content_type="application/x-python-serialize"),
        message(b'{"task": "celery.ping", "id": "3"}', None, "application/json"),
        message(b"odd type", content_type=b"\xff\xfe"),
        message(b"odd header", {b"\xff": b"\xfe"}),
        message(b"\xff odd encoding", content_encoding="no-such-codec"),
        message(b"\x91" * 100_000),
        message([[bytes(MAX_ENVELOPE_BYTES + 1)], {}, {}]),
    ]


@pytest.mark.parametrize("victim", ["east", "hub"])
def test_foreign_messages_are_logged_and_neither_crash_nor_block_nor_steer(broker, tmp_path, victim):
    with LiveFederation(tmp_path, broker) as federation, amqp_channel(broker.url) as channel:
        trap = channel.queue_declare("", exclusive=True).method.queue
        messages = foreign_messages(trap)
        for body, properties in messages:
            channel.basic_publish(federation.topology.exchange, victim, body, properties)
        channel.basic_publish(
            federation.topology.exchange, b"\xff", b"odd key", BasicProperties(headers={"CC": [victim]})
        )

        federation.assert_undisturbed(federation.start().submit())

        refused = [entry for entry in federation.entries(victim) if entry.event == "refused" and not entry.peer]
        assert len(refused) == len(messages) + 1
        assert {entry.code for entry in refused} == {"foreign", "malformed", "too-large"}
        assert all(process.poll() is None for process in federation.processes.values())
        assert [event["event"] for event in federation.events(victim) if event["level"] in ("error", "critical")] == []
        for queue in (trap, federation.topology.dead_letters):
            assert channel.queue_declare(queue, passive=True).method.message_count == 0
