import json
from datetime import UTC, datetime, timedelta

import pytest

from kmrelay.officer import decisions
from kmrelay.site.state import SiteRun, StandingRule
from kmrelay.store.audit_log import read_records
from kmrelay.store.outbox import unacknowledged
from kmrelay_protocol.errors import InputError
from kmrelay_protocol.parsing import parse_study
from kmrelay_protocol.policy import Policy
from tests.support.parties import create_parties, open_parties
from tests.support.synthetic import site_data, study_settings

ANN = ("Ann Officer", "ethics vote 12")
STUDY = parse_study(study_settings())


@pytest.fixture
def parties(tmp_path):
    """Only north needs its officer."""
    create_parties(tmp_path, site_data((60, 40, 40)))
    with open_parties(tmp_path) as opened:
        for name in ("east", "west"):
            decisions.add_rule(opened.sites[name], rule())
        yield opened


@pytest.fixture
def north(parties):
    return parties.sites["north"]


def rule(**terms):
    return StandingRule(**{"id": "1", "who": ANN[0], "why": ANN[1], "coordinator": "hub", **terms})


def today(days=0):
    return datetime.now(UTC).date() + timedelta(days)


def logged(party, event):
    entries = (record.entry for record in read_records(party.mail.database))
    return [entry for entry in entries if entry.event == event and entry.code != "roster pinned"]


def statistics_sent(site):
    return [entry for entry in logged(site, "sent") if entry.envelope.header.kind == "relay"]


def outcome(parties, run):
    parties.queue.drain()
    return parties.coordinator.states.get(run).phase


def test_no_statistic_moves_anywhere_until_the_officer_approves(parties, north):
    run = parties.submit()
    assert outcome(parties, run) == "waiting"
    assert not any(statistics_sent(site) for site in parties.sites.values())
    decisions.approve(north, STUDY.digest[:8].upper(), decisions.Signed(*ANN))
    assert outcome(parties, run) == "done"
    assert [(entry.code, entry.who, entry.reason) for entry in logged(north, "decision")] == [("approved", *ANN)]


def test_an_approval_serves_one_run(parties, north):
    decisions.approve(north, parties.submit(), decisions.Signed(*ANN))
    assert outcome(parties, parties.submit()) == "waiting"


def test_two_waiting_runs_of_a_study_are_approved_one_by_one(parties, north):
    first, second = parties.submit(), parties.submit()
    with pytest.raises(InputError, match=f"Name one: {first[:12]}, {second[:12]}"):
        decisions.approve(north, STUDY.digest, decisions.Signed(*ANN))


def test_a_study_swapped_for_one_whose_id_starts_alike_is_not_approved(parties, north):
    read = parties.submit()
    parties.coordinator.fail(parties.coordinator.states.get(read), "cancelled")
    parties.queue.drain()
    other = parse_study(study_settings(name="another"))
    north.save(SiteRun(id=STUDY.digest[:32], study=other, coordinator="hub", keys={}, proposed=""))
    with pytest.raises(InputError, match="fits several studies"):
        decisions.approve(north, STUDY.digest[:12], decisions.Signed(*ANN))


def test_declining_ends_the_study_and_tells_nobody_who_or_why(parties, north, tmp_path):
    run = parties.submit()
    decisions.decline(north, run, decisions.Signed(*ANN))
    assert outcome(parties, run) == "failed"
    assert "privacy officer declined" in parties.coordinator.states.get(run).reason
    told = [path.stem for path in parties.export_logs(tmp_path / "logs") if b'"declined"' in path.read_bytes()]
    assert told == ["north"]
    assert not any(word.encode() in (tmp_path / "logs" / "hub.jsonl").read_bytes() for word in ANN)


def test_withdrawing_stops_even_a_sealed_envelope(parties, north):
    run = parties.submit()
    decisions.approve(north, run, decisions.Signed(*ANN))
    parties.queue.collect()
    while not statistics_sent(north):
        recipient, envelope = parties.queue.waiting.popleft()
        parties.queue.parties[recipient].receive(envelope)
        parties.coordinator.mail.outbox.flush(parties.queue.publish)
    decisions.withdraw(north, run, decisions.Signed(*ANN))
    assert outcome(parties, run) == "failed"
    assert parties.sites["east"].runs.get(run).passes == 0
    assert [entry.sha256 for entry in logged(north, "abandoned")] == [statistics_sent(north)[0].sha256]


def test_withdrawing_after_a_cancellation_stops_what_is_still_being_repeated(parties, north):
    run, deliver = parties.submit(), parties.queue.publish
    decisions.approve(north, run, decisions.Signed(*ANN))
    parties.queue.publish = lambda recipient, envelope: recipient == "east" or deliver(recipient, envelope)
    parties.queue.drain()
    parties.coordinator.fail(parties.coordinator.states.get(run), "east is down")
    parties.queue.drain()
    assert unacknowledged(north.mail.database, run) == [("relay", "east")]
    decisions.withdraw(north, run, decisions.Signed(*ANN))
    assert (unacknowledged(north.mail.database, run), north.runs.get(run).phase) == ([], "failed")


@pytest.mark.parametrize("method", ["spline", "masked"])
def test_under_review_each_pass_leaves_only_when_released_and_as_it_was_shown(parties, north, method):
    north.limits.configured = Policy(review_outgoing=True)
    run = parties.submit(method=method)
    decisions.approve(north, run, decisions.Signed(*ANN))
    released = 0
    while outcome(parties, run) == "running":
        assert len(statistics_sent(north)) == released
        held = north.runs.get(run).held.relay
        decisions.release(north, run, decisions.Signed(*ANN))
        released += 1
        sent = json.loads(bytes(statistics_sent(north)[-1].content))
        assert (
            "masked" in sent
            if held.masked
            else sent["summary"]["counts"]["patients"] == [*held.summary.counts.patients]
        )
    assert (outcome(parties, run), parties.coordinator.results.get(run).passes) == ("done", released)


