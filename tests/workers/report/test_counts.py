import csv
from itertools import combinations

import pytest

from tests.workers.report.results import each_site, edited, run, shape


def tables(result, folder, **options):
    result.save(folder, tables=True, **options)
    return {
        path.stem: list(csv.DictReader(path.read_text("utf-8-sig").splitlines())) for path in folder.glob("tables/*")
    }


def estimates(files, measure):
    return [row["estimate"] for row in files["effects"] if row["measure"] == measure]


def test_few_events_cannot_be_had_from_observed_or_expected_events(tmp_path):
    files = tables(shape("few_events"), tmp_path)
    assert [row["events"] for row in files["arms"]] == ["<5", "12"]
    assert estimates(files, "logrank_observed")[::2] == ["*", "*"]
    assert estimates(files, "logrank_expected") == ["*"] * 4


def test_few_events_cannot_be_had_from_the_total():
    assert ["Events", "<5", "12", "*"] in map(str.split, shape("few_events").summary().splitlines())


@pytest.mark.parametrize(("min_count", "expected"), [(1, ["3", "12"]), (3, ["3", "12"]), (13, ["<13", "<13"])])
def test_min_count_is_the_smallest_count_shown(tmp_path, min_count, expected):
    files = tables(shape("few_events"), tmp_path, min_count=min_count)
    assert [row["events"] for row in files["arms"]] == expected


def test_zero_is_shown(tmp_path):
    assert [row["events"] for row in tables(shape("arm_without_events"), tmp_path)["arms"]] == ["0", "12"]


def test_events_are_withheld_when_few_patients_had_none(tmp_path):
    result = edited(shape("usual"), lambda content: content["arms"][0].update(events=content["arms"][0]["n"] - 2))
    assert tables(result, tmp_path)["arms"][0]["events"] == "*"


def test_weights_are_withheld_when_an_arm_is_small(tmp_path):
    files = tables(shape("usual"), tmp_path, min_count=220)
    assert [(row["n"], row["sum_of_weights"]) for row in files["arms"]] == [("235", "*"), ("<220", "*")]
    assert {row["weighted_at_risk"] for row in files["at_risk"]} == {"*"}
    assert {row["mean_second"] for row in files["balance"]} == {"*"}


def test_no_number_at_risk_is_small_or_differs_from_another_by_a_small_count(tmp_path):
    result = run(method="masked", outcome={"horizon": 200, "landmarks": list(range(1, 200, 2))})
    files = tables(result, tmp_path)
    for arm in files["arms"]:
        rows = [row for row in files["at_risk"] + files["landmarks"] if row["arm"] == arm["arm"]]
        shown = {int(row["at_risk"]) for row in rows if row["at_risk"].isdigit()} | {0, int(arm["n"])}
        assert len(shown) > 15
        assert min(abs(one - other) for one, other in combinations(shown, 2)) >= 5
        assert {row["weighted_at_risk"] for row in rows if not row["at_risk"].isdigit()} == {"*", ""}
    assert "at_risk" not in files["curves"][0]


def test_share_of_a_rare_level_is_withheld_with_the_next_rarest(tmp_path):
    def rare(frame):
        first = (frame.groupby("drug").cumcount() == 0) & (frame.drug == "old")
        return frame.assign(sex=frame.sex.mask(frame.index % 7 == 0, "U").mask(first, "X"), flag=first.astype(int))

    model = {"numeric": ["age", "flag"], "categorical": {"sex": ["F", "M", "U", "X"]}}
    rows = tables(run(each_site(rare), propensity=model), tmp_path)["balance"]
    for column in ("mean_first", "weighted_mean_first"):
        assert [row["term"] for row in rows if row[column] == "*"] == ["flag", "sex=U", "sex=X"]
    assert "*" not in {row["mean_second"] for row in rows}


def test_few_dropped_records_are_suppressed(tmp_path):
    edited(shape("usual"), lambda content: content.update(dropped=2, flow=None)).save(tmp_path)
    assert "a value is missing</th><td>&lt;5</td>" in (tmp_path / "report.html").read_text("utf-8")


def test_python_gives_every_count():
    result = shape("few_events")
    assert result.to_dict()["arms"][0]["events"] == 3
    assert result.effects().query("measure == 'logrank_observed'").estimate.iloc[0] == pytest.approx(3)
