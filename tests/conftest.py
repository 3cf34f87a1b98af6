import os
import shutil
import subprocess
import sys

import pytest
from hypothesis import HealthCheck, settings

from deploy.private_broker import HOW_TO_INSTALL, PrivateBroker, find_server
from tests.support.availability import unavailable
from tests.support.parties import create_parties, open_parties
from tests.support.synthetic import site_data

pytest.register_assert_rewrite("tests.released.comparison", "tests.support.live")
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=100, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

_SLOW_FIXTURES = {"needs_rabbitmq", "browser", "postgres", "cli"}
_SLOW_PLACES = (
    "tests/deploy/",
    "tests/released/",
    "tests/statistics/",
    "tests/workers/audit/test_markers",
    "tests/workers/simulation/",
)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Mark what `make quick` leaves out, beside the tests that are marked `slow` by hand."""
    for item in items:
        if _SLOW_FIXTURES & set(item.fixturenames) or item.nodeid.startswith(_SLOW_PLACES):
            item.add_marker("slow")


@pytest.fixture(scope="session")
def cli():
    """Run the `kmrelay` command as a user would, and check its exit status and that it shows no traceback."""

    def run(*arguments, status=0, **options):
        command = [sys.executable, "-m", "kmrelay", *map(str, arguments)]
        options = {"timeout": 300, **({} if "input" in options else {"stdin": subprocess.DEVNULL}), **options}
        done = subprocess.run(command, capture_output=True, text=True, check=False, **options)
        assert "Traceback" not in done.stderr, done.stderr
        assert done.returncode == status, done.stdout + done.stderr
        return done

    return run


@pytest.fixture(scope="session")
def browser():
    names = (os.environ.get("KMRELAY_TEST_BROWSER", ""), "chromium", "chromium-browser", "google-chrome")
    path = next(filter(None, map(shutil.which, names)), None)
    if path is None:
        unavailable("Chromium is missing. Install it, or name its program in KMRELAY_TEST_BROWSER.")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=path)
        yield chromium
        chromium.close()


@pytest.fixture(scope="session")
def needs_rabbitmq():
    if find_server() is None:
        unavailable(HOW_TO_INSTALL)


@pytest.fixture(scope="session")
def broker(needs_rabbitmq, tmp_path_factory):
    with PrivateBroker(tmp_path_factory.mktemp("rabbitmq")) as node:
        yield node


@pytest.fixture
def parties(tmp_path):
    """A coordinator and three sites that approve everything, in folders under `tmp_path`, driven in this process."""
    create_parties(tmp_path, site_data(), approve_all=True)
    with open_parties(tmp_path) as opened:
        yield opened
