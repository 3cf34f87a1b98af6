import json
import stat

import pytest
from msgspec.structs import replace

from deploy.trial import fingerprint_in
from kmrelay import InputError
from kmrelay.admin import certificates, enrolment, joining, keeper
from kmrelay.admin.certificates import Authority
from kmrelay.admin.checkup import check_party
from kmrelay.admin.papers import Request, Welcome
from kmrelay.files.settings import read_settings, to_toml
from kmrelay.home.folder import Folder
from kmrelay.transport.route import Route
from tests.support.synthetic import patients
from tests.support.tls import apply, federate, welcome_all

URL = "amqps://127.0.0.1:1/kmrelay"


@pytest.fixture
def home(tmp_path):
    federate(tmp_path, URL)
    return tmp_path


def edit(path, kind, **changes):
    path.write_bytes(to_toml(replace(read_settings(path, kind), **changes)))


def join(home, name="north", welcome="north", fingerprint=None):
    fingerprint = fingerprint or read_settings(home / "federation.toml", keeper.Record).fingerprint
    return joining.join(Folder(home / name), keeper.welcome_file(home, welcome), fingerprint)


def test_one_file_out_and_one_back(cli, tmp_path):
    site, kept = ("--dir", tmp_path / "site"), ("--federation-dir", tmp_path / "keeper")
    cli("federation", "create", "--name", "clots", "--broker", "amqps://127.0.0.1:443/km", *kept)
    limits = ("--least-min-cell", 5, "--columns", "days, died", "--column-role", "arm=drug", "--patient-id", "nr")
    made = cli("init", "--name", "north", "--broker", URL, "--request", "--data", "x.csv", *limits, *site).stdout
    assert "then run `kmrelay join`" in cli("check", *site, status=1).stdout

    request = tmp_path / "site" / "north.request.toml"
    assert "by telephone" in cli("federation", "admit", request, *kept, status=2).stderr
    admitted = cli("federation", "admit", request, "--fingerprint", fingerprint_in(made), *kept).stdout
    welcome = tmp_path / "keeper" / "welcome" / "north.welcome.toml"
    assert "member of clots" in cli("join", welcome, "--fingerprint", fingerprint_in(admitted), *site).stdout

    folder = Folder(tmp_path / "site")
    verdicts = {finding.subject: finding.verdict for finding in check_party(folder, None)}
    assert [verdicts[subject] for subject in ("roster", "certificate", "limits")] == ["ok"] * 3
    policy = folder.config.policy
    assert (policy.least_min_cell, policy.columns, policy.roles) == (5, ("days", "died"), {"arm": ("drug",)})
    assert folder.config.datasets["default"].patient_id == "nr"
    assert "listeners.ssl.default = 443\n" in (tmp_path / "keeper" / "broker" / "rabbitmq.conf").read_text()
    for file in (file for file in tmp_path.rglob("*.*") if b"PRIVATE KEY" in file.read_bytes()):
        assert file.name in ("key.pem", "federation.toml")
        assert stat.S_IMODE(file.stat().st_mode) == 0o600


def test_a_request_with_another_certificate_request_in_it_is_refused(home):
    path, fingerprint = apply(home, "south", [URL], patients(9))
    edit(path, Request, certificate_request=certificates.request(certificates.new_key(), "south"))
    with pytest.raises(InputError, match="was changed after south made it"):
        keeper.admit(home, [path], [fingerprint])


def test_a_stranger_under_a_members_name_changes_nothing(home):
    before = (home / "federation.toml").read_bytes()
    good, other = apply(home, "south", [URL], patients(9)), apply(home / "elsewhere", "north", [URL], patients(9))
    with pytest.raises(InputError, match="would replace that of a member"):
        keeper.admit(home, [good[0], other[0]], [good[1]])
    assert (home / "federation.toml").read_bytes() == before


def test_a_welcome_is_taken_only_whole_and_by_its_party(home):
    with pytest.raises(InputError, match="does not have that fingerprint"):
        join(home, fingerprint="0" * 32)
    with pytest.raises(InputError, match="is the welcome of east"):
        join(home, welcome="east")
    path, other, record = keeper.welcome_file(home, "north"), Authority.create("test"), keeper.show(home)
    own = record.certificates["north"]
    for changes, refusal in (
        ({"authority": other.certificate, "certificate": other.for_client(own, "north")}, "that fingerprint"),
        ({"certificate": other.for_client(own, "north")}, "not from the federation's authority"),
        ({"certificate": record.certificates["east"]}, "for another key"),
        ({"certificate": record.authority.for_client(own, "north", days=-1)}, "has expired"),
        ({"certificate": "nonsense"}, "damaged"),
    ):
        keeper.show(home)
        edit(path, Welcome, **changes)
        with pytest.raises(InputError, match=refusal):
            join(home)
        assert (home / "north" / "cert.pem").read_text() == own


def test_a_new_tls_key_waits_for_its_certificate(home):
    north, old = Folder(home / "north"), (home / "north" / "key.pem").read_text()
    joining.write_request(north, new_key=True)
    join(home)
    assert (home / "north" / "key.pem").read_text() == old

    keeper.admit(home, [joining.request_file(north)], [])
    join(home)
    assert (home / "north" / "key.pem").read_text() != old
    assert Route(north.broker).certificates


def test_a_removed_member_loses_its_keys_rights_and_welcome_and_cannot_return_by_its_old_request(home):
    record = keeper.remove(home, "west")
    welcome_all(home)
    assert Folder(home / "north").read_roster().member("west").current is None
    assert not keeper.welcome_file(home, "west").exists()
    rights = json.loads((home / "broker" / "definitions.json").read_text())["permissions"]
    assert [(each["read"], each["write"]) for each in rights if each["user"] == "west"] == [("^$", "^$")]
    with pytest.raises(InputError, match="replaced or revoked"):
        keeper.admit(home, [home / "west" / "west.request.toml"], [record.roster.member("west").keys[0].fingerprint])


def test_an_old_request_cannot_undo_a_new_key(home, cli):
    old = home / "old.toml"
    old.write_bytes((home / "west" / "west.request.toml").read_bytes())
    first = enrolment.own_card(Folder(home / "west")).party.keys[0].fingerprint
    new = fingerprint_in(cli("keys", "replace", "--dir", home / "west").stdout)
    keeper.admit(home, [home / "west" / "west.request.toml"], [new])
    with pytest.raises(InputError, match="replaced or revoked"):
        keeper.admit(home, [old], [first])


@pytest.mark.parametrize("url", ["amqp://host/kmrelay", "amqps://user:s3cret@host", "amqps://"])
def test_a_federation_needs_a_tls_address_without_a_login(tmp_path, url):
    with pytest.raises(InputError, match="amqps://") as refusal:
        keeper.create(tmp_path / "keeper", "clots", [url])
    assert "s3cret" not in str(refusal.value)
    assert not (tmp_path / "keeper").exists()


def test_a_federation_is_never_overwritten(home):
    with pytest.raises(InputError, match="already"):
        keeper.create(home, "other", [URL])
