"""Create a party, and look after its keys."""

import unicodedata
from pathlib import Path

from kmrelay.admin import first_config
from kmrelay.files.settings import read_settings, to_toml
from kmrelay.files.writing import write_file
from kmrelay.home import lock
from kmrelay.home.folder import Folder
from kmrelay.transport.settings import Broker
from kmrelay_protocol import keys, schema
from kmrelay_protocol.errors import InputError
from kmrelay_protocol.keys import SecretKeys
from kmrelay_protocol.policy import Policy
from kmrelay_protocol.roster import Card, Member, Role


def create(
    path: Path,
    name: str,
    role: Role,
    broker: Broker,
    data: Path | None,
    passphrase: str | None,
    policy: Policy | None = None,
    patient_id: str | None = None,
) -> Card:
    name, policy = unicodedata.normalize("NFC", name), policy or Policy()  # as study files are read
    schema.check_party_name(name)
    broker.addresses()
    if role != "site" and (data or patient_id or policy != Policy()):
        raise InputError(
            "A coordinator holds no patient data. Leave out --data, and the options on columns and limits."
        )
    if patient_id and not data:
        raise InputError("--patient-id names a column of the dataset. Give --data too.")
    folder = Folder(path)
    if folder.config_file.exists() or folder.key_file.exists():
        raise InputError(f"{folder.path} holds a party already. Choose another --dir, or use `kmrelay keys replace`.")
    config = first_config.common(folder.path, name, role, broker)
    if role == "site":
        config += first_config.for_site(folder.path, data, patient_id, policy)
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
