"""Why a site has not answered a proposal, as far as its coordinator can tell."""

import time

from kmrelay.coordinator.runs import CoordinatedRun
from kmrelay.store.database import Database
from kmrelay.store.outbox import unacknowledged
from kmrelay.store.peers import known_peers
from kmrelay_protocol.roster import Roster

UNPINNED = "no answer under this coordinator's new key; unless it is down, it has yet to pin the new roster"
_PATIENCE_SECONDS = 10


class Silence:
    """A site that does not know the coordinator's key cannot verify a proposal, and so cannot even refuse it aloud."""

    def __init__(self, database: Database, roster: Roster | None) -> None:
        self._database, self._roster = database, roster
        self._last_keys = {peer.name: peer.our_key for peer in known_peers(database)}

    def unreached(self, run: CoordinatedRun) -> list[str]:
        if run.phase != "waiting":
            return []
        unanswered = set(unacknowledged(self._database, run.id))
        return [site for site in run.awaited if ("propose", site) in unanswered]

    def unpinned(self, run: CoordinatedRun) -> list[str]:
        us, key = self._roster.member(run.coordinator) if self._roster else None, run.keys[run.coordinator]
        if not us or us.keys[0].fingerprint == key or time.time() - run.submitted < _PATIENCE_SECONDS:
            return []
        return [site for site in self.unreached(run) if self._last_keys.get(site) != key]

    def mute(self, run: CoordinatedRun) -> list[str]:
        """Unpinned sites that have never written: with no ack to repeat, they cannot say when they have pinned."""
        return [site for site in self.unpinned(run) if site not in self._last_keys]

    def causes(self, run: CoordinatedRun) -> dict[str, str]:
        return run.delayed | dict.fromkeys(self.unpinned(run), UNPINNED) if run.phase == "waiting" else {}
