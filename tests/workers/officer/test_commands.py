"""An officer's day at the command line, while the site's store is open elsewhere."""

import json
import sys

import pytest

from kmrelay.cli.main import main
from kmrelay.officer import decisions
from tests.support.parties import configure, create_parties, open_parties
from tests.support.synthetic import site_data

SIGNED = ("--who", "Ann", "--why", "ethics vote 12")


@pytest.fixture
def parties(tmp_path):
    create_parties(tmp_path, site_data(), approve_all=True)
    configure(tmp_path / "north", policy={"review_outgoing": True})
    with open_parties(tmp_path) as opened:
        decisions.remove_rule(opened.sites["north"], "all", decisions.Signed("Ann", "to decide each study"))
        yield opened


@pytest.fixture
def officer(parties, tmp_path, monkeypatch, capsys):
    def run(*arguments, status=0):
        monkeypatch.setattr(sys, "argv", ["kmrelay", "officer", *map(str, arguments), "--dir", str(tmp_path / "north")])
        with pytest.raises(SystemExit) as ended:
            main()
        out, err = capsys.readouterr()
        assert ended.value.code == status, err
        parties.queue.drain()
        return json.loads(out) if "--json" in arguments else " ".join((out + err).split())

    return run


def test_reads_approves_reviews_and_is_warned_of_a_repeat(parties, officer):
    run = parties.submit(name="Drugs \x1b[2J\u202e", propensity=None)
    [waiting] = officer("list", "--json")
    assert (waiting["run"], waiting["state"]) == (run, "to decide")
    text = officer("show", waiting["digest"][:12])
    for words in (
        "to east and nobody else",
        "Patients here: 200",
        "could stand alone in a period",
        "Drugs \\x1b[2J\\u202e",
    ):
        assert words in text
    assert "TAKE CARE" not in text
    assert text.startswith("STUDY: Drugs \\x1b[2J\\u202e Question: How many patients")
    assert len(text) < 2000 < len(officer("show", run, "--numbers"))
    officer("approve", waiting["digest"][:12], *SIGNED)
    assert "HELD FOR REVIEW" in officer("show", run)
    assert "send it to east" in officer("release", run, *SIGNED)
    assert parties.coordinator.states.get(run).phase == "done"

    repeat = parties.submit(sites=["east", "north"], propensity=None)
    assert "nearly repeats another" in officer("list")
    text = officer("show", repeat)
    assert "it leaves out west" in text
    assert "As north goes last, east alone can work out its sums" in text
    officer("decline", repeat, *SIGNED)
    assert [run["state"] for run in officer("list", "--all", "--json")] == ["done", "failed"]


def test_a_standing_rule_from_adding_to_removing(parties, officer):
    terms = ("--method", "Masked", "--partner", "east, west", "--dataset", "default", "--expires", "2999-01-31")
    text = officer("allow", "--coordinator", "hub", *terms, "--runs", 3, *SIGNED)
    assert "method masked, with no other sites than east and west, until the end of 2999-01-31" in text
    run = parties.submit(method="masked")
    held = officer("show", run, "--json")["held"]
    assert (held["to"], "masked" in held["relay"], "summary" in held["relay"]) == ("east", True, False)
    assert sum(held["never_sent_in_clear"]["counts"]["patients"]) == 200
    numbers = officer("show", run, "--numbers")
    assert "NEVER SENT IN THE CLEAR" in numbers
    assert "does not know" not in numbers
    assert "for 2 more runs" in officer("rules")
    assert "kmrelay officer disallow 2" in officer("withdraw", run, *SIGNED)
    officer("disallow", "2", *SIGNED)
    listed = officer("rules", "--json")
    assert (listed["rules"], listed["policy"]["review_outgoing"]) == ([], True)


@pytest.mark.parametrize(
    ("terms", "complaint"),
    [(("--method", "maskd"), "Did you mean 'masked'"), (("--expires", "01/02/2030"), "year-month-day")],
)
def test_refuses_a_mistyped_rule(parties, officer, terms, complaint):
    assert complaint in officer("allow", "--coordinator", "hub", *terms, *SIGNED, status=2)
    assert not list(parties.sites["north"].standing_rules.active())
