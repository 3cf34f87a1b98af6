"""A federation of real daemon processes on a private broker."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
import warnings
from collections import Counter
from contextlib import closing, contextmanager, suppress
from http.client import HTTPConnection
from pathlib import Path

import pika
from prometheus_client.parser import text_string_to_metric_families

import kmrelay
from kmrelay.audit.verification import verify_logs
from kmrelay.daemon import health
from kmrelay.home.folder import Folder
from kmrelay.store.audit_log import read_records
from kmrelay.transport.link import Link
from kmrelay.transport.settings import Broker
from kmrelay.transport.topology import Topology
from tests.support.parties import COORDINATOR, create_parties
from tests.support.synthetic import site_data, study_settings

PATIENCE = 180
_NUMBERS = ("arms", "passes", "dropped", "warnings", "propensity", "unweighted", "weighted")


def until(condition, what="the condition"):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return found


@contextmanager
def amqp_channel(url):
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        connection = pika.BlockingConnection(pika.URLParameters(url) if isinstance(url, str) else url)
    try:
        channel = connection.channel()
        channel.confirm_delivery()
        yield channel
    finally:
        with suppress(pika.exceptions.AMQPError):
            connection.close()


class LiveFederation:
    def __init__(self, home, broker, data=None, resend_seconds=1, approve_all=True):
        """Without a `broker`, the parties in `home` have joined a federation already."""
        self.home, self.broker, self.data = home, broker, data or site_data()
        if broker:
            create_parties(home, self.data, broker.url, resend_seconds, approve_all)
        self.roster = Folder(home / COORDINATOR).read_roster()
        self.topology, self.names = Topology(self.roster), (COORDINATOR, *self.data)
        self.client = kmrelay.Coordinator(home / COORDINATOR)
        self.processes, self.logs = {}, {name: [] for name in self.names}
        if broker:
            self.declare()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for name in list(self.processes):
            self.kill(name)

    def declare(self):
        with closing(Link(Broker(self.broker.url), self.topology)) as link:
            link.keep_open()
            link.declare()

    def start(self, *names, mortal=False, prelude=None):
        """A `prelude` is Python that runs in the daemon's process first."""
        for name in names or self.names:
            assert name not in self.processes
            role, folder = "coordinator" if name == COORDINATOR else "site", str(self.home / name)
            program = ["-c", f"{prelude}\nimport kmrelay.cli.main as cli; cli.main()"] if prelude else ["-m", "kmrelay"]
            command = ["-m", "tests.support.mortal_daemon", role] if mortal else [*program, role, "serve", "--dir"]
            process = self.processes[name] = subprocess.Popen(
                [sys.executable, *command, folder],
                cwd=Path(__file__).parents[2],
                env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
                stderr=subprocess.PIPE,
                text=True,
                process_group=0,
            )
            threading.Thread(target=self._collect, args=(name, process.stderr), daemon=True).start()
        return self

    def _collect(self, name, stream):
        with stream:
            for line in stream:
                self.logs[name].append(line)

    def kill(self, name, number=signal.SIGKILL):
        process = self.processes.pop(name)
        with suppress(ProcessLookupError):
            os.killpg(process.pid, number)
        return process.wait(PATIENCE)

    def events(self, name):
        return [json.loads(line) for line in self.logs[name]]

    def problems(self, name):
        return health.read(self.home / name / "state")[0]

    def warnings(self, name):
        heartbeat = health.latest(self.home / name / "state")
        return " ".join(heartbeat.warnings if heartbeat else ())

    def until_problem(self, name, text):
        until(lambda: text in " ".join(self.problems(name)), f"`health` to say {text!r}")

    def until_healthy(self):
        until(lambda: not any(map(self.problems, self.processes)), "healthy daemons")

    def submit(self, **changes):
        return self.client.submit(study_settings(sites=list(self.data), **changes))

    def entries(self, name, run=None):
        with closing(Folder(self.home / name).open_database()) as database:
            return [record.entry for record in read_records(database, run)]

    def until_quiet(self):
        def snapshot():
            query = "SELECT (SELECT count(*) FROM outbox), (SELECT max(seq) FROM audit)"
            for name in self.names:
                with closing(Folder(self.home / name).open_database()) as database:
                    yield database.execute(query)[0]

        until(
            lambda: (now := list(snapshot())) == list(snapshot()) and not any(row[0] for row in now), "empty outboxes"
        )

    def verify_logs(self):
        paths = [self.home / f"{name}.jsonl" for name in self.names]
        for name, path in zip(self.names, paths, strict=True):
            with Folder(self.home / name).open_mailroom() as mail, path.open("wb") as file:
                mail.log.export(file)
        return verify_logs(self.roster, paths)

    def assert_undisturbed(self, *runs):
        """The same numbers as without faults, every patient and every step once, and logs that verify."""
        expected = {}
        for run in runs:
            got = self.client.wait(run, timeout=PATIENCE).to_dict()
            if got["digest"] not in expected:
                expected[got["digest"]] = kmrelay.run(got["definition"], self.data).to_dict()
            assert {key: got[key] for key in _NUMBERS} == {key: expected[got["digest"]][key] for key in _NUMBERS}
            assert sum(arm["n"] for arm in got["arms"]) == sum(map(len, self.data.values()))
        self.until_quiet()
        for name in self.names:
            sent = (entry.envelope.header for entry in self.entries(name) if entry.event == "sent")
            relays = Counter((header.run, header.pass_number) for header in sent if header.kind == "relay")
            assert set(relays.values()) == {1}
        verdict = self.verify_logs()
        assert verdict.sound, verdict
        assert not verdict.unmatched, verdict


def scrape(port):
    """A daemon's metrics, by name and label. Empty if nothing listens."""
    with closing(HTTPConnection("127.0.0.1", port, timeout=10)) as connection:
        try:
            connection.request("GET", "/metrics")
            answer = connection.getresponse().read().decode()
        except ConnectionError:
            return {}
    families = text_string_to_metric_families(answer)
    return {" ".join([each.name, *each.labels.values()]): each.value for family in families for each in family.samples}
