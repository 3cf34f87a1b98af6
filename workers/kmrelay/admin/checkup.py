"""Test everything that a daemon will need, and say what to fix. No test sends or takes a message."""

import ipaddress
import shutil
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Literal

from cryptography import x509

from kmrelay.data.locating import format_of, located, resolve
from kmrelay.data.table import Request
from kmrelay.files.settings import read_study
from kmrelay.home.folder import Folder
from kmrelay.store.database import STORAGE_ERRORS
from kmrelay.transport.link import Link
from kmrelay.transport.route import Route
from kmrelay.transport.topology import Topology, broker_name
from kmrelay_protocol import policy
from kmrelay_protocol.errors import InputError, KmrelayError
from kmrelay_protocol.roster import Roster

Verdict = Literal["ok", "warning", "fix", "skipped"]
_Outcome = tuple[Verdict, str]
_LITTLE_SPACE = 2**30
_RENEW_WITHIN = timedelta(days=30)


@dataclass(frozen=True)
class Finding:
    subject: str
    verdict: Verdict
    text: str


def check_party(folder: Folder, study: Path | None) -> Iterator[Finding]:
    """Raises InputError if the config cannot be read, since every other test needs it."""
    config = folder.config
    failed: set[str] = set()
    verdict: Verdict
    yield Finding("config", "ok", f"the {config.role} {config.name}")
    tests: list[tuple[str, Callable[[Folder], _Outcome], set[str]]] = [
        ("keys", _keys, set()),
        ("store", _store, set()),
        ("roster", _roster, {"keys", "store"}),
        *((f"dataset {name}", partial(_dataset, name=name), set()) for name in config.datasets),
        *([("datasets", _no_dataset, set())] if config.role == "site" and not config.datasets else []),
        *([("study", partial(_study, path=study), set())] if study else []),
        *([("certificate", _certificate, set())] if config.broker.cert_file else []),
        ("broker", _broker, {"certificate"}),
        ("queue", _queue, {"roster", "broker"}),
    ]
    for subject, test, needs in tests:
        try:
            verdict, text = ("skipped", f"needs {min(needs & failed)}") if needs & failed else test(folder)
        except KmrelayError as error:
            verdict, text = "fix", str(error)
        except STORAGE_ERRORS as error:
            verdict, text = "fix", f"{error}. Check the path, its rights and the free space."
        if verdict in ("fix", "skipped"):
            failed.add(subject)
        yield Finding(subject, verdict, text)


def _keys(folder: Folder) -> _Outcome:
    return "ok", f"{len(folder.secrets)} held, {'under a' if folder.passphrase else 'without a'} passphrase"


def _store(folder: Folder) -> _Outcome:
    with closing(folder.open_database()) as database:
        if database.value("PRAGMA quick_check") != "ok":
            return "fix", f"{database.path} is damaged. Restore it from a backup."
        with database.transaction():
            entries = database.value("SELECT count(*) FROM audit")
    free = shutil.disk_usage(folder.state).free
    if free < _LITTLE_SPACE:
        return "warning", f"only {free / 2**20:.0f} MiB are free. The daemon waits whenever it cannot write."
    return "ok", f"{entries:,} audit entries, {free / 2**30:.0f} GiB free"


def _roster(folder: Folder) -> _Outcome:
    roster = folder.read_roster()
    member = roster.member(folder.config.name)
    cure = f"Send {folder.card_file} to the roster's keeper, and pin the new roster."
    if not member or member.current not in [key.public for key in folder.secrets]:
        return "fix", f"it lists no usable key of ours; `kmrelay keys replace` makes one. {cure}"
    if member.current != folder.secrets[-1].public:
        return "warning", f"it does not list our newest key yet. {cure}"
    return "ok", f"{roster.federation}, {len(roster.parties)} parties"


def _no_dataset(folder: Folder) -> _Outcome:
    return "fix", f"the site offers none. Add [datasets.default] with a path to {folder.config_file}."


def _dataset(folder: Folder, name: str) -> _Outcome:
    dataset, base, settings_place = resolve(folder.config.datasets[name], folder.path)
    more = "`kmrelay check --study FILE` tries a study on it"
    if dataset.url:
        from kmrelay.data.databases import open_table

        with open_table(base, Request(dataset, ())):
            return "ok", f"its query runs; {more}"
    if not dataset.path:
        return "fix", f"it has no source. Give `path`, or `url` and `query`, in {settings_place}."
    path = located(dataset, base)
    try:
        format_of(path)
    except InputError as error:
        return "fix", f"{path}: {error}"
    return "ok", f"{path} can be read; {more}"


def _study(folder: Folder, path: Path) -> _Outcome:
    folder.require("site")
    study = read_study(path)
    policy.check_study(folder.config.policy, study)
    if study.dataset not in folder.datasets:
        raise InputError(f"the site offers no dataset {study.dataset!r}. Add it to {folder.config_file}.")
    return "ok", f"{len(folder.datasets[study.dataset](study)):,} patients; `kmrelay data check` shows more"


def _certificate(folder: Folder) -> _Outcome:
    route, user = Route(folder.broker), broker_name(folder.config.name)
    certificate = route.certificates[0]
    names = [name.value for name in certificate.subject.get_attributes_for_oid(x509.NameOID.COMMON_NAME)]
    left, until = certificate.not_valid_after_utc - datetime.now(UTC), f"{certificate.not_valid_after_utc:%Y-%m-%d}"
    if left < _RENEW_WITHIN:
        return "warning" if left > timedelta() else "fix", f"its last day is {until}. Have a new one issued."
    if names != [user] and route.addresses[0].user is None:
        return "warning", f"its common name is not {user!r}, the user that `kmrelay broker definitions` creates."
    return "ok", f"valid until {until}"


def _broker(folder: Folder) -> _Outcome:
    with closing(Link(folder.broker, Topology(Roster(1, "unknown", ())))) as link:
        link.keep_open()
    if not link.address.tls and not _is_local(link.address.host):
        return "warning", f"{link.address} is reached without TLS, so passwords and headers are readable. Use amqps://."
    return "ok", f"logged in at {link.address}" + (", over TLS" if link.address.tls else "")


def _is_local(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _queue(folder: Folder) -> _Outcome:
    topology = Topology(folder.read_roster())
    with closing(Link(folder.broker, topology)) as link:
        link.keep_open()
        counts = link.probe(folder.config.name)
    if counts is None:
        return "warning", "the broker takes our messages, but will not describe our queue. `health` says if it is read."
    messages, consumers = counts
    if consumers > 1:
        return "warning", f"{consumers} daemons read it, and would each miss messages. Stop all but this folder's."
    name = topology.queue(folder.config.name).name
    return "ok", f"{name}, {messages} waiting, {'a daemon is' if consumers else 'no daemon is'} reading it"
