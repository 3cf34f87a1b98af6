"""`health` and the metrics say what is true, both ways."""

import os
import re
import signal
import sqlite3
import time
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import pytest
import yaml

from deploy import trial
from deploy.private_broker import free_port
from kmrelay.daemon import health
from tests.support.live import LiveFederation, amqp_channel, scrape, until
from tests.support.parties import configure


def test_a_frozen_daemon_and_a_stuck_thread_are_reported_until_they_move(federation, cli):
    federation.start("north", "east").until_healthy()
    os.kill(federation.processes["north"].pid, signal.SIGSTOP)
    with closing(sqlite3.connect(federation.home / "east" / "state" / "state.sqlite3", isolation_level=None)) as store:
        store.execute("BEGIN IMMEDIATE")
        federation.until_problem("north", "it is frozen")
        federation.until_problem("east", "stuck in its job")
        assert "frozen" in cli("site", "health", "--dir", federation.home / "north", status=1).stdout
    os.kill(federation.processes["north"].pid, signal.SIGCONT)
    federation.until_healthy()


def test_a_daemon_whose_pump_dies_exits(federation):
    prelude = "import sys, kmrelay.site.site as site; site.Site.tick = lambda _: sys.exit('a panic')"
    assert federation.start("north", prelude=prelude).processes["north"].wait(120) == 1
    until(lambda: "pump died" in "".join(federation.logs["north"]), "the reason")


def test_an_alarm_shows_with_nothing_to_send_and_studies_resume_whatever_the_resend_delay(broker, tmp_path):
    with LiveFederation(tmp_path, broker, resend_seconds=3600) as federation:
        federation.start().until_healthy()
        broker.alarm(True)
        try:
            federation.until_problem("north", "short of memory or disk")
            run = federation.submit()
            federation.until_problem("hub", "short of memory or disk")
        finally:
            broker.alarm(False)
        federation.assert_undisturbed(run)
        federation.until_healthy()


def test_a_site_that_returns_is_sent_at_once_what_the_broker_lost(broker, tmp_path):
    with LiveFederation(tmp_path, broker, resend_seconds=3600) as federation:
        federation.assert_undisturbed(federation.start().submit())
        federation.kill("west")
        run, queue = federation.submit(), federation.topology.queue("west").name
        until(lambda: federation.client.status(run).unapproved == ("west",), "the other sites")
        with amqp_channel(broker.url) as channel:
            until(lambda: channel.queue_purge(queue).method.message_count, "the proposal")
        federation.start("west").client.wait(run, timeout=120)


def test_a_full_disk_is_a_problem_though_the_last_heartbeat_was_good(tmp_path, monkeypatch):
    health.write(tmp_path, health.Heartbeat(1, 1, time.time(), (), 0))
    monkeypatch.setattr(health.lock, "is_held", lambda _: True)
    assert health.read(tmp_path)[0] == []
    monkeypatch.setattr(health.shutil, "disk_usage", lambda _: SimpleNamespace(free=4096))
    assert "is full" in health.read(tmp_path)[0][0]


def test_a_clock_that_runs_ahead_is_named_by_its_peers(federation, cli):
    federation.start("west", prelude="import time; real = time.time; time.time = lambda: real() + 1200")
    federation.client.wait(federation.start("hub", "north", "east").submit(), timeout=120)
    until(lambda: "the clock of west was about 20 minutes ahead" in federation.warnings("hub"), "a warning")
    assert "north" not in federation.warnings("hub")
    assert "clock of west" in cli("check", "--dir", federation.home / "hub").stdout


@pytest.mark.parametrize("name", ["hub", "north"])
def test_metrics_follow_a_study_and_are_off_without_the_key(broker, tmp_path, name):
    port = free_port()
    with LiveFederation(tmp_path, broker, approve_all=False) as federation:
        federation.start("hub", "north").until_healthy()
        configure(tmp_path / name, metrics={"listen": f"127.0.0.1:{port}"})
        assert until(lambda: scrape(port).get("kmrelay_disk_free_bytes")) > 0
        assert scrape(port)["kmrelay_waiting_studies"] == 0
        federation.submit()
        contact = f"kmrelay_peer_last_contact_timestamp_seconds {'north' if name == 'hub' else 'hub'}"
        wanted = {"kmrelay_waiting_studies": 1, "kmrelay_outbox_envelopes": 2 * (name == "hub"), "kmrelay_healthy": 1}
        until(lambda: wanted.items() <= (now := scrape(port)).items() and contact in now, "the new figures")

        rules = yaml.safe_load((Path(trial.__file__).parent / "prometheus-alerts.yaml").read_text())
        used = {found for rule in rules["groups"][0]["rules"] for found in re.findall(r"kmrelay_\w+", rule["expr"])}
        only_later = {"kmrelay_certificate_expiry_timestamp_seconds"}  # test_hospital.py has a certificate
        assert used - {key.split()[0] for key in scrape(port)} == only_later

        configure(tmp_path / name, metrics={})
        until(lambda: not scrape(port), "the port to close")
