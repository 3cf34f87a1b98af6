import shutil

import pytest

from kmrelay.console import accounts
from tests.support.parties import create_parties, open_parties
from tests.support.synthetic import site_data
from tests.workers.console.front import add_account, signed_in, start


@pytest.fixture(scope="session")
def _prepared(tmp_path_factory):
    home = tmp_path_factory.mktemp("console")
    create_parties(home, site_data())
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(accounts, "_SLOW_HASH", "scrypt:1024:8:1")
        add_account(home / "north", "Ada")
        add_account(home / "north", "Otto", "auditor")
    return home


@pytest.fixture
def north(_prepared, tmp_path):
    """A site's folder with the officer Ada and the auditor Otto, whose passwords are quick to check."""
    return shutil.copytree(_prepared, tmp_path / "federation") / "north"


@pytest.fixture
def federation(north):
    with open_parties(north.parent) as opened:
        yield opened


@pytest.fixture
def app(north):
    return start(north)


@pytest.fixture
def ada(app):
    return signed_in(app)
