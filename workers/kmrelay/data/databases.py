"""The rows of a site's own SQL query, counted from 1. No message holds the password."""

import math
import os
import re
import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import quote

import sqlalchemy
from sqlalchemy.exc import ArgumentError, DBAPIError, OperationalError, SQLAlchemyError

from kmrelay.data import headers
from kmrelay.data.dataset import Dataset
from kmrelay.data.steadiness import unchanged
from kmrelay.data.table import Batch, Cells, Request, SourceUnavailableError, Table, UnsettledError, distinct, too_slow
from kmrelay.files.settings import read_text

_BATCH_ROWS = 20_000
_LONGEST_WAIT = 10  # seconds, for a connection or a lock
_PASSING_STATES = ("08", "40", "53", "55P03", "57", "58")  # SQLSTATE: link, conflict, resources, lock, shutdown, system
_REJECTED = re.compile(r"authentication|password|does not exist|pg_hba|denied|certificate", re.IGNORECASE)
_SECRET_OPTIONS = ("password", "pwd", "passwd", "sslpassword", "odbc_connect")


@contextmanager
def open_table(base: Path, request: Request) -> Iterator[Table]:
    """Nothing is ever committed, and SQLite and PostgreSQL are opened read-only as well."""
    url = _url(request.dataset, base)
    seconds = request.dataset.timeout_seconds
    deadline = time.monotonic() + seconds
    try:
        with _connection(url, base, seconds) as connection:
            # Without parameters, the driver leaves % and : in the query as they are.
            connection.execution_options(no_parameters=True, stream_results=True)
            with connection.exec_driver_sql((request.dataset.query or "").strip().removesuffix(";")) as result:
                header = list(result.keys())
                positions = headers.positions(header, request)
                batches = _batches(result, positions)
                yield Table(header, positions, batches, [f"a {url.get_backend_name()} database"])
    except ImportError as error:
        package = "'kmrelay[postgres]'" if url.get_driver_name() == "psycopg" else f"the package with {error.name}"
        raise UnsettledError(
            f"the database's driver is missing. Install {package}, or name another in `url`."
        ) from None
    except SQLAlchemyError as error:
        if time.monotonic() >= deadline:
            raise too_slow(seconds) from None
        reason = " ".join(str(error.orig if isinstance(error, DBAPIError) else error).split())
        for secret in (url.password, *(value for key in url.query for value in _secret_option(url, key))):
            reason = reason.replace(secret, "***").replace(quote(secret, safe=""), "***") if secret else reason
        if _may_pass(error):
            raise SourceUnavailableError(f"it failed: {reason.rstrip('.')}. Try later, or check `url`.") from None
        raise UnsettledError(f"it failed: {reason.rstrip('.')}. Check `url`, the password and `query`.") from None


def _secret_option(url: sqlalchemy.URL, key: str) -> Sequence[str]:
    return url.normalized_query[key] if key.lower() in _SECRET_OPTIONS else ()


def _url(dataset: Dataset, base: Path) -> sqlalchemy.URL:
    try:
        url = sqlalchemy.make_url(dataset.url or "")
    except (ArgumentError, ValueError):
        url = None
    # A bare @ or / in a password would make the rest of it a host or a database, and a driver's error would quote that.
    if url is None or (url.get_backend_name() != "sqlite" and "@" in f"{url.host}{url.database}"):
        raise UnsettledError(
            '`url` is not of the form "postgresql://user@host/database" or "sqlite:///file.db". '
            "Correct it, and give any password in `password_env` or `password_file`."
        )
    if url.drivername in ("postgres", "postgresql"):
        url = url.set(drivername="postgresql+psycopg")
    if dataset.password_file:
        return url.set(password=read_text(base / dataset.password_file).rstrip("\n"))
    if dataset.password_env:
        if dataset.password_env not in os.environ:  # not quoted, in case the password itself was written there
            raise UnsettledError("the environment variable that `password_env` names is not set. Set it.")
        return url.set(password=os.environ[dataset.password_env])
    return url


def _may_pass(error: SQLAlchemyError) -> bool:
    """Whether the fault lies with the moment, and not with the query or the account."""
    cause = getattr(error, "orig", None)
    if isinstance(cause, sqlite3.Error):
        return getattr(cause, "sqlite_errorname", "").startswith(("SQLITE_BUSY", "SQLITE_LOCKED", "SQLITE_IOERR"))
    if state := getattr(cause, "sqlstate", None):
        return str(state).startswith(_PASSING_STATES)
    return isinstance(error, OperationalError) and not _REJECTED.search(str(cause))


@contextmanager
def _connection(url: sqlalchemy.URL, base: Path, seconds: float) -> Iterator[sqlalchemy.Connection]:
    if url.get_backend_name() == "sqlite":
        with _sqlite((base / (url.database or "")).absolute(), seconds) as opened:
            engine = sqlalchemy.create_engine("sqlite://", creator=lambda: opened, poolclass=sqlalchemy.NullPool)
            with engine.connect() as connection:
                yield connection
        return
    is_postgres = url.get_driver_name() == "psycopg"
    if is_postgres and "connect_timeout" not in url.query:
        url = url.update_query_dict({"connect_timeout": str(math.ceil(min(seconds, _LONGEST_WAIT)))})
    with sqlalchemy.create_engine(url, poolclass=sqlalchemy.NullPool).connect() as connection:
        if is_postgres:
            connection.execution_options(postgresql_readonly=True)
            connection.exec_driver_sql(f"set local statement_timeout = {math.ceil(seconds * 1000)}")
            connection.exec_driver_sql(f"set local lock_timeout = {_LONGEST_WAIT * 1000}")
        yield connection


@contextmanager
def _sqlite(file: Path, seconds: float) -> Iterator[sqlite3.Connection]:
    """In WAL mode a reader makes files beside the database. Where it cannot, it goes without locks, and watches."""
    if not file.is_file():
        raise SourceUnavailableError(f"there is no SQLite file {file}. Correct `url`.")
    log, deadline = file.with_name(f"{file.name}-wal"), time.monotonic() + seconds
    with file.open("rb") as raw:
        has_log = raw.read(20)[18:] == b"\2\2"
    unlocked = has_log and not os.access(file.parent, os.W_OK) and not file.with_name(f"{file.name}-shm").exists()
    options = ("&vfs=unix-none" if log.exists() else "&immutable=1") * unlocked
    opened = sqlite3.connect(f"{file.as_uri()}?mode=ro{options}", uri=True, timeout=min(seconds, _LONGEST_WAIT))
    with closing(opened), unchanged(*(file, log) * unlocked):
        if unlocked:
            opened.execute("pragma locking_mode = exclusive")  # keeps the log's index in memory
        opened.set_progress_handler(lambda: time.monotonic() >= deadline, 100_000)
        yield opened


def _batches(result: sqlalchemy.CursorResult[Any], positions: Sequence[int]) -> Iterator[Batch]:
    number = 1
    for rows in result.partitions(_BATCH_ROWS):
        yield Batch(range(number, number + len(rows)), [_cells([row[place] for row in rows]) for place in positions])
        number += len(rows)


def _cells(values: list[object]) -> Cells:
    try:
        return distinct(values)
    except TypeError:  # arrays and JSON, which are then refused by their text
        return distinct(None if value is None else str(value) for value in values)
