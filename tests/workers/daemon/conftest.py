import pytest

from tests.support.live import LiveFederation


@pytest.fixture
def federation(broker, tmp_path):
    with LiveFederation(tmp_path, broker) as live:
        yield live
