import gzip
from pathlib import Path

import pytest

from kmrelay.data.dataset import Dataset
from kmrelay.data.loading import find_site_file, load_cohort
from kmrelay_protocol.errors import InputError
from tests.workers.data.samples import CLEAN, PATIENTS, STUDY, rows_of, study

RENAMED = CLEAN.replace("age", "Alter")
MAPPING = 'columns.age = "Alter"\n'


@pytest.fixture
def site(tmp_path):
    def read(files, name="north"):
        for file, text in files.items():
            (tmp_path / file).write_bytes(gzip.compress(text.encode()) if file.endswith("gz") else text.encode())
        return rows_of(load_cohort(Dataset(path=str(find_site_file(tmp_path, name))), Path(), study()))

    return read


@pytest.mark.parametrize("file", ["north.csv", "North.CSV", "north.tsv.gz", "north.txt", "north.csv.txt"])
def test_finds_a_sites_file_by_any_extension_and_case(site, file):
    assert site({file: CLEAN, "north.csv.bak": "", "north.east.csv": "", "~$north.xlsx": ""}) == PATIENTS


def test_a_sites_name_may_hold_dots_and_brackets(site):
    assert site({"st. mary [2].csv": CLEAN}, "St. Mary [2]") == PATIENTS


def test_two_candidates_are_both_named(site):
    with pytest.raises(InputError, match=r"north\.csv and north\.xlsx"):
        site({"north.csv": CLEAN, "north.xlsx": ""})


def test_a_missing_file_or_folder_says_so(site, refusal, tmp_path):
    with pytest.raises(InputError, match=r"no data file for the site 'north'.*north\.csv is missing"):
        site({"east.csv": CLEAN})
    with pytest.raises(InputError, match="does not exist"):
        find_site_file(tmp_path / "absent", "north")
    assert "no such file. Did you mean 'east.csv'?" in refusal(None, name="est.csv")
    assert "is a folder" in refusal(None, name=".")


@pytest.mark.parametrize("settings", ["north.toml", "NORTH.toml.txt", "north.csv.toml"])
def test_settings_beside_the_data_apply(site, load, settings):
    assert site({"north.csv": RENAMED, settings: MAPPING}) == rows_of(load(None)) == PATIENTS


def test_a_settings_file_may_name_data_elsewhere(site, refusal):
    assert site({"export.csv": RENAMED, "north.toml": 'path = "export.csv"\n' + MAPPING}) == PATIENTS
    assert "names other data" in refusal(CLEAN)


def test_a_study_beside_the_data_is_not_taken_for_its_settings(site):
    assert site({"north.csv": CLEAN, "north.toml": STUDY}) == PATIENTS


def test_a_message_says_where_its_setting_goes(site, refusal):
    with pytest.raises(InputError, match=r"`columns`\. Such settings go in \S+north\.toml"):
        site({"north.csv": RENAMED})
    assert refusal(RENAMED, decimal=".").endswith("Such settings go in the dataset's table in config.toml.")


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"delimeter": ";"}, "Did you mean 'delimiter'?"),
        ({"delimiter": '"'}, "ASCII character"),
        ({"encoding": "ansi-ish"}, "is unknown"),
        ({"encoding": "hex"}, "is unknown"),
        ({"decimal": ",", "thousands": ","}, "must differ"),
        ({"query": "select 1"}, "both `url` and `query`"),
        ({"path": None}, "no source"),
    ],
)
def test_refuses_settings_that_cannot_work(refusal, settings, cause):
    assert cause in refusal(CLEAN, **settings)
