"""A party's side of joining: write its request, and take up the welcome."""

from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from kmrelay.admin import certificates, rosters
from kmrelay.admin.enrolment import own_card
from kmrelay.admin.papers import Request, Welcome, federation_fingerprint
from kmrelay.files.settings import read_settings, read_text, to_toml
from kmrelay.files.writing import write_file
from kmrelay.home.folder import Folder
from kmrelay.transport.topology import broker_name
from kmrelay_protocol.errors import InputError


class _Files(NamedTuple):
    """A new key waits in `next_key` until its certificate comes, so that the old pair serves meanwhile."""

    authority: Path
    certificate: Path
    key: Path
    next_key: Path


def request_file(folder: Folder) -> Path:
    return folder.path / f"{broker_name(folder.config.name)}.request.toml"


def write_request(folder: Folder, new_key: bool = False) -> Request:
    files, party = _files(folder), own_card(folder).party
    if new_key or not files.key.exists():
        write_file(files.next_key if files.key.exists() else files.key, certificates.new_key().encode(), private=True)
    key = read_text(files.next_key if files.next_key.exists() else files.key)
    signer = next((secret for secret in folder.secrets if secret.public == party.keys[-1]), None)
    if signer is None:
        raise InputError(
            f"{folder.key_file} lacks the newest key on our card. Restore it, or run `kmrelay keys replace`."
        )
    request = Request.signed(party, certificates.request(key, broker_name(party.name)), signer)
    write_file(request_file(folder), to_toml(request))
    return request


def join(folder: Folder, path: Path, fingerprint: str) -> Welcome:
    """Pin the welcome's roster and install its certificates. After a crash, running it again completes it."""
    files, welcome = _files(folder), read_settings(path, Welcome)
    rosters.confirm(path, federation_fingerprint(welcome.roster, welcome.authority), fingerprint)
    if welcome.party != folder.config.name:
        raise InputError(f"{path} is the welcome of {welcome.party}. Ask for that of {folder.config.name}.")
    if not certificates.is_issued_by(welcome.certificate, welcome.authority):
        raise InputError(f"The certificate in {path} is not from the federation's authority. Ask for the file again.")
    if certificates.expires(welcome.certificate) < datetime.now(UTC):
        raise InputError(f"The certificate in {path} has expired. Ask the keeper to run `kmrelay federation renew`.")
    keys = (file for file in (files.next_key, files.key) if file.exists())
    key = next((file for file in keys if certificates.is_for_key(welcome.certificate, read_text(file))), None)
    if key is None:
        raise InputError(f"The certificate in {path} is for another key. Run `kmrelay request`, and send that.")
    rosters.trust(folder, welcome.roster, path)
    write_file(files.authority, welcome.authority.encode())
    write_file(files.certificate, welcome.certificate.encode())
    key.replace(files.key)
    return welcome


def _files(folder: Folder) -> _Files:
    broker = folder.broker
    if not (broker.ca_file and broker.cert_file and broker.key_file):
        raise InputError(
            f"Set ca_file, cert_file and key_file under [broker] in {folder.config_file}: they say where the "
            "certificates and their key are to be kept."
        )
    return _Files(Path(broker.ca_file), Path(broker.cert_file), Path(broker.key_file), Path(f"{broker.key_file}.next"))
