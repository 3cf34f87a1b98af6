"""Deliver notices, by a command and by mail. One is marked only after it was taken, so a crash can repeat it."""

import json
import os
import signal
import smtplib
import ssl
import subprocess
import time
from collections.abc import Iterator
from contextlib import suppress
from email.message import EmailMessage
from email.utils import formatdate, make_msgid
from pathlib import Path

from kmrelay.files.settings import read_text
from kmrelay.home.notify_settings import Notify
from kmrelay.store.audit_log import timestamp
from kmrelay.store.database import Database
from kmrelay.store.notices import Kind, Notice, stored_notices
from kmrelay.text.prose import printable
from kmrelay_protocol.errors import InputError

_TIME_LIMIT_SECONDS = 30
_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 2, 45
_LONGEST_SECONDS = 7 * 86400  # an older notice is no news

_SENTENCES: dict[Kind, str] = {
    "study waits": "A study waits for a decision",
    "message waits": "A study's statistics wait for release",
    "deadline nears": "A study that waits for you nears its deadline",
    "study stopped": "A study has stopped without a result",
}


class _NotTakenError(Exception):
    """The text goes to the daemon's log, so it quotes nothing that a command printed."""


class Notifier:
    """For one thread. `failures` says, per channel, why its last try failed."""

    def __init__(self, database: Database, party: str, base: Path) -> None:
        self._database, self._party, self._base = database, party, base
        self._stored = stored_notices(database)
        self._pauses: dict[str, tuple[float, float]] = {}
        self.failures: dict[str, str] = {}

    def deliver(self, settings: Notify) -> None:
        channels = settings.channels
        for notice in self._stored.active():
            for channel in channels:
                if channel not in notice.delivered and self._try(channel, notice, settings):
                    notice.delivered.append(channel)
                    self._stored.put(notice.id, notice, active=True)
            if set(channels) <= set(notice.delivered) or time.time() - notice.time > _LONGEST_SECONDS:
                self._stored.put(notice.id, notice)
        owed = {channel for notice in self._stored.active() for channel in channels if channel not in notice.delivered}
        self.failures = {channel: why for channel, why in self.failures.items() if channel in owed}

    def warnings(self) -> Iterator[str]:
        for why in sorted(set(self.failures.copy().values())):
            yield f"Notices are not getting out, and are tried again: {why}. Check [notify] in config.toml."

    def _try(self, channel: str, notice: Notice, settings: Notify) -> bool:
        until, pause = self._pauses.get(channel, (0, _FIRST_PAUSE_SECONDS / 2))
        if time.monotonic() < until:
            return False
        try:
            if channel == "command":
                self._run(settings, notice)
            else:
                self._mail(settings, notice, channel)
        except _NotTakenError as error:
            pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)
            self._pauses[channel], self.failures[channel] = (time.monotonic() + pause, pause), str(error)
            return False
        self._pauses.pop(channel, None)
        self.failures.pop(channel, None)
        return True

    def _content(self, settings: Notify, notice: Notice) -> dict[str, object]:
        link = settings.console_url and f"{settings.console_url.rstrip('/')}/studies/{notice.run}"
        about = {key: getattr(notice, key) for key in ("format", "id", "kind", "study", "digest", "run", "coordinator")}
        times = {"time": timestamp(notice.time), "deadline": timestamp(notice.deadline)}
        return {**about, "party": self._party, **times, "text": f"{_SENTENCES[notice.kind]}.", "link": link}

    def _run(self, settings: Notify, notice: Notice) -> None:
        content = json.dumps(self._content(settings, notice)).encode() + b"\n"
        environment = {key: value for key, value in os.environ.items() if not key.startswith("KMRELAY_PASSPHRASE")}
        try:
            process = subprocess.Popen(
                settings.command,
                cwd=self._base,
                env=environment,
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                process_group=0,
            )
        except OSError as error:
            raise _NotTakenError(f"the command cannot be run ({error.strerror})") from None
        with process:
            try:
                process.communicate(content, _TIME_LIMIT_SECONDS)
            except subprocess.TimeoutExpired:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
                raise _NotTakenError(f"the command took over {_TIME_LIMIT_SECONDS} seconds") from None
        if process.returncode:
            raise _NotTakenError(f"the command ended with status {process.returncode}")

    def _mail(self, settings: Notify, notice: Notice, recipient: str) -> None:
        message = self._letter(settings, notice, recipient)
        try:
            with smtplib.SMTP(settings.smtp_host, settings.smtp_port, timeout=_TIME_LIMIT_SECONDS) as relay:
                if settings.starttls:
                    authority = settings.smtp_ca_file and self._base / settings.smtp_ca_file
                    relay.starttls(context=ssl.create_default_context(cafile=authority or None))
                if settings.smtp_user and settings.smtp_password_file:
                    relay.login(settings.smtp_user, read_text(self._base / settings.smtp_password_file).rstrip("\n"))
                relay.send_message(message)
        except (OSError, UnicodeError, InputError) as error:
            cause = getattr(error, "smtp_code", None) or getattr(error, "strerror", None) or type(error).__name__
            raise _NotTakenError(f"the mail relay at {settings.smtp_host} did not take one ({cause})") from None

    def _letter(self, settings: Notify, notice: Notice, recipient: str) -> EmailMessage:
        """The study's name is another party's text, so it stands in the body alone, on one line."""
        content, message = self._content(settings, notice), EmailMessage()
        message["From"], message["To"] = settings.mail_from, recipient
        message["Subject"] = f"kmrelay: {_SENTENCES[notice.kind]}"
        message["Date"], message["Auto-Submitted"] = formatdate(notice.time, usegmt=True), "auto-generated"
        message["Message-ID"] = make_msgid(domain=str(settings.mail_from).partition("@")[2])
        lines = [
            f"{_SENTENCES[notice.kind]} at {self._party}, as of {timestamp(notice.time)[:16].replace('T', ' ')} UTC.",
            "",
            f"Study: “{printable(' '.join(notice.study.split()))}”",
            f"Proposed by: {notice.coordinator}",
            f"Run: {notice.run}",
            *[f"Deadline: {timestamp(notice.deadline)[:16].replace('T', ' ')} UTC"] * (notice.kind != "study stopped"),
            *([f"Open it: {content['link']}"] if content["link"] else []),
        ]
        message.set_content("\n".join(lines), cte="quoted-printable")
        return message
