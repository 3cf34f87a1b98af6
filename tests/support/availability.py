import os

import pytest


def unavailable(how_to_enable):
    """A missing broker, browser or database fails the run in CI, and skips the test elsewhere."""
    if os.environ.get("CI"):
        pytest.fail(how_to_enable, pytrace=False)
    pytest.skip(how_to_enable)
