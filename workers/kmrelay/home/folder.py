"""A party's folder: everything that it is.

config.toml   what its administrator set
keys.json     its secret keys
card.toml     its public keys, to hand out
roster.toml   a copy of the pinned roster, for those who verify its logs
state/        the store with the pinned roster, pinned cohorts, and the daemon's lock, heartbeat and last good config
"""

import os
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from functools import cached_property, partial
from getpass import getpass
from pathlib import Path

import msgspec

from kmrelay.data.loading import LoadCohort, load_cohort
from kmrelay.files.settings import read_settings, to_toml
from kmrelay.files.writing import write_file
from kmrelay.home import lock
from kmrelay.home.config import Config
from kmrelay.mail.mailroom import Mailroom
from kmrelay.store.database import Database
from kmrelay.store.documents import Collection
from kmrelay.transport.settings import Broker
from kmrelay_protocol import keys
from kmrelay_protocol.errors import InputError
from kmrelay_protocol.keys import SecretKeys
from kmrelay_protocol.roster import Identity, Role, Roster


def read_passphrase(file: Path) -> str:
    try:
        passphrase = file.read_text(encoding="utf-8-sig").rstrip("\r\n")
    except (OSError, ValueError):
        raise InputError(f"Cannot read the passphrase from {file}. It must be a readable UTF-8 text file.") from None
    if not passphrase:
        raise InputError(f"{file} is empty. Put the passphrase in it.")
    return passphrase


def passphrase_from_environment() -> str | None:
    file = os.environ.get("KMRELAY_PASSPHRASE_FILE")
    return read_passphrase(Path(file)) if file else os.environ.get("KMRELAY_PASSPHRASE")


def pinned(database: Database) -> Collection[Roster]:
    return Collection(database, "pinned", Roster)


class Folder:
    def __init__(self, path: Path, passphrase: str | None = None) -> None:
        self.path, self._passphrase = path.absolute(), passphrase
        self.config_file, self.key_file = self.path / "config.toml", self.path / "keys.json"
        self.card_file, self.roster_file = self.path / "card.toml", self.path / "roster.toml"
        self.state = self.path / "state"
        self._last_good_file = self.state / "config-in-force.toml"
        self._read: tuple[bytes | None, Config, str | None] | None = None
        self._opened: tuple[SecretKeys, ...] | None = None
        self._is_served = False

    @property
    def config(self) -> Config:
        """The config in force: the file as it is now or, while that is broken, what a running daemon last took."""
        return self._in_force()[0]

    @property
    def refused_edit(self) -> str | None:
        """Why the file as it is now is not in force."""
        problem = self._in_force()[1]
        return (
            problem and f"The edit of config.toml is not in force, and the earlier settings and limits are. {problem}"
        )

    def keep_config(self) -> None:
        """For the daemon alone: let commands know what is in force, should the next edit be broken."""
        self._is_served = True
        write_file(self._last_good_file, to_toml(self.config), private=True)

    def _in_force(self) -> tuple[Config, str | None]:
        try:
            content = self.config_file.read_bytes()
        except OSError:
            content = None
        read = self._read
        if read is None or content != read[0] or (read[2] and not self._is_served):
            read = self._read = content, *self._judged()
        return read[1:]

    def _judged(self) -> tuple[Config, str | None]:
        try:
            config = self._read_config()
        except InputError as error:
            if (earlier := self._last_good()) is None:
                raise
            return earlier, str(error)
        earlier = self._last_good()
        if earlier and (earlier.name, earlier.role) != (config.name, config.role):
            return earlier, "A party's name and role cannot change. Put them back."
        return config, None

    def _read_config(self) -> Config:
        if not any(self.path.glob("config.toml*")):  # reading it explains a config.toml.txt
            raise InputError(
                f"{self.path} has no config.toml. Give a party's folder with --dir, or create one with `kmrelay init`."
            )
        return read_settings(self.config_file, Config)

    def _last_good(self) -> Config | None:
        if self._is_served and self._read:
            return self._read[1]
        with suppress(OSError, InputError):
            return read_settings(self._last_good_file, Config) if lock.is_held(self.state) else None
        return None

    @property
    def broker(self) -> Broker:
        broker = self.config.broker
        files = {key: getattr(broker, key) for key in ("ca_file", "cert_file", "key_file")}
        return msgspec.structs.replace(broker, **{key: str(self.path / file) for key, file in files.items() if file})

    @property
    def datasets(self) -> dict[str, LoadCohort]:
        return {name: partial(load_cohort, dataset, self.path) for name, dataset in self.config.datasets.items()}

    @cached_property
    def passphrase(self) -> str | None:
        """None if the keys have none. Otherwise from the caller, the environment or a prompt, in that order."""
        if not keys.needs_passphrase(self._key_bytes(), str(self.key_file)):
            return None
        if (known := self._passphrase or passphrase_from_environment()) is not None:
            return known
        if not (sys.stdin and sys.stdin.isatty()):
            raise InputError(
                f"{self.key_file} needs its passphrase. Set KMRELAY_PASSPHRASE_FILE to a file that holds it."
            )
        return getpass(f"Passphrase for {self.key_file}: ")

    @property
    def secrets(self) -> tuple[SecretKeys, ...]:
        """The file is decrypted again only if it lacks a key of the pinned roster: see `_identity`."""
        if self._opened is None:
            self._opened = tuple(keys.import_keys(self._key_bytes(), self.passphrase, str(self.key_file)))
        return self._opened

    def require(self, role: Role) -> None:
        if self.config.role != role:
            raise InputError(
                f"{self.path} is a {self.config.role}'s folder. This command needs a {role}'s: give --dir."
            )

    def open_database(self) -> Database:
        self.require(self.config.role)
        return Database(self.state / "state.sqlite3")

    def pinned_roster(self, database: Database) -> Roster:
        roster = pinned(database).get("roster")
        if roster is None:
            raise InputError(f"{self.config.name} has pinned no roster. Use `kmrelay roster pin`.")
        return roster

    def read_roster(self) -> Roster:
        with closing(self.open_database()) as database:
            return self.pinned_roster(database)

    @contextmanager
    def open_mailroom(self) -> Iterator[Mailroom]:
        """It follows the pinned roster, so that no two processes sign one log with keys out of order."""
        with closing(self.open_database()) as database:
            mail = Mailroom(self._identity(self.pinned_roster(database)), database, self.config.resend_seconds)

            def follow_roster() -> None:
                if (roster := self.pinned_roster(database)) != mail.identity.roster:
                    mail.adopt(self._identity(roster))

            database.on_change = follow_roster
            yield mail

    def _identity(self, roster: Roster) -> Identity:
        member = roster.member(self.config.name)
        if member and member.keys[-1] not in [key.public for key in self.secrets]:
            self._opened = None
        return Identity(self.config.name, self.secrets, roster)

    def _key_bytes(self) -> bytes:
        try:
            if os.name == "posix" and self.key_file.stat().st_mode & 0o077:
                raise InputError(f"Others can read {self.key_file}. Run: chmod 600 {self.key_file}")
            return self.key_file.read_bytes()
        except OSError as error:
            raise InputError(
                f"Cannot read {self.key_file}: {error.strerror}. Run as its owner, or restore it from a backup."
            ) from None
