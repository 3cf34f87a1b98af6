import json

import pandas as pd
import pytest
from matplotlib.image import imread


def test_writes_tables_and_figures_that_do_not_depend_on_the_number_of_jobs(cli, tmp_path):
    options = ("simulate", "--scenarios", "a", "--methods", "spline,paper", "--repeats", 3, "--seed", 7)
    said = [cli(*options, "--jobs", jobs, "--out", tmp_path / str(jobs)).stdout for jobs in (1, 2)]
    assert "Targets for spline" in said[0]
    assert (tmp_path / "1/simulation.json").read_bytes() == (tmp_path / "2/simulation.json").read_bytes()
    result, table = json.loads((tmp_path / "1/simulation.json").read_text()), pd.read_csv(tmp_path / "1/simulation.csv")
    assert (result["format"], result["seed"], result["repeats"], len(table)) == (1, 7, 3, 3 * 3 * 2 * 4)
    pd.testing.assert_frame_equal(table, pd.DataFrame(result["cells"]))
    assert [imread(path).std() > 0 for path in (tmp_path / "1").glob("*.png")] == [True] * 3


@pytest.mark.parametrize(("option", "value", "hint"), [("--scenarios", "A,Z", "A, B"), ("--methods", "", "spline")])
def test_a_bad_choice_lists_the_good_ones(cli, tmp_path, option, value, hint):
    assert hint in cli("simulate", option, value, "--out", tmp_path, status=2).stderr


def test_an_unusable_folder_is_refused_before_the_work(cli, tmp_path):
    (tmp_path / "file").touch()
    assert "--out" in cli("simulate", "--out", tmp_path / "file", status=2).stderr
