"""One party of `kmrelay run --broker`, as a process of its own.

Its orders, secret keys included, come over standard input and never touch the disk. When that closes, for whatever
reason, the process ends.
"""

import os
import signal
import sys
import threading
from contextlib import closing
from pathlib import Path

import msgspec

from kmrelay.coordinator.runs import Runs
from kmrelay.daemon import logs
from kmrelay.daemon.serving import Daemon
from kmrelay.embedded.sources import loader
from kmrelay.mail.mailroom import Mailroom, Party
from kmrelay.site.cohorts import PinnedCohorts
from kmrelay.site.site import Site
from kmrelay.store.database import Database
from kmrelay.transport.settings import Broker
from kmrelay_engine.cohort import Cohort
from kmrelay_protocol import keys
from kmrelay_protocol.policy import Policy
from kmrelay_protocol.roster import Identity, Roster
from kmrelay_protocol.study import Study

GIVEN = "given"


class Orders(msgspec.Struct, frozen=True):
    """A site has a `policy`. Without a `file`, its cohort was given as a DataFrame and waits beside its store."""

    name: str
    keys: bytes
    roster: Roster
    store: str
    broker: Broker
    dataset: str
    policy: Policy | None
    file: str | None


def given_cohorts(store: Path) -> PinnedCohorts:
    return PinnedCohorts(store.with_name(GIVEN), durable=False)


def _party(orders: Orders, mail: Mailroom) -> Party:
    def load(study: Study) -> Cohort:
        if orders.file is None:
            return given_cohorts(mail.database.path).load(GIVEN, study)
        return loader(orders.name, Path(orders.file))(study)

    return Runs(mail) if orders.policy is None else Site(mail, orders.policy, {orders.dataset: load})


def _end_with_parent() -> None:
    while os.read(0, 1):
        pass
    os.kill(os.getpid(), signal.SIGTERM)


def main() -> None:
    orders = msgspec.json.decode(sys.stdin.buffer.readline(), type=Orders)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    logs.log_to_stderr(orders.name)
    identity = Identity(orders.name, tuple(keys.import_keys(orders.keys, None, orders.name)), orders.roster)
    with closing(Database(Path(orders.store), durable=False)) as database:
        Daemon(_party(orders, Mailroom(identity, database)), orders.broker).serve()


if __name__ == "__main__":
    main()
