import os
import pwd
import shutil
import sqlite3
import subprocess
import tempfile
from contextlib import closing
from pathlib import Path
from urllib.parse import quote

import pytest

from tests.support.availability import unavailable
from tests.workers.data.samples import PATIENTS, frame, rows_of, study

PASSWORD = "s3cr@t/w%rd"
TYPED_ROWS = """
    select * from (values
        (5, true, 'old'::char(5), 61.5::numeric, 'F'), (1022, false, 'new', 70, 'M'),
        (0, false, 'old', 48.25, 'M'), (30, true, 'new', 55, 'F')
    ) as rows (days, died, drug, age, sex) where sex not like '%:x%';
"""


@pytest.fixture(scope="module")
def postgres():
    """The URL, without the password, of a private server that listens only on a socket in its own folder."""
    installed = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    if not (initdb := shutil.which("initdb") or (installed and installed[-1])):
        unavailable("PostgreSQL is missing. Install its server, and put initdb on the PATH.")
    tools = Path(initdb).resolve().parent
    with tempfile.TemporaryDirectory() as home:
        account = {}
        if os.geteuid() == 0:  # PostgreSQL refuses to run as root
            nobody = pwd.getpwnam("nobody")
            account = {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}
            os.chown(home, nobody.pw_uid, nobody.pw_gid)

        def run(tool, *arguments):
            subprocess.run([tools / tool, "-D", "db", *arguments], cwd=home, check=True, capture_output=True, **account)

        Path(home, "password").write_text(PASSWORD)
        Path(home, "password").chmod(0o644)
        run(
            "initdb", "-U", "site", "-A", "scram-sha-256", "--pwfile=password", "--no-sync", "--no-locale", "-E", "UTF8"
        )
        run("pg_ctl", "-l", "log", "-o", f"-p 5432 -c listen_addresses='' -k {home}", "start")
        try:
            yield f"postgresql://site@/postgres?host={home}&port=5432"
        finally:
            run("pg_ctl", "-m", "immediate", "stop")


@pytest.fixture
def server(postgres, monkeypatch):
    monkeypatch.setenv("SITE_PASSWORD", PASSWORD)
    return {"url": postgres, "password_env": "SITE_PASSWORD"}


@pytest.fixture
def sqlite(tmp_path):
    with closing(sqlite3.connect(tmp_path / "north.db")) as connection:
        frame().to_sql("patients", connection)
    return {"url": "sqlite:///north.db"}


def test_reads_sqlite_from_the_sites_folder(load, sqlite):
    assert rows_of(load(None, query="select * from patients", **sqlite)) == PATIENTS
    assert len(load(None, query="select * from patients where 0", **sqlite)) == 0


def test_sqlite_is_neither_changed_nor_created(refusal, sqlite, tmp_path):
    assert "readonly" in refusal(None, query="drop table patients", **sqlite)
    assert "no SQLite file" in refusal(None, query="select 1", url="sqlite:///absent.db")
    assert not (tmp_path / "absent.db").exists()


def test_a_faulty_query_gives_the_databases_reason(refusal, sqlite):
    assert "no such table: nobody" in refusal(None, query="select * from nobody", **sqlite)
    assert "'age' is duplicated" in refusal(None, query="select *, age from patients", **sqlite)


def test_reads_postgresql_types(load, server):
    assert rows_of(load(None, query=TYPED_ROWS, **server)) == PATIENTS


def test_reads_postgresql_intervals_dates_and_nulls_in_batches(load, server):
    query = """select n * interval '1 day' as days, date '2020-01-01' as a, date '2020-01-01' + n as b, 1 as died,
        'old' as drug, nullif(n, 7)::real / 10 as age, 'F' as sex from generate_series(1, 25000) as n"""
    for dates in ({}, {"days": {"start": "a", "end": "b"}}):
        cohort = load(None, study(missing="drop"), query=query, follow_up=dates, **server)
        assert cohort.time.tolist() == [n for n in range(1, 25001) if n != 7]


def test_postgresql_is_opened_read_only(refusal, server):
    assert "read-only" in refusal(None, query="select * from pg_class for update", **server)


def test_the_password_may_be_in_a_file_or_the_url(load, postgres, tmp_path):
    (tmp_path / "secret").write_text(PASSWORD + "\r\n", encoding="utf-16")
    assert len(load(None, url=postgres, query=TYPED_ROWS, password_file="secret")) == 4
    assert len(load(None, url=postgres.replace("site@", f"site:{quote(PASSWORD, safe='')}@"), query=TYPED_ROWS)) == 4


@pytest.mark.parametrize("password", ["hunter2", "hun@ter2", "hun/ter2@x"])
def test_no_error_holds_a_wrong_password(refusal, postgres, password):
    message = refusal(None, url=postgres.replace("site@", f"site:{password}@"), query="select 1")
    assert "password" in message
    assert "hun" not in message
    assert "ter2" not in message


def test_a_password_that_the_server_quotes_is_hidden(refusal, server):
    assert 'column "***" does not exist' in refusal(None, query=f'select "{PASSWORD}"', **server)


def test_an_unset_password_variable_is_named_by_its_key(refusal, postgres):
    assert "`password_env` names is not set" in refusal(None, url=postgres, query="select 1", password_env="UNSET_HERE")
