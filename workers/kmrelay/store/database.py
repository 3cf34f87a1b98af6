"""One SQLite file per party. Inbox, state, audit entries and outbox commit together or not at all."""

import sqlite3
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any

from kmrelay.files.ownership import make_private_file, make_private_folder
from kmrelay_protocol.errors import InputError

# Entry n brings a store from version n to n + 1. Released entries never change: add one.
_MIGRATIONS = [
    """
    CREATE TABLE documents (
        id INTEGER PRIMARY KEY, collection TEXT NOT NULL, key TEXT NOT NULL, active INTEGER NOT NULL,
        body BLOB NOT NULL, UNIQUE (collection, key));
    CREATE INDEX documents_active ON documents (collection, id) WHERE active;
    CREATE TABLE inbox (sha256 TEXT PRIMARY KEY, step TEXT UNIQUE, ack BLOB);
    CREATE TABLE outbox (
        id INTEGER PRIMARY KEY, sha256 TEXT NOT NULL UNIQUE, run TEXT NOT NULL, kind TEXT NOT NULL,
        recipient TEXT NOT NULL, attempts INTEGER NOT NULL, due REAL NOT NULL, envelope BLOB NOT NULL);
    CREATE TABLE audit (seq INTEGER PRIMARY KEY, hash TEXT NOT NULL, run TEXT, line BLOB NOT NULL);
    CREATE INDEX audit_run ON audit (run)
    """,
    """
    ALTER TABLE outbox ADD COLUMN queued REAL;
    CREATE INDEX outbox_run ON outbox (run, kind, recipient);
    CREATE INDEX outbox_due ON outbox (due, recipient, sha256);
    CREATE TABLE peers (name TEXT PRIMARY KEY, heard REAL NOT NULL, our_key TEXT NOT NULL, clock_lead REAL, ack BLOB)
    """,
]
_WAIT_FOR_WRITER_SECONDS = 900  # a daemon holds the lock while it computes a pass
_WAIT_AT_ONCE_SECONDS = 1  # SQLite hears no signal while it waits

STORAGE_ERRORS = (OSError, sqlite3.Error)


class Database:
    """Threads and processes may share it: every change happens inside `transaction`, one at a time.

    Only a federation that lives and dies with one command has a use for `durable=False`, and only one in a single
    process for `in_memory`.
    `on_change` is called as a transaction begins, if another connection may have written since the last.
    """

    def __init__(self, path: Path, durable: bool = True, in_memory: bool = False) -> None:
        self.path, self.durable = path, durable
        self._lock = threading.RLock()
        self._writer: int | None = None
        self.on_change: Callable[[], None] | None = None
        self._seen, self._patience = None, _WAIT_FOR_WRITER_SECONDS
        if not in_memory:
            make_private_folder(path.parent)
            make_private_file(path)
        self._connection = sqlite3.connect(
            ":memory:" if in_memory else path,
            timeout=_WAIT_AT_ONCE_SECONDS,
            isolation_level=None,
            check_same_thread=False,
        )
        if in_memory:  # in one call, since a run makes one for each site
            self._connection.executescript(";".join(["PRAGMA temp_store = MEMORY", *_MIGRATIONS]))
            return
        try:
            self.execute(f"PRAGMA synchronous = {'FULL' if durable else 'OFF'}")
            self.execute(f"PRAGMA fullfsync = {durable}")  # without it, macOS leaves a commit in the drive's cache
            self.execute("PRAGMA journal_mode = WAL")
            self.execute("PRAGMA temp_store = MEMORY")  # savepoints would spill to a folder that may be full or shared
            self._migrate()
        except BaseException as error:
            self.close()
            if type(error) is sqlite3.DatabaseError:
                raise InputError(f"{path} is damaged ({error}). Restore it from a backup.") from None
            raise

    def execute(self, sql: str, *values: object) -> list[Any]:
        with self._lock:
            began = time.monotonic()
            while True:
                try:
                    return self._connection.execute(sql, values).fetchall()
                except sqlite3.OperationalError as error:
                    busy = getattr(error, "sqlite_errorname", "") in ("SQLITE_BUSY", "SQLITE_BUSY_RECOVERY")
                    if not busy or time.monotonic() - began > self._patience:
                        raise
                    time.sleep(0.01)

    def stop_waiting(self) -> None:
        """From now on, a store that another process holds is an error at once. Any thread may call it."""
        self._patience = 0

    def value(self, sql: str, *values: object) -> Any:
        """The first column of the first row, or None."""
        rows = self.execute(sql, *values)
        return rows[0][0] if rows else None

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Nested, it is a savepoint: an exception undoes the inner block alone."""
        with self._lock:
            inner = self._writer is not None
            self.execute("SAVEPOINT inner" if inner else "BEGIN IMMEDIATE")
            self._writer = threading.get_ident()
            try:
                if self.on_change and not inner and (version := self.value("PRAGMA data_version")) != self._seen:
                    self.on_change()
                    self._seen = version
                yield
                self.execute("RELEASE inner" if inner else "COMMIT")
            except BaseException:
                if self._connection.in_transaction:  # after a full disk, SQLite has rolled back by itself
                    for statement in ("ROLLBACK TO inner", "RELEASE inner") if inner else ("ROLLBACK",):
                        self.execute(statement)
                raise
            finally:
                self._writer = self._writer if inner else None

    def in_transaction(self) -> AbstractContextManager[object]:
        """For work that is never undone by itself: it joins this thread's transaction, if there is one."""
        return nullcontext() if self._writer == threading.get_ident() else self.transaction()

    def close(self) -> None:
        with self._lock:
            self._connection.close()

    def _migrate(self) -> None:
        if self.value("PRAGMA user_version") == len(_MIGRATIONS):
            return
        with self.transaction():
            version = self.value("PRAGMA user_version")
            if version > len(_MIGRATIONS):
                raise InputError(f"{self.path} was written by a newer kmrelay (state format {version}). Upgrade.")
            for migration in _MIGRATIONS[version:]:
                for statement in migration.split(";"):
                    self.execute(statement)
            self.execute(f"PRAGMA user_version = {len(_MIGRATIONS)}")
