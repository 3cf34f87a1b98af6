"""From a party's folder to a running daemon."""

import os
from pathlib import Path

from kmrelay.coordinator.chains import ChainedRuns
from kmrelay.daemon import health, logs
from kmrelay.daemon.serving import Daemon
from kmrelay.daemon.upkeep import FolderUpkeep
from kmrelay.home import lock
from kmrelay.home.folder import Folder
from kmrelay.site.site import Site
from kmrelay_protocol.roster import Role


def serve(path: Path, role: Role) -> None:
    folder = Folder(path)
    folder.require(role)
    os.umask(0o077)
    with lock.hold(folder.state, "Two must not share a folder: stop that one first."), folder.open_mailroom() as mail:
        health.clear(folder.state)
        logs.log_to_stderr(folder.config.name)
        party = Site(mail, folder.config.policy, folder.datasets) if role == "site" else ChainedRuns(mail)
        Daemon(party, folder.broker, FolderUpkeep(folder, party)).serve()
