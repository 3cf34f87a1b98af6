"""Test everything that a daemon will need, and say what to fix. No test sends or takes a message."""

import ipaddress
import shutil
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Literal, get_args

from cryptography import x509

from kmrelay.admin.joining import request_file
from kmrelay.daemon.vitals import LITTLE_SPACE, RENEW_WITHIN_SECONDS, clock_warnings
from kmrelay.data.locating import format_of, located, resolve
from kmrelay.data.table import Request
from kmrelay.files.settings import read_study
from kmrelay.home.folder import Folder
from kmrelay.site.limits import kept_limits
from kmrelay.store.database import STORAGE_ERRORS
from kmrelay.store.peers import known_peers
from kmrelay.transport.link import Link
from kmrelay.transport.route import Route
from kmrelay.transport.topology import Topology, broker_name
from kmrelay_protocol import policy
from kmrelay_protocol.errors import InputError, KmrelayError
from kmrelay_protocol.roster import Roster
from kmrelay_protocol.study import Role

Verdict = Literal["ok", "warning", "fix", "skipped"]
_Outcome = tuple[Verdict, str]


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
    refused = folder.refused_edit
    yield Finding("config", "fix" if refused else "ok", refused or f"the {config.role} {config.name}")
    tests: list[tuple[str, Callable[[Folder], _Outcome], set[str]]] = [
        ("keys", _keys, set()),
        ("store", _store, set()),
        ("roster", _roster, {"keys", "store"}),
        *([("limits", _limits, {"store"})] if config.role == "site" else []),
        ("clocks", _clocks, {"store"}),
        *((f"dataset {name}", partial(_dataset, name=name), set()) for name in config.datasets),
        *([("datasets", _no_dataset, set())] if config.role == "site" and not config.datasets else []),
        *([("study", partial(_study, path=study), {"store"})] if study else []),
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
    if free < LITTLE_SPACE:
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


def _in_force(folder: Folder) -> policy.Policy:
    with closing(folder.open_database()) as database:
        return policy.tightened(folder.config.policy, kept_limits(database).officers)


def _limits(folder: Folder) -> _Outcome:
    limits, gaps = _in_force(folder), []
    if not limits.least_min_cell:
        gaps.append(
            "a study without `min_cell` may run, and its figures can single out a patient. Set least_min_cell = 5"
        )
    if limits.columns is None and len(limits.roles) < len(get_args(Role)):
        gaps.append("a study may ask for any column of the data. List the allowed ones as `columns`")
    if gaps:
        return "warning", f"{'. Also, '.join(gaps)}, under [policy] in {folder.config_file}."
    return "ok", f"min_cell must be at least {limits.least_min_cell}, and only listed columns are allowed"


def _clocks(folder: Folder) -> _Outcome:
    with closing(folder.open_database()) as database:
        peers = [peer for peer in known_peers(database) if peer.clock_lead is not None]
    if not peers:
        return "ok", "not compared yet; the first study will do that"
    warnings = " ".join(clock_warnings(peers))
    return ("warning", warnings) if warnings else ("ok", "they agreed at the last exchange with each party")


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
    policy.check_study(_in_force(folder), study)
    if study.dataset not in folder.datasets:
        raise InputError(f"the site offers no dataset {study.dataset!r}. Add it to {folder.config_file}.")
    return "ok", f"{len(folder.datasets[study.dataset](study)):,} patients; `kmrelay data check` shows more"


def _certificate(folder: Folder) -> _Outcome:
    if request_file(folder).exists() and not Path(folder.broker.cert_file or "").exists():
        return "fix", f"there is none yet. Send {request_file(folder)} to the keeper, then run `kmrelay join`."
    route, user = Route(folder.broker), broker_name(folder.config.name)
    certificate = route.certificates[0]
    names = [name.value for name in certificate.subject.get_attributes_for_oid(x509.NameOID.COMMON_NAME)]
    left, until = certificate.not_valid_after_utc - datetime.now(UTC), f"{certificate.not_valid_after_utc:%Y-%m-%d}"
    if left.total_seconds() < RENEW_WITHIN_SECONDS:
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
