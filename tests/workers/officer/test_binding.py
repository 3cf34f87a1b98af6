"""A decision holds for what was shown, and under the limits that are in force."""

import json

import pytest

from kmrelay.officer import briefing, decisions, limits
from kmrelay_protocol.errors import InputError


def tighten(desk, **typed):
    return limits.tighten(desk.site, typed, desk.signed)


def held(desk, **changes):
    tighten(desk, review_outgoing="true")
    desk.allow()
    return desk.propose(**changes)


def test_a_repeated_release_does_not_send_the_next_pass(desk):
    run = held(desk)
    shown = briefing.brief(desk.site, run).shown
    decisions.release(desk.site, run.id, desk.signed, shown)
    assert desk.run(run.id).passes == 2

    with pytest.raises(InputError, match="moved on"):
        decisions.release(desk.site, run.id, desk.signed, shown)
    assert desk.run(run.id).held


def test_a_site_can_insist_on_the_binding(desk):
    tighten(desk, require_shown="yes")
    run = desk.propose()
    with pytest.raises(InputError, match="--shown"):
        decisions.approve(desk.site, run.id, desk.signed)
    decisions.approve(desk.site, run.id, desk.signed, briefing.brief(desk.site, run).shown)
    assert desk.run(run.id).phase == "done"


def test_an_approval_lapses_if_the_data_raise_what_was_not_shown(desk):
    run = desk.propose()
    decisions.approve(desk.site, run.id, desk.signed, briefing.brief(desk.site, run).shown)
    desk.export(desk.data.assign(age=desk.data.age.mask(desk.data.index < 9, 999)))

    run = desk.run(run.id)
    assert (run.phase, run.approved, [caution.kind for caution in run.cautions]) == ("waiting", False, ["data"])


def test_all_passes_can_be_released_at_once_under_masks_alone(desk):
    clear = held(desk)
    with pytest.raises(InputError, match="each needs its own review"):
        decisions.release(desk.site, clear.id, desk.signed, the_rest=True)
    masked = desk.propose(method="masked", min_cell=5)
    decisions.release(desk.site, masked.id, desk.signed, the_rest=True)
    assert desk.run(masked.id).phase == "done"
    assert desk.propose(method="masked", min_cell=5).held


def test_what_is_held_does_not_leave_past_a_limit_tightened_meanwhile(desk):
    run = held(desk)
    tighten(desk, least_min_cell="5")
    with pytest.raises(InputError, match="no longer allow"):
        decisions.release(desk.site, run.id, desk.signed)


@pytest.mark.parametrize(
    ("typed", "refusal"),
    [
        ({"min_patients_per_arm": "2"}, "only be tightened"),
        ({"allow_two_sites": "true"}, "only be tightened"),
        ({"max_weight_share": "0.99"}, "only be tightened"),
        ({"least_min_cell": "many"}, "a number"),
        ({"least_min_cel": "5"}, "least_min_cell"),
    ],
)
def test_an_officer_cannot_loosen_or_mistype_a_limit(desk, typed, refusal):
    before = desk.site.policy
    with pytest.raises(InputError, match=refusal):
        tighten(desk, **typed)
    assert desk.site.policy == before


def test_each_change_of_a_limit_is_logged_with_the_old_and_the_new(desk):
    tighten(desk, **{"roles.covariate": "age"})
    assert "in the role 'covariate'" in desk.propose().reason
    tighten(desk, **{"roles.covariate": ""})
    assert desk.propose().phase == "waiting"

    changes = [entry for entry in desk.parties.entries("north") if entry.code == "limits set by an officer"]
    contents = [json.loads(bytes(entry.content)) for entry in changes]
    assert [(each["before"]["roles"], each["limits"]["roles"]) for each in contents] == [
        ({}, {"covariate": ["age"]}),
        ({"covariate": ["age"]}, {}),
    ]
    assert {(entry.who, entry.how) for entry in changes} == {("Ann Officer", "typed")}
