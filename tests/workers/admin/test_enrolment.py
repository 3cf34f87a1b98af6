import os
import stat

import pytest

from kmrelay import InputError
from kmrelay.home.folder import Folder


def init(cli, folder, *options, name="north", broker="amqp://127.0.0.1:1", **keywords):
    return cli("init", "--dir", folder, "--name", name, "--broker", broker, *options, **keywords)


def test_keys_and_config_are_the_owners_alone_and_never_overwritten(cli, tmp_path):
    init(cli, tmp_path / "north", name='St. Mary\'s "East" ü')
    folder = Folder(tmp_path / "north")
    keys = folder.key_file.read_bytes()
    assert folder.config.name == 'St. Mary\'s "East" ü'
    assert {stat.S_IMODE(file.stat().st_mode) for file in (folder.key_file, folder.config_file)} == {0o600}
    assert "holds a party already" in init(cli, folder.path, status=2).stderr
    assert folder.key_file.read_bytes() == keys

    folder.key_file.chmod(0o644)
    assert "chmod 600" in cli("keys", "show", "--dir", folder.path, status=2).stderr


def test_keys_under_a_passphrase_open_with_it_alone(cli, tmp_path):
    (tmp_path / "old").write_text("first secret\n")
    (tmp_path / "new").write_text("second secret\r\n")
    environment = os.environ | {"KMRELAY_PASSPHRASE_FILE": str(tmp_path / "old")}
    home = tmp_path / "north"
    init(cli, home, "--passphrase", env=environment)
    fingerprint = Folder(home, "first secret").secrets[0].fingerprint
    assert "needs its passphrase" in cli("keys", "show", "--dir", home, status=2).stderr

    cli("keys", "passphrase", "--dir", home, "--new-file", tmp_path / "new", env=environment)

    assert Folder(home, "second secret").secrets[0].fingerprint == fingerprint
    with pytest.raises(InputError, match="passphrase is wrong"):
        _ = Folder(home, "first secret").secrets


@pytest.mark.parametrize("url", ["broker.example.org", "redis://host", "amqp://user:s3cr/et@host", "amqp://u:s3cr@h:x"])
def test_a_bad_url_is_refused_without_showing_its_password(cli, tmp_path, url):
    error = init(cli, tmp_path / "north", broker=url, status=2).stderr
    assert "must look like" in error
    assert "s3cr" not in error
    assert not (tmp_path / "north").exists()
