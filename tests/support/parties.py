"""Real party folders, made as administrators make them, and a way to drive them without a broker."""

import os
import tomllib
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

import tomli_w

from kmrelay.admin import enrolment, rosters
from kmrelay.coordinator.runs import Runs
from kmrelay.files.writing import write_file
from kmrelay.home.folder import Folder
from kmrelay.mail.in_process import InProcessQueue
from kmrelay.officer import decisions
from kmrelay.officer.desk import open_site
from kmrelay.site.state import StandingRule
from kmrelay.store.audit_log import read_records
from kmrelay.transport.settings import Broker
from kmrelay_protocol import envelope
from kmrelay_protocol.parsing import parse_study
from tests.support.synthetic import study_settings

COORDINATOR = "hub"


def create_parties(home, data, url="amqp://127.0.0.1:1", resend_seconds=60, approve_all=False):
    """A folder in `home` for the coordinator and for each site of `data`, with home/roster.toml pinned."""
    names = (COORDINATOR, *data)
    for name in names:
        file = home / name / "patients.csv" if name in data else None
        enrolment.create(home / name, name, "site" if file else "coordinator", Broker(url), file, None)
        configure(home / name, resend_seconds=resend_seconds)
        if file:
            data[name].to_csv(file, index=False)
    cards = [home / name / "card.toml" for name in names]
    roster = rosters.build(home / "roster.toml", f"test-{os.urandom(6).hex()}", cards)
    for name in names:
        rosters.pin(Folder(home / name), home / "roster.toml", roster.fingerprint)
        if approve_all and name in data:
            allow_all(home / name)
    return roster


def allow_all(folder, filters=False):
    with open_site(Folder(folder)) as site:
        decisions.add_rule(
            site,
            StandingRule(
                id="filters" if filters else "all",
                who="officer",
                why="a test",
                coordinator=COORDINATOR,
                filters=filters,
            ),
        )


def configure(folder, **settings):
    """Replace top-level keys or whole tables of a party's config, as in `configure(north, policy={...})`."""
    file = folder / "config.toml"
    write_file(file, tomli_w.dumps(tomllib.loads(file.read_text(encoding="utf-8")) | settings).encode(), private=True)


@dataclass
class Opened:
    coordinator: Runs
    sites: dict
    queue: InProcessQueue

    def submit(self, **changes):
        """Propose the synthetic study, and deliver until nobody has more to say. Returns the run's id."""
        run = self.coordinator.submit(parse_study(study_settings(**changes)))
        self.queue.drain()
        return run

    def advance_until(self, recipient, kind, number=None):
        """Deliver until such an envelope is next, and take it off the queue."""
        self.queue.collect()
        while True:
            header = envelope.verify(self.queue.waiting[0][1], self.coordinator.mail.identity.roster).header
            if (header.recipient, header.kind) == (recipient, kind) and number in (None, header.pass_number):
                return self.queue.waiting.popleft()[1]
            self.queue.deliver_next()

    def entries(self, name):
        return [record.entry for record in read_records(self.queue.parties[name].mail.database)]

    def export_logs(self, folder):
        folder.mkdir(exist_ok=True)
        for name, party in self.queue.parties.items():
            with (folder / f"{name}.jsonl").open("wb") as file:
                party.mail.log.export(file)
        return sorted(folder.glob("*.jsonl"))


@contextmanager
def open_parties(home):
    """`queue.drain()` does what the daemons would. Commands may work on the same folders meanwhile."""
    with ExitStack() as stack:
        coordinator = Runs(stack.enter_context(Folder(home / COORDINATOR).open_mailroom()))
        names = [party.name for party in coordinator.mail.identity.roster.parties if party.role == "site"]
        sites = {name: stack.enter_context(open_site(Folder(home / name))) for name in names}
        yield Opened(coordinator, sites, InProcessQueue([coordinator, *sites.values()]))