def test_withdrawing_discards_what_is_held(parties, north):
    north.limits.configured = Policy(review_outgoing=True)
    run = parties.submit()
    decisions.approve(north, run, decisions.Signed(*ANN))
    parties.queue.drain()
    decisions.withdraw(north, run, decisions.Signed(*ANN))
    with pytest.raises(InputError, match="has ended"):
        decisions.release(north, run, decisions.Signed(*ANN))
    assert (outcome(parties, run), statistics_sent(north)) == ("failed", [])


def test_refuses_a_decision_that_makes_no_sense_and_logs_nothing(parties, north):
    run = parties.submit()
    for decide, arguments, complaint in [
        (decisions.approve, (run, " ", "why"), "--who and --why"),
        (decisions.decline, (run, "who", ""), "--who and --why"),
        (decisions.approve, (run, "M\udcfcller", "why"), "UTF-8"),
        (decisions.approve, (run[:4], *ANN), "at least the first 8"),
        (decisions.approve, ("no such study", *ANN), "officer list"),
        (decisions.release, (run, *ANN), "Nothing of that study is held"),
        (decisions.remove_rule, ("7", *ANN), "no standing rule '7'"),
    ]:
        with pytest.raises(InputError, match=complaint):
            decide(north, arguments[0], decisions.Signed(*arguments[1:]))
    assert (logged(north, "decision"), outcome(parties, run)) == ([], "waiting")
    decisions.approve(north, run, decisions.Signed(*ANN))
    for decide in (decisions.approve, decisions.decline):
        with pytest.raises(InputError, match="approved already"):
            decide(north, run, decisions.Signed(*ANN))


@pytest.mark.parametrize(
    ("fitting", "other"),
    [
        ({"coordinator": "hub"}, {"coordinator": "another"}),
        ({"dataset": "default"}, {"dataset": "oncology"}),
        ({"methods": ("masked", "spline")}, {"methods": ("masked",)}),
        ({"partners": ("east", "west", "south")}, {"partners": ("east",)}),
        ({"digest": STUDY.digest}, {"digest": "0" * 64}),
        ({"expires": today(1)}, {"expires": today(-1)}),
        ({"runs_left": 1}, {"runs_left": 0}),
    ],
    ids=lambda terms: next(iter(terms)),
)
def test_each_term_of_a_standing_rule_narrows_it(parties, north, fitting, other):
    north.standing_rules.put("0", rule(id="0", **other), active=True)
    run = parties.submit()
    assert outcome(parties, run) == "waiting"
    north.standing_rules.put("1", rule(**fitting), active=True)
    assert outcome(parties, run) == "done"
    [entry] = logged(north, "decision")
    assert (entry.code, entry.who, json.loads(bytes(entry.content))) == ("approved by rule", ANN[0], {"rule": "1"})


def test_a_rule_runs_out(parties, north):
    decisions.add_rule(north, rule(runs_left=2))
    assert [outcome(parties, parties.submit()) for _ in range(3)] == ["done", "done", "waiting"]


def test_a_removed_rule_approves_nothing_more(parties, north):
    decisions.add_rule(north, rule())
    decisions.remove_rule(north, "1", decisions.Signed(*ANN))
    assert outcome(parties, parties.submit()) == "waiting"
    assert [entry.code for entry in logged(north, "decision")] == ["rule added", "rule removed"]


def test_refuses_a_rule_that_could_never_fit(north):
    for terms, complaint in [
        ({"coordinator": "east"}, "Its coordinators: hub"),
        ({"partners": ("hub",)}, "no site named 'hub'"),
        ({"dataset": "oncology"}, "It offers: default"),
        ({"expires": today(-1)}, "later expiry"),
    ]:
        with pytest.raises(InputError, match=complaint):
            decisions.add_rule(north, rule(**terms))


def test_a_site_can_require_masks_whatever_was_approved(parties, north):
    north.limits.configured = Policy(methods=("masked",))
    decisions.add_rule(north, rule())
    refused = parties.submit()
    assert "Policy rule methods" in parties.coordinator.states.get(refused).reason
    assert statistics_sent(north) == []
    assert outcome(parties, parties.submit(method="masked")) == "done"


def test_a_limit_tightened_after_approval_still_holds(parties, north):
    run = parties.submit()
    decisions.approve(north, run, decisions.Signed(*ANN))
    north.tick()
    north.limits.configured = Policy(columns=("days", "died"))
    assert (outcome(parties, run), statistics_sent(north)) == ("failed", [])


@pytest.mark.parametrize("difference", ["site", "patients"])
def test_a_rule_can_leave_near_repeats_to_the_officer(parties, north, tmp_path, difference):
    decisions.add_rule(north, rule(except_repeats=True, runs_left=5))
    assert all(parties.coordinator.results.get(parties.submit()) for _ in range(2))
    if difference == "patients":
        file = tmp_path / "north" / "patients.csv"
        file.write_text("".join(file.read_text().splitlines(keepends=True)[:-1]))

    run = parties.submit(**({"sites": ["north", "east"]} if difference == "site" else {}))
    parties.queue.drain()

    assert parties.coordinator.states.get(run).awaited == ["north"]
    assert [entry.code for entry in logged(north, "decision") if entry.run == run] == ["left to the officer"]
    assert north.standing_rules.get("1").runs_left == 3
    decisions.approve(north, run, decisions.Signed(*ANN))
    parties.queue.drain()
    assert parties.coordinator.results.get(run)
