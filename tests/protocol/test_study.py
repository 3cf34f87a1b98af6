import tomllib

import pytest

from kmrelay import Coordinator, InputError
from kmrelay_protocol.parsing import parse_study
from tests.support.synthetic import study_settings


def test_digest_follows_the_meaning_not_the_spelling():
    plain = study_settings()
    spelt_out = study_settings(method="spline", confidence=0.95, outcome={"event_values": [1.0], "horizon": 100.0})
    assert parse_study(dict(reversed(spelt_out.items()))).digest == parse_study(plain).digest
    assert parse_study(study_settings(sites=plain["sites"][::-1])).digest != parse_study(plain).digest


def test_the_templates_commented_keys_are_real():
    uncommented = "\n".join(
        line.removeprefix("# ") if " = " in line else line for line in Coordinator.template().splitlines()
    )
    assert parse_study(tomllib.loads(uncommented)).propensity.weight_cap == 20


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"metod": "masked"}, "Did you mean 'method'"),
        ({"outcome": {"path": "/etc/passwd"}}, r"unknown key 'path' in \[outcome\]"),
        ({"method": "splines"}, "Did you mean 'spline'"),
        ({"outcome": None}, "missing key 'outcome'"),
        ({"outcome": {"horizon": "100"}}, "outcome.horizon: expected a number"),
        ({"outcome": {"horizon": float("nan")}}, "outcome.horizon"),
        ({"outcome": {"landmarks": [101]}}, "outside 0 to the horizon"),
        ({"outcome": {"event_values": [0]}}, "declare both"),
        ({"outcome": {"resolution": 1e-9}}, "100,000 grid steps"),
        ({"outcome": {"resolution": 0.002}, "method": "masked"}, "36,600 grid steps"),
        ({"sites": ["north", "North"]}, "more than once in sites"),
        ({"sites": ["../north"]}, "cannot name a site"),
        ({"sites": [f"s{number}" for number in range(201)]}, "sites.*200"),
        ({"sites": ["north", "east"], "method": "masked"}, "at least three sites"),
        ({"treatment": {"arms": list("abcdefghi")}}, "List two to eight"),
        ({"treatment": None}, "needs arms"),
        ({"propensity": {"numeric": ["days"]}}, "more than once in the study's columns"),
        ({"propensity": {"numeric": [f"x{number}" for number in range(100)]}}, "the most is 100"),
        ({"format": 2}, "format cannot be 2"),
    ],
)
def test_a_bad_study_is_refused_with_its_cause(changes, message):
    with pytest.raises(InputError, match=message):
        parse_study(study_settings(**changes))
