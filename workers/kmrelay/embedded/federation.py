"""A federation whose parties all live on this machine, for the length of one run."""

import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from kmrelay.coordinator.runs import Runs
from kmrelay.data.loading import LoadCohort
from kmrelay.mail.mailroom import Mailroom
from kmrelay.officer import decisions
from kmrelay.site.site import Site
from kmrelay.site.state import StandingRule
from kmrelay.store.database import Database
from kmrelay_protocol.errors import InputError
from kmrelay_protocol.keys import SecretKeys
from kmrelay_protocol.policy import Policy
from kmrelay_protocol.roster import Identity, Member, Roster

COORDINATOR = "coordinator"


@dataclass(frozen=True)
class Federation:
    """A coordinator and its sites in one process. Each keeps its state in `home / name`."""

    home: Path
    coordinator: Runs
    sites: dict[str, Site]

    @property
    def parties(self) -> list[Runs | Site]:
        return [self.coordinator, *self.sites.values()]


@contextmanager
def federate(
    home: Path, dataset: str, loaders: Mapping[str, LoadCohort], policy: Policy, in_memory: bool
) -> Iterator[Federation]:
    """Parties with fresh keys, whose sites approve whatever their coordinator proposes."""
    if any(site.casefold() == COORDINATOR for site in loaders):
        raise InputError(f"A site cannot be named {COORDINATOR!r} here. Rename it in the study's `sites`.")
    keys = {name: SecretKeys() for name in (COORDINATOR, *loaders)}
    members = (Member(name, "site" if name in loaders else "coordinator", (key.public,)) for name, key in keys.items())
    roster = Roster(1, f"run-{os.urandom(8).hex()}", tuple(members))
    with ExitStack() as stack:
        mail = {}
        for name, key in keys.items():
            database = stack.enter_context(closing(Database(home / name / "state" / "state.sqlite3", False, in_memory)))
            mail[name] = Mailroom(Identity(name, (key,), roster), database)
        sites = {name: Site(mail[name], policy, {dataset: load}) for name, load in loaders.items()}
        why = "All sites' data are on one machine, so every study is approved."
        for site in sites.values():
            site.limits.adopt(policy)
            rule = StandingRule(id="all", who="kmrelay run", why=why, coordinator=COORDINATOR, filters=True)
            decisions.add_rule(site, rule)
        yield Federation(home, Runs(mail[COORDINATOR]), sites)
