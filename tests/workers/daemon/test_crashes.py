"""kill -9 at each step from a message's delivery to its acknowledgement, and at each step of publishing."""

from itertools import product

import pytest

from tests.support.live import LiveFederation
from tests.support.mortal_daemon import STEPS

VICTIMS = ("hub", "east")


@pytest.fixture(scope="module")
def federation(broker, tmp_path_factory):
    with LiveFederation(tmp_path_factory.mktemp("crashes"), broker) as live:
        yield live.start(*VICTIMS, mortal=True).start("north", "west")


@pytest.mark.parametrize("step", STEPS)
def test_site_and_coordinator_killed_at_a_step_lose_and_repeat_nothing(federation, step):
    for victim in VICTIMS:
        (federation.home / victim / "die-at").write_text(step)
    runs = [federation.submit(method=method) for method in ("spline", "masked", "paper")]

    federation.assert_undisturbed(*runs)

    for run, victim in product(runs, VICTIMS):
        passes = federation.client.status(run).passes
        deaths = {path.name for path in (federation.home / victim / "deaths").iterdir()}
        assert {f"{run} relay {number}" for number in range(1, passes + 1)} <= deaths
        assert len([death for death in deaths if death.startswith(run)]) > passes
