import json
import time

import pytest
import tomli_w

import kmrelay
from kmrelay.officer import decisions
from tests.support.parties import create_parties, open_parties
from tests.support.synthetic import patients, site_data, study_settings


@pytest.fixture
def client(parties, tmp_path):
    return kmrelay.Coordinator(tmp_path / "hub")


def test_status_says_who_has_yet_to_approve_and_who_holds_the_envelope(tmp_path):
    create_parties(tmp_path, site_data())
    client = kmrelay.Coordinator(tmp_path / "hub")
    run = client.submit(study_settings())
    assert client.status(run).unreached == ("north", "east", "west")
    with open_parties(tmp_path) as parties:
        parties.queue.drain()
        decisions.approve(parties.sites["north"], run, decisions.Signed("officer", "agreed"))
        parties.queue.drain()
        assert (client.status(run).unapproved, client.status(run).unreached) == (("east", "west"), ())
        for site in ("east", "west"):
            decisions.approve(parties.sites[site], run, decisions.Signed("officer", "agreed"))
        parties.advance_until("east", "relay", 2)
        parties.queue.drain()
    assert str(client.status(run)).startswith("pass 2 is with east (site 2 of 3) since 20")
    with pytest.raises(TimeoutError, match="with east"):
        client.wait(run, timeout=0)


def test_deadline_names_the_site_that_holds_the_envelope(parties, client, monkeypatch):
    run = client.submit(study_settings(deadline_hours=1))
    parties.advance_until("west", "relay")
    parties.queue.drain()
    later = time.time() + 3601
    monkeypatch.setattr(time, "time", lambda: later)
    parties.coordinator.tick()
    with pytest.raises(kmrelay.StudyError, match="waiting for west to answer pass 1"):
        client.wait(run)


def test_a_site_drops_its_pinned_rows_when_the_coordinator_has_vanished(parties, client, tmp_path, monkeypatch):
    run = client.submit(study_settings(deadline_hours=1))
    parties.advance_until("north", "relay")
    later = time.time() + 26 * 3600
    monkeypatch.setattr(time, "time", lambda: later)
    parties.sites["east"].tick()
    assert "no word from its coordinator" in parties.sites["east"].runs.get(run).reason
    assert not list(tmp_path.glob("east/state/cohorts/*"))


def test_cancel_tells_the_sites_which_drop_their_pinned_rows(parties, client, tmp_path):
    run = client.submit(study_settings())
    relay = parties.advance_until("east", "relay")
    assert len(list(tmp_path.glob("*/state/cohorts/*"))) == 3
    assert client.cancel(run).state == "cancelled"
    parties.queue.drain()
    parties.queue.publish("east", relay)
    parties.queue.drain()
    assert {site.runs.get(run).phase for site in parties.sites.values()} == {"failed"}
    assert parties.sites["east"].runs.get(run).passes == 0
    assert not list(tmp_path.glob("*/state/cohorts/*"))
    with pytest.raises(kmrelay.InputError, match="ended already"):
        client.cancel(run)


def test_data_may_change_between_studies_but_a_study_keeps_its_pinned_cohort(parties, client, tmp_path):
    first = client.submit(study_settings())
    relay = parties.advance_until("east", "relay", 2)
    patients(999, seed=5).to_csv(tmp_path / "east" / "patients.csv", index=False)
    second = client.submit(study_settings())
    parties.queue.publish("east", relay)
    parties.queue.drain()
    sizes = [sum(arm["n"] for arm in client.result(run).to_dict()["arms"]) for run in (first, second)]
    assert sizes == [450, 1299]


def test_a_lost_pinned_cohort_stops_the_study_with_the_reason(parties, client, tmp_path):
    run = client.submit(study_settings())
    parties.queue.publish("east", parties.advance_until("east", "relay", 2))
    (tmp_path / "east" / "state" / "cohorts" / f"{run}.npz").write_bytes(b"damaged")
    parties.queue.drain()
    assert "east stopped the study. The cohort that the site pinned is lost" in client.status(run).reason


def test_unknown_sites_runs_and_folders_are_refused_with_a_hint(client, tmp_path):
    with pytest.raises(kmrelay.InputError, match="Did you mean 'north'"):
        client.validate(study_settings(sites=["nroth"]))
    client.submit(study_settings())
    with pytest.raises(kmrelay.InputError, match="Did you mean 'synthetic'"):
        client.status("synthetik")
    with pytest.raises(kmrelay.InputError, match="needs a coordinator's"):
        kmrelay.Coordinator(tmp_path / "north")


def test_commands_from_template_to_result(parties, tmp_path, cli):
    def study(*arguments, status=0):
        return json.loads(cli("study", *arguments, "--dir", tmp_path / "hub", "--json", status=status).stdout)

    file = tmp_path / "study.toml"
    cli("study", "template", file)
    assert "valid" in cli("study", "validate", file, cwd=tmp_path).stdout
    assert "exists already" in cli("study", "template", file, status=2).stderr
    file.write_text(tomli_w.dumps(study_settings()))
    submitted = study("submit", file)
    assert submitted["digest"] == study("validate", file)["digest"]
    assert study("wait", "synthetic", "--timeout", 0, status=3)["state"] == "waiting"

    parties.queue.drain()

    assert [(run["run"], run["state"]) for run in study("list")] == [(submitted["run"], "done")]
    assert study("wait", submitted["run"][:8], "--out", tmp_path / "out") == study("result", submitted["run"])
    assert (tmp_path / "out" / "report.html").exists()
