"""A federation that began on the released code finishes its studies while its parties are upgraded one by one."""

import pytest

from kmrelay.audit.verification import verify_logs
from kmrelay.files.settings import read_settings
from kmrelay_protocol.roster import Roster
from tests.released.comparison import assert_same_answer
from tests.released.mixed import CHECKOUT, PARTIES, MixedFederation, Step, check_out, running
from tests.support.parties import COORDINATOR
from tests.support.synthetic import SITES, study_settings

pytestmark = pytest.mark.slow

RELEASE = "197c82c"
CAREFUL_SITES = ("east", "west")
UPGRADES = (("east",), ("north", "west"), (COORDINATOR,))  # east then hears from an old site, and answers to one
METHODS = ("spline", "masked", "paper")
STUDIES = {
    **{method: study_settings(method=method) for method in METHODS},
    "refined": study_settings(propensity={"tolerance": 1e-6}),
    "unweighted": study_settings(propensity=None),
    "unweighted masked": study_settings(method="masked", propensity=None),
}


def places_to_catch(study, passes, party):
    """The steps before which a copy of the study stands still while `party` is upgraded.

    The two careful sites take turns, so that each pass is caught once in a queue and once held for review.
    """
    if party == COORDINATOR:
        steps = [Step(party, "accept"), *(Step(party, "relay", number) for number in range(1, passes + 1))]
    else:
        pairs = [(0, "approve", "propose"), *((number, "relay", "release") for number in range(1, passes + 1))]
        turn = CAREFUL_SITES.index(party)
        steps = [Step(party, pair[(number + turn) % 2], number) for number, *pair in pairs]
    return steps if study in METHODS else steps[-2:-1]


@pytest.fixture
def versions(tmp_path):
    with running(check_out(RELEASE, tmp_path / "code"), tmp_path) as released, running(CHECKOUT, tmp_path) as current:
        yield released, current


def test_studies_finish_while_first_the_sites_and_then_the_coordinator_are_upgraded(versions, tmp_path):
    released, current = versions
    expected = {study: released("undisturbed", settings) for study, settings in STUDIES.items()}
    assert expected["refined"]["passes"] > 3
    federation, studies = MixedFederation(released, current, CAREFUL_SITES), {}

    def begin(study, until=None):
        run = federation.submit(STUDIES[study])
        studies[run] = study
        federation.advance(run, until)
        return run

    def finish(runs):
        for run in runs:
            federation.advance(run)
            assert_same_answer(federation.ask(COORDINATOR, "result", run), expected[studies[run]])
            assert [federation.ask(site, "phase", run) for site in SITES] == ["done"] * len(SITES)

    through_every_upgrade = [begin(study, Step("east", "release", 1)) for study in METHODS]
    next_stops = (Step("west", "release", 2), Step(COORDINATOR, "relay", 2), None)
    for names, next_stop in zip(UPGRADES, next_stops, strict=True):
        caught = [
            begin(study, step)
            for study in STUDIES
            for step in places_to_catch(study, expected[study]["passes"], names[-1])
        ]
        caught.append(begin("spline", Step("west", "result")))
        for name in names:
            federation.upgrade(name)
        finish(caught)
        if "west" in names:  # the released coordinator begins studies among sites that are all upgraded
            finish([begin(study) for study in METHODS])
        for run in through_every_upgrade:
            federation.advance(run, next_stop)
    finish(through_every_upgrade)

    logs = [tmp_path / f"{name}.jsonl" for name in PARTIES]
    for name, log in zip(PARTIES, logs, strict=True):
        federation.ask(name, "export_log", str(log))
    verdict = verify_logs(read_settings(tmp_path / "roster.toml", Roster), logs)
    assert (verdict.problems, verdict.unmatched) == ((), ())
