from contextlib import closing

import pytest

from kmrelay import InputError
from kmrelay.store import database as module
from kmrelay.store.database import Database


def test_a_failed_inner_transaction_undoes_itself_alone(tmp_path):
    with closing(Database(tmp_path / "state")) as database:

        def insert_and_fail():
            with database.transaction():
                database.execute("INSERT INTO inbox VALUES ('inner', NULL, NULL)")
                raise KeyError

        with database.transaction():
            database.execute("INSERT INTO inbox VALUES ('outer', NULL, NULL)")
            with pytest.raises(KeyError):
                insert_and_fail()
        assert database.execute("SELECT sha256 FROM inbox") == [("outer",)]


def test_an_older_store_is_migrated_and_a_newer_one_refused(tmp_path, monkeypatch):
    with closing(Database(tmp_path / "state")) as database:
        database.execute("INSERT INTO inbox VALUES ('kept', NULL, NULL)")
    with monkeypatch.context() as patch:
        patch.setattr(module, "_MIGRATIONS", [*module._MIGRATIONS, "ALTER TABLE inbox ADD later DEFAULT 7"])
        with closing(Database(tmp_path / "state")) as database:
            assert database.execute("SELECT sha256, later FROM inbox") == [("kept", 7)]
    with pytest.raises(InputError, match="newer kmrelay"):
        Database(tmp_path / "state")


def test_a_damaged_store_is_named_and_left_as_it_is(tmp_path):
    (tmp_path / "state").write_bytes(b"not a database" * 100)
    with pytest.raises(InputError, match="Restore it"):
        Database(tmp_path / "state")
    assert (tmp_path / "state").read_bytes() == b"not a database" * 100
