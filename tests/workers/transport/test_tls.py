"""The trial's broker: the keeper's files, and members that joined by request."""

import subprocess
import sys
from contextlib import closing

import pika
import pytest
from msgspec.structs import replace

from deploy import trial
from deploy.private_broker import free_port
from kmrelay import BrokerError
from kmrelay.admin import keeper
from kmrelay.admin.certificates import Authority
from kmrelay.admin.checkup import check_party
from kmrelay.files.settings import read_settings
from kmrelay.home.folder import Folder
from kmrelay.transport.link import Link
from kmrelay.transport.route import Route
from kmrelay.transport.session import parameters
from kmrelay.transport.topology import Topology
from kmrelay_protocol.roster import Roster
from tests.support.live import amqp_channel
from tests.support.parties import configure
from tests.support.tls import issue


@pytest.fixture(scope="module")
def home(needs_rabbitmq, tmp_path_factory):
    home, port = tmp_path_factory.mktemp("tls"), free_port()
    trial.prepare(home, f"amqps://localhost:{port}/kmrelay")
    authority = keeper.show(home / "keeper").authority
    issue(authority, home / "stranger", "stranger")
    issue(authority, home / "expired", "north", days=-1)
    issue(Authority.create("trial"), home / "forged", "north")
    with trial.tls_broker(home, port):
        yield home


def link(home, **changes):
    return Link(
        replace(Folder(home / "north").broker, **changes),
        Topology(read_settings(home / "keeper" / "roster.toml", Roster)),
    )


@pytest.mark.parametrize(
    "attempt",
    [
        lambda channel: channel.basic_get("kmrelay.trial.valley"),
        lambda channel: channel.basic_consume("kmrelay.trial.hub", print),
        lambda channel: channel.basic_get("kmrelay.trial:dead"),
        lambda channel: channel.queue_purge("kmrelay.trial.valley"),
        lambda channel: channel.queue_delete("kmrelay.trial.north"),
        lambda channel: channel.queue_bind("kmrelay.trial.north", "kmrelay.trial", "valley"),
        lambda channel: channel.queue_declare("mine"),
        lambda channel: channel.basic_publish("", "kmrelay.trial.valley", b""),
    ],
    ids=["get", "consume", "dead letters", "purge", "delete", "bind", "declare", "other exchange"],
)
def test_a_sites_credentials_reach_its_own_queue_and_nothing_else(home, attempt):
    with amqp_channel(parameters(route := Route(Folder(home / "north").broker), route.addresses[0])) as channel:
        channel.basic_get("kmrelay.trial.north")
        with pytest.raises(pika.exceptions.ChannelClosedByBroker, match="ACCESS_REFUSED"):
            attempt(channel)


@pytest.mark.parametrize("holder", ["stranger", "expired", "forged", None])
def test_broker_refuses_a_client_without_a_members_valid_certificate(home, holder):
    files = {f"{kind}_file": holder and str(home / holder / f"{kind}.pem") for kind in ("cert", "key")}
    with closing(link(home, **files)) as client, pytest.raises(BrokerError, match=r"login|cert_file"):
        client.keep_open()


def test_client_refuses_a_broker_from_another_authority(home):
    with pytest.raises(BrokerError, match="is not trusted"):
        link(home, ca_file=str(home / "forged" / "ca.pem")).keep_open()


def test_publisher_and_consumer_both_refuse_another_hosts_certificate(home):
    broker = Folder(home / "valley").config.broker
    files = {key: getattr(broker, key) for key in ("ca_file", "cert_file", "key_file")}
    configure(home / "valley", broker=files | {"url": broker.url.replace("localhost", "127.0.0.1")})
    command = [sys.executable, "-m", "kmrelay", "site", "serve", "--dir", home / "valley"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as daemon:
        lines = [daemon.stderr.readline() for _ in range(3)]
        daemon.terminate()
    mismatches = [line for line in lines if "mismatch" in line]
    assert sorted("celery" in line for line in mismatches) == [False, True]
    assert daemon.returncode == 0


def test_check_passes_and_names_a_certificate_that_has_expired(home):
    assert {finding.verdict for finding in check_party(Folder(home / "north"), None)} <= {"ok", "warning"}
    files = {f"{kind}_file": f"../expired/{kind}.pem" for kind in ("ca", "cert", "key")}
    configure(home / "lakeside", broker=files | {"url": Folder(home / "north").broker.url})
    [finding] = [finding for finding in check_party(Folder(home / "lakeside"), None) if finding.verdict == "fix"]
    assert "Have a new one issued" in finding.text
