from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure

import kmrelay
from tests.workers.report.results import HOSTILE_ARMS, SHAPES, edited, run, shape


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.mark.parametrize("name", SHAPES)
def test_every_shape_of_result_can_be_drawn(name):
    result, content = shape(name), shape(name).to_dict()
    curves, balance = Figure().subplots(1, 2)
    assert result.plot_curves(curves) is curves
    assert len([line for line in curves.lines if line.get_drawstyle() == "steps-post"]) == len(content["arms"])
    if len(result.balance()):
        assert len(result.plot_balance(balance).get_yticklabels()) == len(result.balance()) - 1  # sex=F mirrors sex=M
    curves.figure.draw_without_rendering()


@pytest.mark.parametrize(("weighted", "analysis"), [(None, "weighted"), (False, "unweighted")])
def test_lines_hold_the_chosen_analysis(ax, weighted, analysis):
    shape("usual").plot_curves(ax, weighted=weighted, scale="incidence")
    for line, arm in zip(ax.lines, shape("usual").to_dict()[analysis]["arms"], strict=True):
        np.testing.assert_allclose(1 - np.array(line.get_ydata()), arm["curve"]["survival"])
    assert ax.lines[0].get_linestyle() != ax.lines[1].get_linestyle()


def test_curve_ends_with_follow_up(ax):
    run(method="masked", outcome={"horizon": 400}).plot_curves(ax)
    assert all(150 < line.get_xdata()[-1] < 200 for line in ax.lines)


def test_curve_with_events_at_time_zero_and_no_survivors_runs_from_one_to_zero(ax):
    lines = shape("reaches_zero").plot_curves(ax).lines
    assert [(line.get_ydata()[0], line.get_ydata()[-1]) for line in lines] == [(1, 0), (1, 0)]


def test_exact_numbers_at_risk_stand_at_times_that_the_result_stores(ax):
    result = run(method="masked", outcome={"resolution": 0.1, "horizon": 110})  # only every third step is stored
    ticks = result.plot_curves(ax).get_xticks()
    assert len(ticks) >= 3
    assert set(ticks) <= set(result.curves().time)


def test_round_ticks_between_stored_times_are_said_to_be_interpolated(tmp_path):
    run(method="masked", outcome={"resolution": 100 / 1826.25}).save(tmp_path)
    assert "Numbers at risk are interpolated" in (tmp_path / "report.html").read_text("utf-8")


def test_names_are_neither_mathtext_nor_dropped_from_the_legend(tmp_path):
    shape("hostile").save(tmp_path, figures=True)
    texts = list(ElementTree.parse(tmp_path / "figures" / "curves.svg").getroot().itertext())
    assert texts.count(HOSTILE_ARMS[0]) == 3  # the legend, and an at-risk row under each panel
    assert "_$x^$" in "".join(ElementTree.parse(tmp_path / "figures" / "balance.svg").getroot().itertext())


def test_characters_without_a_font_give_one_plain_warning(tmp_path):
    result = edited(shape("unweighted"), lambda content: content["arms"][0].update(name="\U0010fffd"))
    with pytest.warns(UserWarning, match="Use the SVG figures") as caught:
        result.save(tmp_path, figures=True)
    assert len(caught) == 1


def test_balance_figure_of_an_earlier_result_is_not_left_behind(tmp_path):
    (tmp_path / "figures").mkdir()
    (tmp_path / "figures" / "balance.png").touch()
    shape("one_curve").save(tmp_path, figures=True)
    assert {path.name for path in (tmp_path / "figures").iterdir()} == {"curves.svg", "curves.png"}


def test_refuses_to_plot_what_the_study_does_not_have(ax):
    with pytest.raises(kmrelay.InputError, match="no weighted analysis"):
        shape("unweighted").plot_curves(ax, weighted=True)
    with pytest.raises(kmrelay.InputError, match="no balance"):
        shape("unweighted").plot_balance(ax)
    with pytest.raises(kmrelay.InputError, match='"survival" or "incidence"'):
        shape("unweighted").plot_curves(ax, scale="risk")
