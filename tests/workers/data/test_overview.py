"""`kmrelay data check`, and what a whole run makes of the same data."""

import json

import pytest

import kmrelay
from tests.support.synthetic import site_data, study_settings
from tests.workers.data.samples import CLEAN, STUDY, table

CONFIG = """format = 1
name = "north"
role = "site"
broker.url = "amqps://broker.invalid"
[datasets.default]
path = "north.csv"
columns.sex = "Geschlecht"
codes.sex = { w = "F" }
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path


def test_shows_how_a_sites_data_are_understood(cli, folder):
    (folder / "config.toml").write_text(CONFIG)
    (folder / "north.csv").write_text("Export\n" + table(";", sex=["w", "M", "m", "W"]).replace("sex", "Geschlecht"))
    shown = cli("data", "check", folder / "study.toml", "--dir", folder).stdout
    for part in (
        "delimited by ';'",
        "header in row 2",
        "Geschlecht",
        "F: 2, written 'W', 'w'",
        "0 to 1022",
        "event: 2",
    ):
        assert part in shown
    assert len(list(folder.iterdir())) == 3


def test_prints_json_for_a_bare_file(cli, folder):
    (folder / "north.csv").write_text(CLEAN)
    found = json.loads(cli("data", "check", "study.toml", "--file", "north.csv", "--json", cwd=folder).stdout)
    assert found["arms"] == [{"name": "old", "n": 2, "events": 1}, {"name": "new", "n": 2, "events": 1}]
    assert found["columns"][0] == {
        "name": "days",
        "from": ["days"],
        "missing": 0,
        "min": 0,
        "median": 17.5,
        "max": 1022,
    }
    assert found["warnings"] == []


def test_says_what_is_needed_to_find_the_data(cli, folder):
    assert "--file" in cli("data", "check", "study.toml", cwd=folder, status=2).stderr
    (folder / "config.toml").write_text(CONFIG.replace("default", "other"))
    assert "no dataset 'default'" in cli("data", "check", "study.toml", cwd=folder, status=2).stderr


def test_warns_locally_of_a_coarse_resolution_and_another_unit(cli, folder):
    rows = site_data()["north"]
    rows.assign(days=rows.days / 365.25).to_csv(folder / "north.csv")
    shown = cli("data", "check", "study.toml", "--file", "north.csv", cwd=folder).stdout
    assert "Warning: The resolution (1 days) is too coarse" in shown
    assert "as if in another unit" in shown


def test_a_run_warns_of_a_coarse_resolution():
    settings = study_settings(outcome={"resolution": 100, "landmarks": [100]})
    assert any("too coarse" in warning for warning in kmrelay.run(settings, site_data()).to_dict()["warnings"])


def test_a_run_warns_of_a_site_in_another_unit_until_its_settings_convert_it(tmp_path):
    data = site_data()
    expected = kmrelay.run(study_settings(), data).to_dict()
    data["west"].assign(days=data["west"].days * 24).to_csv(tmp_path / "west.csv")
    warnings = kmrelay.run(study_settings(), {**data, "west": tmp_path / "west.csv"}).to_dict()["warnings"]
    assert any("at west are far longer" in warning for warning in warnings)
    (tmp_path / "west.toml").write_text('time_unit = "hours"')
    converted = kmrelay.run(study_settings(), {**data, "west": tmp_path / "west.toml"}).to_dict()
    assert (converted["weighted"], converted["warnings"]) == (expected["weighted"], expected["warnings"])


def test_a_bad_value_is_shown_locally_and_enters_no_log(cli, folder):
    data = site_data()
    data["east"].loc[3, "days"] = -987654
    for site, rows in data.items():
        rows.to_csv(folder / f"{site}.csv", index=False)
    message = cli("run", "study.toml", "--data", ".", "--out", "out", cwd=folder, status=2).stderr
    assert "east.csv: column 'days', row 5: the time is negative (-987654" in message
    written = [path.read_text() for path in (folder / "out").rglob("*") if path.is_file()]
    assert written
    assert not any("-987654" in text for text in written)
