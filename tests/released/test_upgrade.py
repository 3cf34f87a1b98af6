"""A federation that began on the released code finishes its studies while its parties are upgraded one by one."""

import pytest

from kmrelay.audit.verification import verify_logs
from kmrelay.files.settings import read_settings
from kmrelay_protocol.roster import Roster
from tests.released.comparison import assert_same_answer
from tests.released.mixed import CHECKOUT, PARTIES, MixedFederation, Step, check_out, running
from tests.support.parties import COORDINATOR
from tests.support.synthetic import SITES, study_settings

RELEASE = "197c82c"
CAREFUL_SITES = ("east", "west")
UPGRADES = (("east",), ("north", "west"), (COORDINATOR,))  # east then hears from an old site, and answers to one
STUDIES = {
    "spline": study_settings(),
    "masked": study_settings(method="masked"),
    "paper": study_settings(method="paper"),
    "refined": study_settings(propensity={"tolerance": 1e-6}),
    "unweighted": study_settings(propensity=None),
    "unweighted masked": study_settings(method="masked", propensity=None),
}


def places_to_catch(study, passes, party):
    """The steps before which a copy of the study stands still while `party` is upgraded."""
    if party == COORDINATOR:
        waiting, in_a_pass = [Step(party, "accept")], ["relay"]
    else:
        waiting, in_a_pass = [Step(party, "propose"), Step(party, "approve")], ["relay", "release"]
    if study not in ("spline", "masked", "paper"):
        return [Step(party, in_a_pass[-1], max(passes - 1, 1))]
    numbers = range(1, passes + 1)
    return [*waiting, *(Step(party, what, number) for number in numbers for what in in_a_pass), Step("west", "result")]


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

    through_every_upgrade = [begin(study, Step("east", "release", 1)) for study in ("spline", "masked", "paper")]
    next_stops = (Step("west", "release", 2), Step(COORDINATOR, "relay", 2), None)
    for names, next_stop in zip(UPGRADES, next_stops, strict=True):
        caught = [
            begin(study, step)
            for study in STUDIES
            for step in places_to_catch(study, expected[study]["passes"], names[-1])
        ]
        for name in names:
            federation.upgrade(name)
        finish(caught)
        finish([begin(study) for study in ("spline", "masked", "paper")])
        for run in through_every_upgrade:
            federation.advance(run, next_stop)
    finish(through_every_upgrade)

    logs = [tmp_path / f"{name}.jsonl" for name in PARTIES]
    for name, log in zip(PARTIES, logs, strict=True):
        federation.ask(name, "export_log", str(log))
    verdict = verify_logs(read_settings(tmp_path / "roster.toml", Roster), logs)
    assert (verdict.problems, verdict.unmatched) == ((), ())
