"""Create a party, and look after its keys."""

import json
import unicodedata
from pathlib import Path

from kmrelay.files.settings import read_settings, to_toml
from kmrelay.files.writing import write_file
from kmrelay.home import lock
from kmrelay.home.folder import Folder
from kmrelay.transport.settings import Broker
from kmrelay_protocol import keys, schema
from kmrelay_protocol.errors import InputError
from kmrelay_protocol.keys import SecretKeys
from kmrelay_protocol.roster import Card, Member, Role

_CONFIG = """\
# Relative paths start at this folder. Restart the daemon after a change.
format = 1
name = {name}
role = "{role}"

[broker]
url = {url}
{files}
"""
_FOR_SITES = """
# A study asks for a dataset by name. `kmrelay data check` shows how the site's data are understood.
{dataset}

# The site's own limits on what leaves it. No study can loosen them.
[policy]
min_patients_per_arm = 5
min_patients_per_term = 3
# methods = ["masked"]
# review_outgoing = true
"""
_TLS_FILES = {"ca_file": "ca.pem", "cert_file": "cert.pem", "key_file": "key.pem"}


def create(path: Path, name: str, role: Role, broker: Broker, data: Path | None, passphrase: str | None) -> Card:
    name = unicodedata.normalize("NFC", name)  # as study files are read
    schema.check_party_name(name)
    broker.addresses()
    if data and role != "site":
        raise InputError("A coordinator holds no patient data. Leave out --data.")
    folder = Folder(path)
    if folder.config_file.exists() or folder.key_file.exists():
        raise InputError(f"{folder.path} holds a party already. Choose another --dir, or use `kmrelay keys replace`.")
    files = (
        f"{key} = {_path(Path(file), folder)}" if (file := getattr(broker, key)) else f'# {key} = "{example}"'
        for key, example in _TLS_FILES.items()
    )
    config = _CONFIG.format(name=_quoted(name), role=role, url=_quoted(broker.urls[0]), files="\n".join(files))
    if role == "site":
        offered = f"[datasets.default]\npath = {_path(data, folder)}" if data else None
        config += _FOR_SITES.format(dataset=offered or '# [datasets.default]\n# path = "patients.csv"')
    path.mkdir(mode=0o700, parents=True, exist_ok=True)
    key = SecretKeys()
    card = Card(1, Member(name, role, (key.public,)))
    write_file(folder.card_file, to_toml(card))
    write_file(folder.key_file, keys.export_keys([key], passphrase), private=True)
    write_file(folder.config_file, config.encode(), private=True)  # the URL may hold a password
    return card


def own_card(folder: Folder) -> Card:
    """card.toml remembers revocations, and keys that were lost. The key file has the last word on the rest."""
    config = folder.config
    listed = read_settings(folder.card_file, Card).party if folder.card_file.exists() else None
    known = listed.keys if listed else ()
    held = tuple(key.public for key in folder.secrets if key.public not in known) if folder.key_file.exists() else ()
    return Card(1, Member(config.name, config.role, known + held, listed.revoked if listed else ()))


def replace_key(folder: Folder, revoke_old: bool, passphrase: str | None = None) -> Card:
    """The old keys stay in the file, for runs in flight. The new one is used once a roster with it is pinned."""
    old, new = own_card(folder).party, SecretKeys()
    lost = not folder.key_file.exists()
    if lost and not revoke_old:
        raise InputError(f"{folder.key_file} is missing. Restore it, or give --revoke-old to go on without it.")
    held, passphrase = ((), passphrase) if lost else (folder.secrets, passphrase or folder.passphrase)
    revoked = tuple(sorted(key.fingerprint for key in old.keys)) if revoke_old else old.revoked
    card = Card(1, Member(old.name, old.role, (*old.keys, new.public), revoked))
    with lock.hold(folder.state, "Stop it before replacing the key."):
        write_file(folder.key_file, keys.export_keys([*held, new], passphrase), private=True)
        write_file(folder.card_file, to_toml(card))
    return card


def change_passphrase(folder: Folder, passphrase: str | None) -> None:
    write_file(folder.key_file, keys.export_keys(list(folder.secrets), passphrase), private=True)


def _path(file: Path, folder: Folder) -> str:
    """A file inside the folder is named from there, so that the folder can be moved or mounted."""
    file = file.absolute()
    return _quoted(str(file.relative_to(folder.path) if file.is_relative_to(folder.path) else file))


def _quoted(text: str) -> str:
    """A JSON string is a TOML string too."""
    return json.dumps(text, ensure_ascii=False)
