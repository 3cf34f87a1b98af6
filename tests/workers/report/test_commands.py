import json
import runpy
from pathlib import Path

import pytest

from kmrelay import Result
from tests.workers.report.results import shape

ROOT = Path(__file__).parents[3]


def test_report_redraws_the_page_and_adds_figures_and_tables(cli, tmp_path):
    shape("usual").save(tmp_path / "run")
    out = tmp_path / "for a paper"
    cli("report", tmp_path / "run" / "result.json", "--out", out, "--figures", "--tables")
    assert (out / "report.html").read_bytes() == (tmp_path / "run" / "report.html").read_bytes()
    assert {path.name for path in out.iterdir()} == {"report.html", "figures", "tables"}  # not the unsuppressed result
    assert {path.name for path in out.glob("figures/*")} == {
        f"{name}.{kind}" for name in ("curves", "balance", "overlap") for kind in ("svg", "png")
    }
    assert (out / "figures" / "curves.png").read_bytes().startswith(b"\x89PNG")
    assert len(list(out.glob("tables/*.csv"))) == 12


def test_report_in_place_leaves_the_result_and_points_out_older_tables(cli, tmp_path):
    shape("few_events").save(tmp_path, tables=True)
    before = (tmp_path / "result.json").stat()
    assert "Add --tables" in cli("report", tmp_path / "result.json", "--min-count", 20).stdout
    assert "<td>&lt;20</td>" in (tmp_path / "report.html").read_text("utf-8")
    assert (tmp_path / "result.json").stat().st_mtime_ns == before.st_mtime_ns


def test_report_does_not_replace_the_report_of_another_result(cli, tmp_path):
    shape("usual").save(tmp_path / "one")
    shape("masked").save(tmp_path / "other")
    assert "another result" in cli("report", tmp_path / "one", "--out", tmp_path / "other", status=2).stderr


def test_report_refuses_a_file_that_is_no_result(cli, tmp_path):
    shape("usual").save(tmp_path)
    assert "is not JSON" in cli("report", tmp_path / "report.html", status=2).stderr


def test_demo_prints_its_finding_and_leaves_inputs_to_start_from(cli, tmp_path):
    printed = cli("demo", "--out", tmp_path).stdout
    assert Result.load(tmp_path).summary() in printed
    assert "cumulative incidence at 90 days" in printed
    assert "(synthetic data)" in (tmp_path / "report.html").read_text("utf-8")
    assert (tmp_path / "synthetic" / "study.toml").is_file()


def test_worked_example_agrees_with_the_pooled_answer_and_with_its_page(tmp_path):
    comparison = runpy.run_path(str(ROOT / "examples" / "gbsg2.py"))["main"](tmp_path)
    survival = comparison.drop("hazard ratio")
    assert list(survival.masked) == pytest.approx(list(survival.pooled), abs=1e-7)
    assert (comparison.spline - comparison.pooled).abs().max() < 0.003
    assert comparison.masked["hazard ratio"] == pytest.approx(comparison.pooled["hazard ratio"], abs=0.0005)
    page = (ROOT / "docs" / "example.md").read_text("utf-8")
    assert all(f"| {row.spline:.4f} | {row.masked:.4f} | {row.pooled:.4f} |" in page for row in comparison.itertuples())


@pytest.mark.slow
def test_the_fuller_example_finds_the_truth_and_agrees_with_its_page(tmp_path):
    comparison, warnings = runpy.run_path(str(ROOT / "examples" / "registry.py"))["main"](tmp_path)
    page = (ROOT / "docs" / "example.md").read_text("utf-8")
    for *estimates, truth in comparison.to_numpy():
        lower, upper = estimates[0].strip(")").partition("(")[2].split(" to ")
        assert float(lower) <= float(truth) <= float(upper)
        assert f"| {' | '.join([truth, *estimates])} |" in page
    arms = json.loads((tmp_path / "result.json").read_text())["weighted"]["arms"]
    assert [arm["curve"]["at_risk"][0] for arm in arms] == [0, 0, 0]
    assert any("confounded by site" in warning for warning in warnings)
