import json
import shutil
import socket
import ssl
import subprocess
import sys
from contextlib import closing
from http.client import HTTPConnection, HTTPSConnection
from pathlib import Path

import pytest
from typer.testing import CliRunner

from deploy import trial
from kmrelay.admin.certificates import Authority
from kmrelay.cli import console
from kmrelay.console.server import listening
from kmrelay.home.folder import Folder
from kmrelay_protocol.errors import InputError
from tests.support.parties import configure
from tests.support.tls import issue
from tests.workers.console.front import PASSWORD, start, try_password


def run(*arguments):
    return CliRunner().invoke(console.app, list(map(str, arguments)), catch_exceptions=False).output


@pytest.mark.slow
def test_accounts_are_added_changed_and_removed_and_each_step_is_logged(app, north, federation, tmp_path):
    file = tmp_path / "password"
    file.write_bytes("\ufeffcafe\u0301 au lait\r\n".encode())
    run("add-officer", "Grace  Hopper", "--password-file", file, "--dir", north)
    assert try_password(app.test_client(), "grace hopper", "café au lait").status_code == 303
    stored = b"".join(path.read_bytes() for path in (north / "state").glob("state.sqlite3*"))
    assert (b"scrypt:32768:8:3$" in stored, b"au lait" in stored) == (True, False)
    file.write_text(PASSWORD)
    run("set-password", "Grace Hopper", "--password-file", file, "--dir", north)
    assert try_password(app.test_client(), "Grace Hopper").status_code == 303
    run("add-officer", "zoe@example.org", "--auditor", "--sign-on", "--dir", north)
    run("remove-officer", "Ada", "--dir", north)
    assert [tuple(row.values()) for row in json.loads(run("list-officers", "--json", "--dir", north))] == [
        ("Otto", "auditor", "password"),
        ("Grace Hopper", "officer", "password"),
        ("zoe@example.org", "auditor", "proxy"),
    ]
    entries = federation.entries("north")[-4:]
    assert [entry.code for entry in entries] == [
        "account added",
        "password changed",
        "account added",
        "account removed",
    ]
    assert not any(b"scrypt" in bytes(entry.content) for entry in entries)


@pytest.mark.parametrize(
    ("command", "password", "error"),
    [
        (("add-officer", "Grace"), "", "8 to 1,024 characters"),
        (("add-officer", "Grace"), "two lines\nof text", "one line"),
        (("add-officer", "Grace Hopper"), "grace hopper", "account's name"),
        (("add-officer", "ADA"), PASSWORD, "Ada has an account already"),
        (("add-officer", "Ada\u202e"), PASSWORD, "visible characters"),
        (("add-officer", "Grace"), None, "no terminal"),
        (("set-password", "Adda"), PASSWORD, "Did you mean 'Ada'"),
        (("remove-officer", "Eve"), None, "no account 'Eve'"),
    ],
)
def test_bad_accounts_are_refused(north, tmp_path, command, password, error):
    (tmp_path / "password").write_text(password or "")
    with pytest.raises(InputError, match=error):
        run(*command, "--dir", north, *(() if password is None else ("--password-file", tmp_path / "password")))


@pytest.mark.parametrize(
    ("settings", "error"),
    [
        ({"host": "0.0.0.0", "names": ["console.example"]}, "cross the network readable"),
        ({"host": "console.example"}, "cross the network readable"),
        ({"host": "0.0.0.0", "cert_file": "cert.pem"}, "list those that officers will type"),
        ({"names": ["https://console.example/"]}, "no host name"),
        ({"proxy": {"addresses": ["proxy.example"]}}, "no address of a proxy"),
        ({"proxy": {"addresses": ["::1"], "user_header": "Remote-User"}}, "needs a secret_file"),
        ({"names": ["a.example"], "proxy": {"addresses": ["::1"], "secret_file": "card.toml"}}, "one word"),
    ],
)
def test_unsafe_settings_are_refused(north, settings, error):
    configure(north, console=settings)
    with pytest.raises(InputError, match=error):
        start(north)


def test_a_coordinator_has_no_console(north):
    with pytest.raises(InputError, match="needs a site's"):
        run("serve", "--dir", north.parent / "hub")


def listen(north, **settings):
    configure(north, console={"port": 0} | settings)
    return listening(start(north), Folder(north).config.console, north)


def test_a_port_in_use_and_a_bad_certificate_are_explained(north):
    with listen(north) as port, pytest.raises(InputError, match="already in use"), listen(north, port=port):
        pass
    with pytest.raises(InputError, match="no matching pair"), listen(north, cert_file="card.toml"):
        pass


def test_tls_answers_while_another_client_stays_silent(north):
    issue(Authority.create("test"), north, "localhost", server=True)
    context = ssl.create_default_context(cafile=north / "ca.pem")
    with (
        listen(north, cert_file="cert.pem", key_file="key.pem") as port,
        socket.create_connection(("127.0.0.1", port)) as silent,
        closing(HTTPSConnection("localhost", port, context=context)) as connection,
    ):
        connection.request("GET", "/sign-in")
        answer = connection.getresponse()
        assert (answer.status, answer.headers["Set-Cookie"].startswith("__Host-")) == (200, True)
        silent.setblocking(False)
        with pytest.raises(BlockingIOError):  # still open, so the server did not wait for it to time out
            silent.recv(1)


def test_a_header_with_an_underscore_cannot_pass_for_the_proxys(north):
    (north / "secret").write_text(secret := "s" * 32)
    proxy = {"addresses": ["127.0.0.1"], "user_header": "Remote-User", "secret_file": "secret"}
    with (
        listen(north, names=["console.example"], proxy=proxy) as port,
        closing(HTTPConnection("127.0.0.1", port)) as connection,
    ):
        headers = {"Kmrelay-Proxy-Secret": secret, "Remote-User": "Otto", "Remote_User": "Ada"}
        connection.request("GET", "/", headers=headers)
        assert b"Otto (auditor)" in connection.getresponse().read()


@pytest.mark.slow
def test_other_commands_do_not_import_the_web_framework():
    check = "import sys, kmrelay.cli.main; sys.exit('flask' in sys.modules or 'cheroot' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check], check=False).returncode == 0


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="Install systemd to check the unit.")
def test_the_unit_is_valid_and_hardened(tmp_path):
    unit = tmp_path / "kmrelay-console.service"
    text = (Path(trial.__file__).parent / "systemd" / unit.name).read_text()
    assert "kmrelay console serve --dir /var/lib/kmrelay/site\n" in text
    unit.write_text(text.replace("/opt/kmrelay/bin/kmrelay", sys.executable))
    for check in (["verify"], ["security", "--offline=true", "--threshold=20"]):
        done = subprocess.run(["systemd-analyze", *check, unit], capture_output=True, text=True, check=False)
        assert (done.returncode, unit.name in done.stderr) == (0, False), done.stderr
