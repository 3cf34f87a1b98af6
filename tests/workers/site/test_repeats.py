import pytest

from kmrelay.site.repeats import find_repeats
from kmrelay.site.state import SiteRun
from kmrelay_protocol.parsing import parse_study
from tests.support.synthetic import study_settings

SITES = ["a", "b", "c", "d", "e", "f"]


def run(run_id, state=None, **changes):
    study = parse_study(study_settings(**{"sites": SITES, **changes}))
    return SiteRun(id=run_id, study=study, coordinator="hub", keys={}, proposed="", **state or {})


def differences(patients=100, earlier=None, **changes):
    new = run("new", **changes)
    earlier = earlier or run("old", {"phase": "done", "passes": 2, "patients": 100})
    return [repeat.difference for repeat in find_repeats([earlier, new], new, patients)]


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"sites": SITES[:-1]}, "leaves out f"),
        ({"sites": [*SITES, "g"]}, "adds g"),
        ({"sites": [*SITES[:-1], "g"]}, "leaves out f and adds g"),
        ({"sites": SITES[:-1], "name": "new", "method": "masked", "propensity": None}, "leaves out f"),
        ({"sites": SITES[::-1]}, "puts the sites in another order, so that other running sums can be read"),
        ({"patients": 99}, "has 1 patient fewer at this site"),
        ({"patients": 109, "dataset": "subset"}, "has 9 patients more at this site"),
    ],
)
def test_points_out_a_small_difference(changes, expected):
    assert differences(**changes) == [expected]


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"patients": None},
        {"patients": 110},
        {"sites": SITES[:3]},
        {"sites": SITES[::-1], "method": "masked"},
        {"sites": SITES[:-1], "outcome": {"event": "relapsed"}},
    ],
)
def test_is_quiet_where_subtraction_isolates_nobody(changes):
    assert differences(**changes) == []


def test_a_run_that_ended_before_any_statistic_does_not_count():
    assert differences(earlier=run("old", {"phase": "failed"}), sites=SITES[:-1]) == []


def test_two_runs_that_wait_together_count():
    assert differences(earlier=run("old"), sites=SITES[:-1]) == ["leaves out f"]
