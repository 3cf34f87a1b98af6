import json

import pytest

from kmrelay.officer import decisions
from kmrelay.officer.preview import preview
from kmrelay.store.audit_log import read_records
from kmrelay_protocol import codec
from kmrelay_protocol.parsing import parse_study
from kmrelay_protocol.policy import Policy
from tests.support.parties import create_parties, open_parties
from tests.support.synthetic import site_data, study_settings


@pytest.fixture
def parties(tmp_path):
    create_parties(tmp_path, site_data((120, 1, 0)))
    with open_parties(tmp_path) as opened:
        yield opened


def look(parties, site, **changes):
    return preview(parties.sites[site], parse_study(study_settings(**changes)))[0]


@pytest.mark.parametrize("changes", [{}, {"propensity": None}, {"propensity": None, "method": "paper"}])
def test_the_preview_at_the_first_site_is_what_it_then_sends(parties, changes):
    north = parties.sites["north"]
    head, shown = north.mail.log.head, look(parties, "north", sites=["north"], **changes)
    assert (shown.allowed, shown.patients, north.mail.log.head) == (True, 120, head)
    decisions.approve(north, parties.submit(sites=["north"], **changes), decisions.Signed("Ann", "fine"))
    parties.queue.drain()
    contents = (bytes(record.entry.content) for record in read_records(north.mail.database))
    sent = [json.loads(content)["summary"] for content in contents if b'"summary"' in content]
    assert sent == json.loads(codec.to_json(shown.summaries))


def test_a_one_patient_site_is_told_that_it_cannot_go_first(parties):
    shown = look(parties, "east", sites=["east", "north"])
    assert shown.allowed is False
    assert "min_patients_per_arm" in shown.verdict


@pytest.mark.parametrize(("method", "judged"), [("spline", "the sites before it"), ("masked", "the totals")])
def test_a_one_patient_site_is_told_what_the_limits_will_judge(parties, method, judged):
    shown = look(parties, "east", method=method)
    assert (shown.allowed, shown.smallest[0]) == (None, 1)
    assert judged in shown.verdict


@pytest.mark.parametrize("method", ["spline", "paper", "masked"])
def test_a_site_without_patients_has_a_preview(parties, method):
    shown = look(parties, "west", method=method)
    assert (shown.allowed, shown.patients, shown.smallest) == (True, 0, None)


def test_says_which_limit_would_stop_the_study(parties):
    for limits, allowed in [({"columns": ()}, False), ({"min_cell": 5}, False), ({"max_weight_share": 0.01}, None)]:
        parties.sites["north"].limits.configured = Policy(**limits)
        shown = look(parties, "north")
        assert (shown.allowed, next(iter(limits)) in shown.verdict) == (allowed, True)


def test_says_what_min_cell_does_not_cover_under_masks(parties):
    parties.sites["north"].limits.configured = Policy(min_cell=5)
    assert "min_cell covers the head counts only" in look(parties, "north", method="masked").verdict


def test_says_when_the_data_do_not_fit(parties):
    shown = look(parties, "north", outcome={"time": "weeks"})
    assert shown.allowed is False
    assert "weeks" in shown.verdict
