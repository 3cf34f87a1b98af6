"""Who may use the console. Accounts live in the site's store, so a backup holds them and each change is logged."""

import os
import unicodedata
from collections.abc import Callable
from typing import Literal

import msgspec
from werkzeug.security import check_password_hash, generate_password_hash

from kmrelay.store.database import Database
from kmrelay.store.documents import Collection
from kmrelay_protocol.errors import InputError
from kmrelay_protocol.schema import suggestion

Role = Literal["officer", "auditor"]

_SLOW_HASH = "scrypt:32768:8:3"  # 32 MiB, three times over
_SHORTEST_PASSWORD, _LONGEST_PASSWORD, _LONGEST_NAME = 8, 1024, 128


class Account(msgspec.Struct, frozen=True):
    """With no `password_hash` it comes through the sign-on proxy. `stamp` is new at each change, and ends sessions."""

    format: Literal[1]
    name: str
    role: Role
    password_hash: str | None
    stamp: str
    removed: bool = False


Record = Callable[[str, Account], None]
"""Write a change to the audit log, inside the change's transaction."""


def folded(name: str) -> str:
    """Names that a reader of the log would take for one are one."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def find(database: Database, name: str) -> Account | None:
    account = _stored(database).get(folded(name)) if folded(name).isprintable() else None
    return None if account is None or account.removed else account


def everyone(database: Database) -> list[Account]:
    return list(_stored(database).active())


def add(database: Database, name: str, role: Role, password: str | None, record: Record) -> Account:
    name = " ".join(unicodedata.normalize("NFC", name).split())
    if not (0 < len(name) <= _LONGEST_NAME and name.isprintable()):
        raise InputError(f"An account's name is 1 to {_LONGEST_NAME} visible characters. Use the person's own.")
    account = Account(1, name, role, None if password is None else _hashed(name, password), _new_stamp())
    with database.transaction():
        if taken := find(database, name):
            raise InputError(f"{taken.name} has an account already. `kmrelay console set-password` renews it.")
        return _put(database, account, "account added", record)


def set_password(database: Database, name: str, password: str, record: Record) -> Account:
    hashed = _hashed(name, password)
    with database.transaction():
        account = msgspec.structs.replace(require(database, name), password_hash=hashed, stamp=_new_stamp())
        return _put(database, account, "password changed", record)


def remove(database: Database, name: str, record: Record) -> Account:
    with database.transaction():
        account = msgspec.structs.replace(require(database, name), password_hash=None, removed=True)
        return _put(database, account, "account removed", record)


def require(database: Database, name: str) -> Account:
    if account := find(database, name):
        return account
    hint = suggestion(name, [account.name for account in everyone(database)])
    raise InputError(f"There is no account {name!r}.{hint} `kmrelay console list-officers` shows them.")


def password_fits(account: Account | None, password: str) -> bool:
    """As slow for a name that has no account, so that the time tells nothing."""
    known = account.password_hash if account else None
    return check_password_hash(known or f"{_SLOW_HASH}$none$none", _composed(password))


def _hashed(name: str, password: str) -> str:
    if not _SHORTEST_PASSWORD <= len(password) <= _LONGEST_PASSWORD:
        raise InputError(f"A password has {_SHORTEST_PASSWORD} to {_LONGEST_PASSWORD:,} characters. Use several words.")
    if any(unicodedata.category(character) in ("Cc", "Cs") for character in password):
        raise InputError("That password could not be typed in a browser. Give one line of plain text.")
    if folded(password) == folded(name):
        raise InputError("The password is the account's name. Choose another.")
    return generate_password_hash(_composed(password), _SLOW_HASH)


def _composed(password: str) -> str:
    """Keyboards differ in how they spell an accent."""
    return unicodedata.normalize("NFKC", password)


def _new_stamp() -> str:
    return os.urandom(16).hex()


def _put(database: Database, account: Account, change: str, record: Record) -> Account:
    _stored(database).put(folded(account.name), account, active=not account.removed)
    record(change, account)
    return account


def _stored(database: Database) -> Collection[Account]:
    return Collection(database, "console accounts", Account)
