import json
import multiprocessing

import numpy as np
import pytest
import tomli_w

import kmrelay
from deploy.private_broker import free_port
from kmrelay.embedded.reading_ahead import can_fork
from tests.support.live import amqp_channel
from tests.support.synthetic import patients, site_data, study_settings

NUMBERS = ("arms", "propensity", "unweighted", "weighted", "dropped")


@pytest.fixture
def run(cli, tmp_path):
    (tmp_path / "data").mkdir()
    for site, rows in site_data().items():
        rows.to_csv(tmp_path / "data" / f"{site}.csv", index=False)

    def run(*options, status=0, **changes):
        (tmp_path / "study.toml").write_text(tomli_w.dumps(study_settings(**changes)))
        return cli("run", "study.toml", "--data", "data", "--out", "out", *options, status=status, cwd=tmp_path)

    return run


def numbers(result):
    return {key: result[key] for key in NUMBERS}


def test_demo_writes_a_result_a_report_and_logs_that_verify(cli, tmp_path):
    assert "synthetic" in cli("demo", "--out", tmp_path).stdout
    assert json.loads((tmp_path / "result.json").read_text())["passes"] == 2
    assert "<svg" in (tmp_path / "report.html").read_text()
    assert (tmp_path / "audit-report.html").exists()
    cli("audit", "verify", "--roster", tmp_path / "roster.toml", *(tmp_path / "audit").iterdir())


def test_command_and_python_agree(run, tmp_path):
    run()
    saved = json.loads((tmp_path / "out" / "result.json").read_text())
    assert numbers(saved) == numbers(kmrelay.run(study_settings(), site_data()).to_dict())


def test_a_study_dict_may_hold_numpy_and_pandas_values():
    data = site_data()
    outcome = {"horizon": np.int64(100), "landmarks": np.array([10, 50, 100])}
    study = study_settings(
        outcome=outcome, propensity={"categorical": {"sex": data["north"].sex.sort_values().unique()}}
    )
    assert kmrelay.run(study, data).to_dict()["digest"] == kmrelay.run(study_settings(), data).to_dict()["digest"]


def test_bad_input_exits_2_and_a_failed_study_1_and_neither_loses_the_earlier_result(run, tmp_path):
    run()
    earlier = (tmp_path / "out" / "result.json").read_bytes()
    assert "weight" in run(propensity={"numeric": ["weight"]}, status=2).stderr
    assert (tmp_path / "out" / "result.json").read_bytes() == earlier

    patients(1).to_csv(tmp_path / "data" / "north.csv", index=False)
    assert "min_patients_per_arm" in run(status=1).stderr
    assert not (tmp_path / "out" / "result.json").exists()
    assert [path.read_bytes() for path in (tmp_path / "out").rglob("result.json")] == [earlier]


def test_over_a_broker_files_and_frames_give_the_same_result_and_leave_no_queue(broker, cli, tmp_path):
    data = dict(zip(("St. Mary's", "Zürich #2", "guest"), site_data().values(), strict=True))
    data["guest"].loc[0, "age"] = None
    study = study_settings(sites=list(data), missing="drop")
    data["Zürich #2"].to_csv(tmp_path / "rows.csv", index=False)

    result = kmrelay.run(study, data | {"Zürich #2": tmp_path / "rows.csv"}, broker=broker.url, out=tmp_path / "out")

    assert numbers(result.to_dict()) == numbers(kmrelay.run(study, data).to_dict())
    verified = cli(
        "audit", "verify", "--roster", tmp_path / "out" / "roster.toml", tmp_path / "out" / "audit", "--json"
    )
    assert json.loads(verified.stdout)["unmatched_count"] == 0
    federation = (tmp_path / "out" / "roster.toml").read_text().split('"')[1]
    with amqp_channel(broker.url) as channel, pytest.raises(Exception, match="NOT_FOUND"):
        channel.queue_declare(f"kmrelay.{federation}.coordinator", passive=True)


def test_over_a_broker_bad_data_are_reported_as_without_one(broker, run):
    assert "weight" in run("--broker", broker.url, propensity={"numeric": ["weight"]}, status=2).stderr


def test_an_absent_broker_is_named_without_its_password(run):
    error = run("--broker", f"amqp://me:s3cret@127.0.0.1:{free_port()}/", status=1).stderr
    assert "does not answer" in error
    assert "s3cret" not in error


def test_many_files_read_ahead_give_the_same_result_and_the_same_errors(cli, tmp_path):
    data = {f"site{number}": patients(40, number) for number in range(12)}
    settings = study_settings(sites=list(data))
    (tmp_path / "study.toml").write_text(tomli_w.dumps(settings))
    for site, frame in data.items():
        frame.to_csv(tmp_path / f"{site}.csv", index=False)
    command = ("run", tmp_path / "study.toml", "--data", tmp_path, "--out", tmp_path / "out")
    cli(*command)
    assert (
        json.loads((tmp_path / "out" / "result.json").read_text())["weighted"]
        == kmrelay.run(settings, data).to_dict()["weighted"]
    )

    data["site7"].drop(columns="age").to_csv(tmp_path / "site7.csv", index=False)
    assert "site7.csv" in cli(*command, status=2).stderr


def test_a_pools_worker_starts_no_reader(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert not pool.apply(can_fork)
