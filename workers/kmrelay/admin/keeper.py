"""The keeper's side of joining: an authority, the roster, and the files that follow from them.

federation.toml   the whole record, with the secret keys of the authority and the broker
roster.toml       for those who verify logs
welcome/          a file for each member
broker/           all that RabbitMQ needs

All but the record are written afresh from it by every command, so a crash between two files loses nothing.
"""

import json
import re
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path
from typing import Literal

import msgspec
from msgspec.structs import replace

from kmrelay.admin import certificates, rosters
from kmrelay.admin.certificates import Authority
from kmrelay.admin.papers import Request, Welcome, federation_fingerprint
from kmrelay.files.settings import read_settings, to_toml
from kmrelay.files.writing import write_file
from kmrelay.transport.settings import Address, Broker
from kmrelay.transport.topology import Topology, broker_name
from kmrelay_protocol.errors import InputError
from kmrelay_protocol.roster import Roster

_RECORD = "federation.toml"


class Record(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """`certificates` holds those of the present members, by name."""

    format: Literal[1]
    brokers: tuple[str, ...]
    broker_key: str
    broker_certificate: str
    authority: Authority
    certificates: dict[str, str]
    roster: Roster

    @property
    def fingerprint(self) -> str:
        return federation_fingerprint(self.roster, self.authority.certificate)


def create(folder: Path, name: str, brokers: Sequence[str]) -> Record:
    if (folder / _RECORD).exists() or (folder / "roster.toml").exists():
        raise InputError(f"{folder} holds a federation or a roster already. Choose another --federation-dir.")
    roster, hosts = rosters.empty(name), [address.host for address in _addresses(brokers)]
    authority, key = Authority.create(name), certificates.new_key()
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    return _save(folder, Record(1, tuple(brokers), key, authority.for_server(key, hosts), authority, {}, roster))


def admit(folder: Path, paths: Sequence[Path], fingerprints: Sequence[str]) -> Record:
    """All or none. A key that the roster does not have yet must be among the `fingerprints`."""
    record, confirmed = _read(folder), set(map(rosters.bare, fingerprints))
    requests = [read_settings(path, Request) for path in paths]
    for path, request in zip(paths, requests, strict=True):
        name, key = request.party.name, request.party.keys[-1].fingerprint
        if not request.is_signed:
            raise InputError(f"{path} was changed after {name} made it. Ask for it again.")
        if key not in confirmed and key != record.roster.current_fingerprint(name, request.party.role):
            known = ", which would replace that of a member" if record.roster.member(name) else ""
            raise InputError(
                f"{path} brings a new key for {name}{known}. Ask its administrator for the fingerprint, by telephone "
                "or in person, and give it with --fingerprint. If you did, the file is not theirs."
            )
    roster = rosters.with_members(record.roster, [request.party for request in requests])
    issued = {}
    for path, request in zip(paths, requests, strict=True):
        name = request.party.name
        if roster.current_fingerprint(name, request.party.role) != request.party.keys[-1].fingerprint:
            raise InputError(f"{path} is signed by a key that was replaced or revoked. Ask {name} for a new request.")
        issued[name] = record.authority.for_client(request.certificate_request, broker_name(name))
    return _save(folder, replace(record, roster=roster, certificates=record.certificates | issued))


def remove(folder: Path, party: str) -> Record:
    """Its keys are revoked, and its user loses all rights at the broker."""
    record = _read(folder)
    roster = rosters.revoked(record.roster, party, None)
    kept = {name: certificate for name, certificate in record.certificates.items() if name != party}
    return _save(folder, replace(record, roster=roster, certificates=kept))


def renew(folder: Path, new_authority: bool, brokers: Sequence[str] = ()) -> Record:
    """New certificates for the same keys of all members, and for a new key of the broker."""
    record, key = _read(folder), certificates.new_key()
    authority = Authority.create(record.roster.federation) if new_authority else record.authority
    urls = tuple(brokers) or record.brokers
    served = authority.for_server(key, [address.host for address in _addresses(urls)])
    issued = {name: authority.for_client(old, broker_name(name)) for name, old in record.certificates.items()}
    return _save(folder, Record(1, urls, key, served, authority, issued, record.roster))


def show(folder: Path) -> Record:
    return _write_out(folder, _read(folder))


def welcome_file(folder: Path, party: str) -> Path:
    return folder / "welcome" / f"{broker_name(party)}.welcome.toml"


def _read(folder: Path) -> Record:
    if not (folder / _RECORD).exists():
        raise InputError(
            f"{folder} has no {_RECORD}. Give --federation-dir, or start with `kmrelay federation create`."
        )
    return read_settings(folder / _RECORD, Record)


def _save(folder: Path, record: Record) -> Record:
    write_file(folder / _RECORD, to_toml(record), private=True)
    return _write_out(folder, record)


def _addresses(urls: Sequence[str]) -> tuple[Address, ...]:
    if not all(url.strip().startswith("amqps://") and "@" not in url for url in urls):
        raise InputError("Members log in by certificate. Give the broker as amqps://host/kmrelay, with no user.")
    return Broker(tuple(urls)).addresses()


def _write_out(folder: Path, record: Record) -> Record:
    for part in ("welcome", "broker"):
        (folder / part).mkdir(exist_ok=True)
    write_file(folder / "roster.toml", to_toml(record.roster))
    for party in record.roster.parties:
        if certificate := record.certificates.get(party.name):
            welcome = Welcome(1, party.name, record.authority.certificate, certificate, record.roster)
            write_file(welcome_file(folder, party.name), to_toml(welcome))
        else:
            welcome_file(folder, party.name).unlink(missing_ok=True)
    for name, text in _broker_files(record).items():
        write_file(folder / "broker" / name, text.encode(), private=name == "key.pem")
    return record


def _broker_files(record: Record) -> dict[str, str]:
    nodes, shipped = _addresses(record.brokers), files("kmrelay.admin") / "broker_files"
    config = re.sub(
        r"(?m)(?<=^listeners.ssl.default = )\d+", str(nodes[0].port), (shipped / "rabbitmq.conf").read_text()
    )
    if len(nodes) > 1:
        config += "\n# Queues are made once this many nodes have joined. Made earlier, each would have one replica.\n"
        config += f"cluster_formation.target_cluster_size_hint = {len(nodes)}\n"
    return {
        "ca.pem": record.authority.certificate,
        "cert.pem": record.broker_certificate,
        "key.pem": record.broker_key,
        "definitions.json": json.dumps(Topology(record.roster).definitions(nodes[0].vhost), indent=2) + "\n",
        "rabbitmq.conf": config,
        "enabled_plugins": (shipped / "enabled_plugins").read_text(),
    }
