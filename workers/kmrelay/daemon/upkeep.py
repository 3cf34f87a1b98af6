"""What a daemon with a folder of its own does beside studies: follow its config, send notices, and serve metrics."""

import logging
import threading
from collections.abc import Iterator
from contextlib import closing
from wsgiref.simple_server import WSGIServer

from kmrelay.daemon.jobs import Jobs
from kmrelay.daemon.metrics import Latest, serve_metrics
from kmrelay.daemon.notifying import Notifier
from kmrelay.home.config import Config
from kmrelay.home.folder import Folder
from kmrelay.mail.mailroom import Party
from kmrelay.site.site import Site
from kmrelay.transport.settings import Broker

_NOTICE_SECONDS = 0.5

_logger = logging.getLogger("kmrelay")


class FolderUpkeep:
    def __init__(self, folder: Folder, party: Party) -> None:
        self._folder, self._party, self._lock = folder, party, threading.Lock()
        self._applied: Config | None = None
        self._refused: str | None = None
        self._notifier: Notifier | None = None
        self._metrics: tuple[tuple[str, int], WSGIServer] | None = None

    @property
    def broker(self) -> Broker:
        return self._folder.broker

    def follow_config(self) -> None:
        """Called before every message and tick, so that whatever the file validly says is in force."""
        with self._lock:
            config, refused, mail = self._folder.config, self._folder.refused_edit, self._party.mail
            if refused != self._refused and refused:
                _logger.error("config refused", extra={"fields": {"detail": "`health` says why."}})
            self._refused = refused
            if config == self._applied:
                return
            mail.outbox.resend_seconds, mail.notices.wanted = config.resend_seconds, bool(config.notify.channels)
            if isinstance(self._party, Site):
                self._party.datasets = self._folder.datasets
                self._party.limits.adopt(config.policy)
            self._folder.keep_config()
            if self._applied:
                _logger.info("config reloaded")
            self._applied = config

    def follow_metrics(self, latest: Latest) -> None:
        wanted = self._folder.config.metrics.address
        if self._metrics and self._metrics[0] != wanted:
            self._metrics[1].shutdown()
            self._metrics[1].server_close()
            self._metrics = None
        if wanted and not self._metrics:
            self._metrics = wanted, serve_metrics(*wanted, latest)

    def send_notices(self, stopping: threading.Event) -> None:
        """On a thread and a connection of their own, so that no slow relay or command holds up a study."""
        jobs = Jobs()
        with closing(self._folder.open_database()) as database:
            self._notifier = Notifier(database, self._folder.config.name, self._folder.path)
            while not stopping.wait(_NOTICE_SECONDS):
                with jobs.watching("notify"):
                    self._notifier.deliver(self._folder.config.notify)

    def problems(self) -> Iterator[str]:
        yield from filter(None, [self._folder.refused_edit])

    def warnings(self) -> Iterator[str]:
        yield from self._notifier.warnings() if self._notifier else ()
