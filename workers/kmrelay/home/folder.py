"""A party's folder: everything that it is.

config.toml   what its administrator set
keys.json     its secret keys
card.toml     its public keys, to hand out
roster.toml   a copy of the pinned roster, for those who verify its logs
state/        the store with the pinned roster, pinned cohorts, the daemon's lock and heartbeat
"""

import os
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import cached_property, partial
from getpass import getpass
from pathlib import Path

import msgspec

from kmrelay.data.loading import LoadCohort, load_cohort
from kmrelay.files.settings import read_settings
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

    @cached_property
    def config(self) -> Config:
        if not any(self.path.glob("config.toml*")):  # reading it explains a config.toml.txt
            raise InputError(
                f"{self.path} has no config.toml. Give a party's folder with --dir, or create one with `kmrelay init`."
            )
        return read_settings(self.config_file, Config)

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

    @cached_property
    def secrets(self) -> tuple[SecretKeys, ...]:
        return tuple(keys.import_keys(self._key_bytes(), self.passphrase, str(self.key_file)))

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
        with closing(self.open_database()) as database:
            identity = Identity(self.config.name, self.secrets, self.pinned_roster(database))
            yield Mailroom(identity, database, self.config.resend_seconds)

    def _key_bytes(self) -> bytes:
        try:
            if os.name == "posix" and self.key_file.stat().st_mode & 0o077:
                raise InputError(f"Others can read {self.key_file}. Run: chmod 600 {self.key_file}")
            return self.key_file.read_bytes()
        except OSError as error:
            raise InputError(
                f"Cannot read {self.key_file}: {error.strerror}. Run as its owner, or restore it from a backup."
            ) from None
