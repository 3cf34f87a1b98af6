"""Prometheus metrics. They count studies and envelopes, and name parties; none is of patients."""

import time
from collections.abc import Callable, Iterator
from wsgiref.simple_server import WSGIServer

from prometheus_client import CollectorRegistry, start_http_server
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from kmrelay.daemon.health import Heartbeat, is_stale
from kmrelay.daemon.vitals import Vitals
from kmrelay_protocol.errors import InputError

Latest = Callable[[], tuple[Heartbeat, Vitals] | None]


class _Gauges(Collector):
    def __init__(self, latest: Latest) -> None:
        self._latest = latest

    def collect(self) -> Iterator[GaugeMetricFamily]:
        latest = self._latest()
        healthy = latest is not None and not latest[0].problems and not is_stale(latest[0])
        yield _gauge("healthy", "1 if `health` would exit with 0.", healthy)
        if latest is None:
            return
        heartbeat, vitals = latest
        yield _gauge("warnings", "Warnings that `health` would print.", len(heartbeat.warnings))
        yield _gauge("waiting_studies", "Studies that have yet to be approved or accepted.", vitals.studies["waiting"])
        yield _gauge("held_studies", "Studies whose statistics wait for an officer's release.", vitals.studies["held"])
        yield _gauge("running_studies", "Other studies under way.", vitals.studies["running"])
        yield _gauge("unavailable_datasets", "Datasets that a study waits for.", len(vitals.unavailable))
        yield _gauge("outbox_envelopes", "Envelopes that are not acknowledged yet.", vitals.outbox)
        oldest = time.time() - vitals.oldest_queued if vitals.oldest_queued else 0
        yield _gauge("outbox_oldest_seconds", "The age of the oldest of them.", oldest)
        yield _gauge("undelivered_notices", "Notices that a channel has yet to take.", vitals.notices)
        yield _gauge("disk_free_bytes", "Free space for the state folder.", vitals.free_bytes)
        if expires := vitals.certificate_expires:
            yield _gauge("certificate_expiry_timestamp_seconds", "The client certificate's end.", expires.timestamp())
        heard = {peer.name: peer.heard for peer in vitals.peers}
        yield _per_peer("peer_last_contact_timestamp_seconds", "When an envelope from it was last taken.", heard)
        leads = {peer.name: peer.clock_lead for peer in vitals.peers if peer.clock_lead is not None}
        yield _per_peer("peer_clock_lead_seconds", "The least by which its clock was then ahead, or behind.", leads)


def _gauge(name: str, meaning: str, value: float) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"kmrelay_{name}", meaning, value=value)


def _per_peer(name: str, meaning: str, values: dict[str, float]) -> GaugeMetricFamily:
    family = GaugeMetricFamily(f"kmrelay_{name}", meaning, labels=["peer"])
    for peer, value in values.items():
        family.add_metric([peer], value)
    return family


def serve_metrics(host: str, port: int, latest: Latest) -> WSGIServer:
    registry = CollectorRegistry()
    registry.register(_Gauges(latest))
    try:
        return start_http_server(port, host, registry)[0]
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", "that is no host name")
        raise InputError(f"Cannot serve metrics on {host}, port {port}: {cause}. Change [metrics] listen.") from None
