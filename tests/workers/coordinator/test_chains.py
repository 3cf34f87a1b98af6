import json
import time
from datetime import UTC, datetime

import pytest
import tomli_w

import kmrelay
from kmrelay.coordinator.chains import ChainedRuns, _next_time
from tests.support.live import LiveFederation, until
from tests.support.synthetic import study_settings


def chain_file(folder, failing=(), **settings):
    for name in "ABC":
        study = study_settings(name=name, dataset="absent" if name in failing else None)
        (folder / f"{name}.toml").write_text(tomli_w.dumps(study))
    chain = {"name": "analyses", "studies": ["A.toml", "B.toml", "C.toml"], **settings}
    (folder / "chain.toml").write_text(tomli_w.dumps(chain))
    return folder / "chain.toml"


def settle(parties):
    """Each tick is a new coordinator's, as after a restart."""
    for _ in range(5):
        ChainedRuns(parties.coordinator.mail).tick()
        parties.queue.drain()


def steps(client):
    return [(step.round, step.study, step.state) for step in client.chain_status("analyses").steps]


@pytest.fixture
def client(parties, tmp_path):
    return kmrelay.Coordinator(tmp_path / "hub")


def test_runs_its_studies_in_order_from_its_own_copies(parties, client, tmp_path, cli):
    client.submit_chain(chain_file(tmp_path))
    (tmp_path / "C.toml").unlink()
    assert steps(client) == [(1, "A", "waiting")]
    settle(parties)
    assert steps(client) == [(1, name, "done") for name in "ABC"]
    assert json.loads(cli("chain", "wait", "analyses", "--dir", tmp_path / "hub", "--json").stdout)["state"] == "done"
    cli("chain", "results", "analyses", "--dir", tmp_path / "hub", "--out", tmp_path / "out")
    results = sorted((tmp_path / "out" / "round-1").glob("*/result.json"))
    assert [json.loads(path.read_text())["study"] for path in results] == ["A", "B", "C"]


@pytest.mark.parametrize(("on_failure", "last"), [("stop", []), ("continue", [(1, "C", "done")])])
def test_does_what_its_file_says_on_a_failure(parties, client, tmp_path, cli, on_failure, last):
    client.submit_chain(chain_file(tmp_path, failing="B", on_failure=on_failure))
    settle(parties)
    assert steps(client) == [(1, "A", "done"), (1, "B", "failed"), *last]
    assert "offers no dataset" in cli("chain", "wait", "analyses", "--dir", tmp_path / "hub", status=1).stdout


def test_repeats_on_its_schedule_and_makes_up_for_missed_rounds_once(parties, client, tmp_path, monkeypatch):
    def set_clock(*moment):
        monkeypatch.setattr(time, "time", datetime(*moment, tzinfo=UTC).timestamp)
        settle(parties)
        return client.chain_status("analyses").round, client.chain_status("analyses").next_round[:16]

    monkeypatch.setattr(time, "time", datetime(2030, 1, 1, tzinfo=UTC).timestamp)
    client.submit_chain(chain_file(tmp_path, failing="B", schedule="0 6 * * mon"))
    assert set_clock(2030, 1, 1) == (1, "2030-01-07T06:00")
    assert set_clock(2030, 1, 7, 5, 59) == (1, "2030-01-07T06:00")
    assert set_clock(2030, 1, 7, 6) == (2, "2030-01-14T06:00")
    assert set_clock(2030, 3, 1) == (3, "2030-03-04T06:00")
    assert len(client.runs()) == 6


def test_cancel_ends_the_study_under_way_and_frees_the_name(parties, client, tmp_path):
    first = client.submit_chain(chain_file(tmp_path, schedule="@daily"))
    with pytest.raises(kmrelay.InputError, match="under way already"):
        client.submit_chain(tmp_path / "chain.toml")
    assert client.cancel_chain(first[:8]).state == "cancelled"
    settle(parties)
    assert steps(client) == [(1, "A", "cancelled")]
    assert client.submit_chain(tmp_path / "chain.toml") != first


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"schedule": "weekly"}, "five fields"),
        ({"schedule": "0 0 30 2 *"}, "names no time"),
        ({"on_failure": "carry on"}, "stop"),
        ({"studies": ["A.toml", "D.toml"]}, "D.toml"),
        ({"shedule": "@daily"}, "Did you mean 'schedule'"),
    ],
)
def test_a_bad_file_starts_nothing(client, tmp_path, settings, message):
    with pytest.raises(kmrelay.InputError, match=message):
        client.submit_chain(chain_file(tmp_path, **settings))
    assert client.runs() == client.chains() == []


def test_survives_kills_of_the_coordinator_and_runs_nothing_twice(broker, tmp_path):
    with LiveFederation(tmp_path, broker) as federation:
        client = federation.start().client
        client.submit_chain(chain_file(tmp_path))
        for begun in (2, 3):
            until(lambda begun=begun: len(steps(client)) >= begun)
            federation.kill("hub")
            federation.start("hub")
        assert client.wait_chain("analyses", timeout=180).state == "done"
        assert [run.study for run in client.runs()] == ["A", "B", "C"]
        federation.assert_undisturbed(*(run.run for run in client.runs()))


@pytest.mark.parametrize("weekday", ["5-5", "fri-fri", "FRI-FRI"])
def test_a_range_of_one_weekday_is_that_day(weekday):
    assert datetime.fromtimestamp(_next_time(f"0 6 * * {weekday}"), UTC).weekday() == 4
    assert _next_time(f"0 6 * * {weekday}") != _next_time("0 6 * * 2-2")
