import json
import subprocess
import sys

import pandas as pd
import pytest

from kmrelay import InputError, Result
from tests.workers.report.results import HOSTILE_ARMS, SHAPES, shape


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.slow
def test_every_shape_of_result_survives_saving_and_loading(tmp_path, name):
    shape(name).save(tmp_path, tables=True)
    loaded = Result.load(tmp_path / "result.json")
    assert loaded.to_dict() == shape(name).to_dict()
    assert "None" not in loaded.summary()
    for table in ("landmarks", "curves", "effects", "balance", "propensity"):
        frame, file = getattr(loaded, table)(), pd.read_csv(tmp_path / "tables" / f"{table}.csv")
        assert (list(frame), len(frame)) == (list(file), len(file))


def test_frames_hold_the_results_numbers():
    result = shape("usual")
    content = result.to_dict()
    mark = content["weighted"]["arms"][1]["landmarks"][1]
    row = result.landmarks().set_index(["analysis", "arm", "time"]).loc["weighted", "new", 50]
    assert (row.survival, row.se, row.lower, row.weighted_at_risk) == tuple(
        mark[key] for key in ("survival", "se", "lower", "at_risk")
    )
    assert row.incidence_upper == pytest.approx(1 - mark["lower"])
    effects = result.effects().query("analysis == 'weighted'").set_index("measure")
    assert (
        effects.loc["hazard_ratio", ["estimate", "lower", "upper", "se_log"]].to_dict()
        == content["weighted"]["hazard_ratio"]
    )
    assert effects.estimate["logrank_p"] == content["weighted"]["logrank"]["p"]
    assert result.propensity().set_index("term").coefficient.to_dict() == content["propensity"]["coefficients"]
    age = content["propensity"]["balance"][0]
    assert list(result.balance().iloc[0]) == [
        "age",
        *age["means"],
        *age["weighted_means"],
        age["smd_before"],
        age["smd_after"],
    ]


def test_names_are_not_formulas_in_tables(tmp_path):
    shape("hostile").save(tmp_path, tables=True)
    assert list(pd.read_csv(tmp_path / "tables" / "arms.csv").arm) == [HOSTILE_ARMS[0], "'" + HOSTILE_ARMS[1]]


def test_summary_gives_the_warnings_and_cannot_steer_a_terminal():
    text = shape("hostile").summary() + repr(shape("hostile"))
    assert "Warning: A landmark lies past" in text
    assert not set(text) & {"\x1b", "\u202e"}


def test_summary_of_a_large_study_fits_a_screen():
    lines = shape("large").summary().splitlines()
    assert len(lines) < 45
    assert max(map(len, lines)) <= 88


def test_repr_names_the_study_and_its_arms():
    assert repr(shape("usual")).startswith("<kmrelay.Result 'synthetic': old (n=235, events=110), new (n=215,")


def test_saving_imports_nothing_heavy(tmp_path):
    shape("usual").save(tmp_path)
    program = "import sys, kmrelay; r = kmrelay.Result.load('.'); r.save('.'); r.summary(); print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert not {"matplotlib", "pandas", "scipy"} & set(done.stdout.split())


@pytest.mark.parametrize("min_count", [0, 2.5, "5"])
def test_refuses_a_min_count_that_is_no_count_before_writing(tmp_path, min_count):
    with pytest.raises(InputError, match="whole number"):
        shape("usual").save(tmp_path / "out", min_count=min_count)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_loads_a_file_saved_again_on_windows(tmp_path, encoding):
    (tmp_path / "result.json").write_text(json.dumps(shape("hostile").to_dict(), ensure_ascii=False), encoding)
    assert Result.load(tmp_path).to_dict() == shape("hostile").to_dict()


def test_loads_a_result_with_fields_added_later(tmp_path):
    (tmp_path / "result.json").write_text(json.dumps(shape("usual").to_dict() | {"later": 1}))
    assert Result.load(tmp_path).to_dict() == shape("usual").to_dict()


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (None, "Cannot read"),
        (b"", "is empty"),
        (b'{"format": 1, "study": "syn', "cut short"),
        (b"\x89PNG\xff\xfe", "not JSON"),
        pytest.param(b"[" * 100_000, "not JSON", id="nested"),
        (b"[1, 2]", "not a kmrelay result"),
        (b'{"format": 7, "name": "another program"}', "not a kmrelay result"),
        (b'{"format": 2, "study": "", "method": ""}', "format 2.*Upgrade"),
    ],
)
def test_load_says_what_is_wrong_with_a_file(tmp_path, data, message):
    if data is not None:
        (tmp_path / "result.json").write_bytes(data)
    with pytest.raises(InputError, match=f"result.json.*{message}|{message}.*result.json"):
        Result.load(tmp_path / "result.json")


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: content.pop("arms"),
        lambda content: content["arms"].pop(),
        lambda content: content.update(confidence=float("nan")),
        lambda content: content.update(weighted=None),
        lambda content: content["weighted"]["contrasts"].pop(),
        lambda content: content["weighted"]["arms"][0]["landmarks"].pop(),
        lambda content: content["weighted"]["arms"][0]["curve"]["lower"].pop(),
        lambda content: content["weighted"]["arms"][0]["landmarks"][0].update(survival=93),
    ],
)
def test_load_refuses_a_damaged_result(tmp_path, damage):
    content = shape("usual").to_dict()
    damage(content)
    (tmp_path / "result.json").write_text(json.dumps(content))
    with pytest.raises(InputError, match="damaged"):
        Result.load(tmp_path)
