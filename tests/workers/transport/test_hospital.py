"""Members that joined by request, behind a real proxy, through renewals, and on a cluster that loses a node."""

import shutil
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import pytest
from cryptography import x509
from msgspec import to_builtins

from deploy import trial
from deploy.private_broker import free_port
from kmrelay.admin import certificates, keeper
from kmrelay.admin.certificates import Authority
from kmrelay.admin.checkup import check_party
from kmrelay.home.folder import Folder
from tests.support.availability import unavailable
from tests.support.live import LiveFederation, scrape, until
from tests.support.parties import configure
from tests.support.tls import federate, welcome_all


def reroute(folder, **changes):
    settings = to_builtins(Folder(folder).config.broker) | changes
    configure(folder, broker={key: value for key, value in settings.items() if value})


def broker_finding(folder):
    return next(finding for finding in check_party(Folder(folder), None) if finding.subject == "broker")


@contextmanager
def tinyproxy(home, allowed_port):
    program, port = shutil.which("tinyproxy"), free_port()
    if program is None:
        unavailable("tinyproxy is missing. Install it.")
    lines = (f"Port {port}", "Listen 127.0.0.1", "BasicAuth km s3cret", f"ConnectPort {allowed_port}", "Timeout 600")
    (home / "proxy.conf").write_text("\n".join([*lines, ""]))
    with (home / "proxy.log").open("wb") as log:
        process = subprocess.Popen([program, "-d", "-c", home / "proxy.conf"], stdout=log, stderr=log)
    try:
        until(lambda: listens(port), "the proxy")
        yield port, process
    finally:
        process.kill()
        process.wait()


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def test_a_study_through_a_proxy_and_each_way_in_which_that_fails(needs_rabbitmq, tmp_path):
    port, north = free_port(), tmp_path / "north"
    federate(tmp_path, f"amqps://localhost:{port}/kmrelay")
    with (
        trial.tls_broker(tmp_path, port),
        tinyproxy(tmp_path, port) as (at, proxy),
        LiveFederation(tmp_path, None) as live,
    ):
        reroute(north, proxy=f"http://km:wr0ng@127.0.0.1:{at}")
        assert "password in `proxy`" in broker_finding(north).text
        reroute(north, proxy=f"http://km:s3cret@127.0.0.1:{at}", url=f"amqps://localhost:{free_port()}/kmrelay")
        assert "allow CONNECT" in broker_finding(north).text
        reroute(north, url=f"amqps://127.0.0.1:{port}/kmrelay")
        assert "is not trusted" in broker_finding(north).text  # the broker's name is checked, not the proxy's
        reroute(north, url=f"amqps://localhost:{port}/kmrelay")

        live.assert_undisturbed(live.start().submit())

        proxy.kill()
        live.until_problem("north", "through the proxy")
        assert not live.problems("east")
        assert "s3cret" not in "".join(live.logs["north"])


def test_running_daemons_take_up_a_new_authority_and_a_removed_member_is_shut_out(needs_rabbitmq, tmp_path):
    port, metrics = free_port(), free_port()
    federate(tmp_path, f"amqps://localhost:{port}/kmrelay")
    configure(tmp_path / "north", metrics={"listen": f"127.0.0.1:{metrics}"})
    soon = keeper.show(tmp_path).authority.for_client((tmp_path / "north" / "cert.pem").read_text(), "north", days=3)
    (tmp_path / "north" / "cert.pem").write_text(soon)
    with trial.tls_broker(tmp_path, port) as node, LiveFederation(tmp_path, None) as live:
        live.start().until_healthy()
        assert "Renew it" in live.warnings("north")

        record = keeper.renew(tmp_path, new_authority=True)
        node.kill()
        node.start()
        live.until_problem("north", "is not trusted")
        welcome_all(tmp_path)

        live.assert_undisturbed(live.submit())
        expiry = certificates.expires(record.certificates["north"]).timestamp()
        until(lambda: scrape(metrics)["kmrelay_certificate_expiry_timestamp_seconds"] == expiry, "the new expiry")
        assert "Renew it" not in live.warnings("north")

        keeper.remove(tmp_path, "west")
        node.kill()
        node.start()
        live.until_problem("west", "ACCESS_REFUSED")
        until(lambda: not live.problems("north"), "the others to go on")


def test_a_study_finishes_while_a_node_of_three_is_killed(needs_rabbitmq, tmp_path):
    ports = [free_port() for _ in range(3)]
    urls = [f"amqps://localhost:{port}/kmrelay" for port in ports]
    federate(tmp_path, *urls)
    nodes = [trial.tls_broker(tmp_path, port) for port in ports]
    with ExitStack() as stack:
        for node in nodes:
            node.cluster_with(nodes[-1], nodes)
            stack.callback(node.kill)
        nodes[-1].start()
        with ThreadPoolExecutor() as pool:
            list(pool.map(lambda node: node.start(), nodes[:-1]))
        replicas = nodes[-1].control("list_queues", "-p", "kmrelay", "--no-table-headers", "members").splitlines()
        assert [line.count("@") for line in replicas] == [3] * 5

        live = stack.enter_context(LiveFederation(tmp_path, None))
        live.start().until_healthy()
        run = live.submit(method="masked", min_cell=5)
        until(lambda: live.client.status(run).state == "running", "the first pass")
        nodes[0].kill()  # the one that all daemons use
        assert live.client.status(run).state == "running"

        live.assert_undisturbed(run)
        live.until_healthy()


def test_a_broker_at_an_ipv6_address(needs_rabbitmq, tmp_path):
    port = free_port()
    try:
        socket.create_server(("::1", port), family=socket.AF_INET6).close()
    except OSError:
        pytest.skip("This machine has no IPv6 loopback.")
    federate(tmp_path, f"amqps://[::1]:{port}/kmrelay")
    with trial.tls_broker(tmp_path, port, f"listeners.ssl.six = ::1:{port}\n"), LiveFederation(tmp_path, None) as live:
        live.start("north").until_healthy()
        assert f"[::1]:{port}" in broker_finding(tmp_path / "north").text


def test_an_intermediate_authority_serves_as_ca_file_for_the_consumer_and_the_publisher(needs_rabbitmq, tmp_path):
    port, root = free_port(), Authority.create("root")
    federate(tmp_path, f"amqps://localhost:{port}/kmrelay")
    own = x509.load_pem_x509_certificate((tmp_path / "north" / "ca.pem").read_bytes())
    rights = [extension.value for extension in own.extensions if extension.critical]
    issuer, signer = x509.load_pem_x509_certificate(root.certificate.encode()).subject, certificates._private(root.key)
    signed = certificates._signed(issuer, signer, "test authority", own.public_key(), own.not_valid_after_utc, rights)
    (tmp_path / "north" / "ca.pem").write_text(signed)
    with trial.tls_broker(tmp_path, port), LiveFederation(tmp_path, None) as live:
        live.start("north").until_healthy()
        assert broker_finding(tmp_path / "north").verdict == "ok"
