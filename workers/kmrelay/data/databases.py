"""The rows of a site's own SQL query, counted from 1. No message holds the password."""

import os
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import quote

import sqlalchemy
from sqlalchemy.exc import ArgumentError, DBAPIError, SQLAlchemyError

from kmrelay.data import headers
from kmrelay.data.dataset import Dataset
from kmrelay.data.table import Batch, Cells, Request, Table, UnsettledError, distinct
from kmrelay.files.settings import read_text

_BATCH_ROWS = 20_000
_SECRET_OPTIONS = ("password", "pwd", "passwd", "sslpassword", "odbc_connect")


@contextmanager
def open_table(base: Path, request: Request) -> Iterator[Table]:
    """Nothing is ever committed, and SQLite and PostgreSQL are opened read-only as well."""
    url = _url(request.dataset, base)
    try:
        with _engine(url, base).connect() as connection:
            # Without parameters, the driver leaves % and : in the query as they are.
            connection.execution_options(no_parameters=True, stream_results=True, postgresql_readonly=True)
            with connection.exec_driver_sql((request.dataset.query or "").strip().removesuffix(";")) as result:
                header = list(result.keys())
                positions = headers.positions(header, request)
                yield Table(header, positions, _batches(result, positions), [f"a {url.get_backend_name()} database"])
    except ImportError as error:
        package = "'kmrelay[postgres]'" if url.get_driver_name() == "psycopg" else f"the package with {error.name}"
        raise UnsettledError(
            f"the database's driver is missing. Install {package}, or name another in `url`."
        ) from None
    except SQLAlchemyError as error:
        reason = " ".join(str(error.orig if isinstance(error, DBAPIError) else error).split())
        for secret in (url.password, *(value for key in url.query for value in _secret_option(url, key))):
            reason = reason.replace(secret, "***").replace(quote(secret, safe=""), "***") if secret else reason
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


def _engine(url: sqlalchemy.URL, base: Path) -> sqlalchemy.Engine:
    if url.get_backend_name() != "sqlite":
        return sqlalchemy.create_engine(url, poolclass=sqlalchemy.NullPool)
    file = (base / (url.database or "")).absolute()
    if not file.is_file():
        raise UnsettledError(f"there is no SQLite file {file}. Correct `url`.")
    return sqlalchemy.create_engine(
        "sqlite://",
        creator=lambda: sqlite3.connect(f"{file.as_uri()}?mode=ro", uri=True),
        poolclass=sqlalchemy.NullPool,
    )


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
