import json
import sqlite3
from contextlib import closing

import tomli_w

from deploy.private_broker import free_port
from kmrelay.admin.checkup import check_party
from kmrelay.home.folder import Folder
from tests.support.parties import configure, create_parties
from tests.support.synthetic import site_data, study_settings


def findings(folder, study=None):
    return {finding.subject: (finding.verdict, finding.text) for finding in check_party(Folder(folder), study)}


def test_names_every_fault_at_once_with_its_cure(cli, tmp_path):
    cli(
        "init",
        "--dir",
        tmp_path,
        "--name",
        "north",
        "--broker",
        f"amqp://u:s3cret@127.0.0.1:{free_port()}",
        "--data",
        "no.csv",
    )
    printed = cli("check", "--dir", tmp_path, "--json", status=1).stdout
    found = {finding["subject"]: finding for finding in json.loads(printed)}
    assert [subject for subject in found if found[subject]["verdict"] == "fix"] == [
        "roster",
        "dataset default",
        "broker",
    ]
    assert "roster pin" in found["roster"]["text"]
    assert "no such file" in found["dataset default"]["text"]
    assert found["queue"]["verdict"] == "skipped"
    assert "s3cret" not in printed


def test_finds_a_missing_queue_and_a_wrong_login_then_passes(broker, cli, tmp_path):
    create_parties(tmp_path, site_data(), broker.url)
    north = tmp_path / "north"
    assert "kmrelay broker definitions" in findings(north)["queue"][1]
    for url, cure in ((broker.url.replace(":guest", ":no"), "user and password"), (broker.url + "no", "virtual host")):
        configure(tmp_path / "east", broker={"url": url})
        assert cure in findings(tmp_path / "east")["broker"][1]

    cli("broker", "declare", tmp_path / "roster.toml", "--broker", broker.url)
    (tmp_path / "study.toml").write_text(tomli_w.dumps(study_settings()))
    assert "200 patients" in cli("check", "--dir", north, "--study", tmp_path / "study.toml").stdout


def test_tries_a_datasets_query(tmp_path):
    create_parties(tmp_path, site_data(), f"amqp://127.0.0.1:{free_port()}")
    with closing(sqlite3.connect(tmp_path / "db")) as connection:
        connection.execute("CREATE TABLE patients (days)")
    queries = {"good": "SELECT * FROM patients", "bad": "SELECT * FROM people"}
    url = f"sqlite:///{tmp_path / 'db'}"
    configure(tmp_path / "north", datasets={name: {"url": url, "query": query} for name, query in queries.items()})
    found = findings(tmp_path / "north")
    assert (found["dataset good"][0], found["dataset bad"][0]) == ("ok", "fix")


def test_looks_for_a_dataset_where_the_daemon_does(tmp_path):
    create_parties(tmp_path, site_data(), f"amqp://127.0.0.1:{free_port()}")
    (tmp_path / "north" / "patients.csv").rename(tmp_path / "north" / "~export.csv")
    configure(tmp_path / "north", datasets={"default": {"path": "~export.csv"}})
    (tmp_path / "study.toml").write_text(tomli_w.dumps(study_settings()))
    found = findings(tmp_path / "north", tmp_path / "study.toml")
    assert (found["dataset default"][0], found["study"][0]) == ("ok", "ok")


def test_warns_until_the_site_has_a_least_min_cell_and_a_list_of_columns(cli, tmp_path):
    create_parties(tmp_path, site_data())
    north = tmp_path / "north"
    verdict, text = findings(north)["limits"]
    assert (verdict, "least_min_cell" in text, "`columns`" in text) == ("warning", True, True)
    configure(north, policy={"columns": ["days", "died", "drug", "age", "sex"]})
    assert "`columns`" not in findings(north)["limits"][1]

    cli("officer", "limit", "least_min_cell", 5, "--who", "A", "--why", "B", "--dir", north)
    (tmp_path / "study.toml").write_text(tomli_w.dumps(study_settings()))
    found = findings(north, tmp_path / "study.toml")
    assert (found["limits"][0], found["study"][0]) == ("ok", "fix")
