"""How a party stands, from its store and its disk: for the heartbeat, and for the metrics."""

import shutil
import time
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime

from kmrelay.coordinator import runs as coordinated
from kmrelay.coordinator.silence import UNPINNED, Silence
from kmrelay.site import state as at_site
from kmrelay.store.audit_log import timestamp
from kmrelay.store.database import Database
from kmrelay.store.peers import Peer, known_peers
from kmrelay.text.prose import counted, listing
from kmrelay_protocol.roster import Identity

LITTLE_SPACE, RENEW_WITHIN_SECONDS = 2**30, 30 * 86400
_MOST_SKEW_SECONDS = 180


@dataclass(frozen=True)
class Vitals:
    """`studies` counts the open ones by state. `unavailable` names datasets, and `unpinned` sites."""

    studies: dict[str, int]
    outbox: int
    oldest_queued: float | None
    notices: int
    peers: list[Peer]
    free_bytes: int
    certificate_expires: datetime | None
    unavailable: list[str]
    unpinned: list[str]

    def problems(self) -> Iterator[str]:
        for dataset in self.unavailable:
            yield f"Source unavailable: studies wait for the dataset {dataset!r}. `kmrelay site runs` says why."
        if self.unpinned:
            yield f"From {listing(self.unpinned)} there is {UNPINNED}."
        if self.certificate_expires and self.certificate_expires < datetime.now(UTC):
            yield "The client certificate has expired, so the next connection will fail. Renew it."

    def warnings(self) -> Iterator[str]:
        if (last := self.certificate_expires) and 0 < last.timestamp() - time.time() < RENEW_WITHIN_SECONDS:
            yield f"The client certificate's last day is {last:%Y-%m-%d}. Renew it."
        if self.free_bytes < LITTLE_SPACE:
            yield f"Only {self.free_bytes >> 20} MiB are free. The daemon waits whenever it cannot write."
        yield from clock_warnings(self.peers)


def clock_warnings(peers: list[Peer]) -> Iterator[str]:
    for peer in peers:
        if peer.clock_lead and abs(peer.clock_lead) > _MOST_SKEW_SECONDS:
            yield (
                f"At the last exchange, on {timestamp(peer.heard)[:10]}, the clock of {peer.name} was about "
                f"{counted(round(abs(peer.clock_lead) / 60), 'minute')} "
                f"{'ahead of' if peer.clock_lead > 0 else 'behind'} this one. Deadlines, certificates and the logs' "
                "times depend on both: check their time service."
            )


def take_vitals(database: Database, identity: Identity, certificate_expires: datetime | None) -> Vitals:
    member, unavailable, unpinned = identity.roster.member(identity.name), set[str](), set[str]()
    studies = dict.fromkeys(("waiting", "held", "running"), 0)
    if member and member.role == "site":
        for run in at_site.stored_runs(database).active():
            studies["held" if run.held else run.phase] += 1
            unavailable.update([run.study.dataset] if run.source_problem and run.phase == "waiting" else [])
    else:
        silence = Silence(database, identity.roster)
        for each in coordinated.stored_runs(database).active():
            studies[each.phase] += 1
            unpinned.update(silence.unpinned(each))
    return Vitals(
        studies=studies,
        outbox=database.value("SELECT count(*) FROM outbox"),
        oldest_queued=database.value("SELECT queued FROM outbox ORDER BY id LIMIT 1"),
        notices=database.value("SELECT count(*) FROM documents WHERE collection = 'notices' AND active"),
        peers=known_peers(database),
        free_bytes=shutil.disk_usage(database.path.parent).free,
        certificate_expires=certificate_expires,
        unavailable=sorted(unavailable),
        unpinned=sorted(unpinned),
    )
