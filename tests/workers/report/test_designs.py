"""What the report says of the wider designs, and of numbers that rest on an assumption."""

import html
import re

import numpy as np
import pandas as pd
import pytest

import kmrelay
from kmrelay.report import page
from kmrelay.report.contents import figures_of
from kmrelay.report.view import view_of
from tests.support.synthetic import site_data, study_settings
from tests.workers.report.results import SCRIPT, each_site, run, shape


def view(result):
    return view_of(result._record, 5)


def words(result):
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", page.render(view(result)))).split())


def test_competing_events_are_drawn_as_the_incidence_and_not_as_one_less_survival():
    result = shape("wide")
    [mark] = result.landmarks().query("analysis == 'weighted' and arm == 'old' and time == 100").itertuples()
    assert figures_of(view(result))["curves"].panels["weighted"].lines[0].points[-1] == (100, mark.incidence)
    assert mark.incidence < 0.9 - mark.survival
    assert result.curves().query("analysis == 'weighted' and arm == 'old'").incidence.iloc[-1] == mark.incidence
    assert "Cause-specific hazard ratio" in result.summary()


def test_the_methods_say_which_variance_was_used():
    assert "allow for the weights' having been estimated" in words(shape("wide"))
    assert "treat the weights as known" in words(shape("usual"))


def test_the_forest_has_each_subgroups_own_ratio_and_the_test():
    result = shape("wide")
    split, rows = result.to_dict()["subgroups"]["sex"], figures_of(view(result))["subgroups"].rows
    assert [row.marks for row in rows[-2:]] == [
        [each["weighted"]["hazard_ratio"]["estimate"]] for each in split["groups"]
    ]
    assert f"{split['heterogeneity']['p']:.2f}"[:3] in rows[-3].label
    assert set(result.subgroups().group) == {"F", "M", "under 60", "60 or more"}


def test_every_arm_is_compared_and_has_its_own_line(tmp_path):
    result = shape("eight_arms")
    assert len(result.effects().query("measure == 'hazard_ratio'").groupby("arm")) == 7
    assert (
        len({(line.colour, line.dashes) for line in figures_of(view(result))["curves"].panels["weighted"].lines}) == 8
    )
    assert words(result).count("Effects: ") == 7
    result.save(tmp_path, tables=True)
    assert kmrelay.Result.load(tmp_path).to_dict() == result.to_dict()


def test_a_restricted_mean_past_follow_up_is_marked_wherever_it_stands():
    result = run(
        each_site(lambda rows: rows[(rows.drug == "old") | (rows.days < 40)].assign(died=rows.died * (rows.days < 30)))
    )
    assert "RMST difference, days †" in result.summary()
    assert all(text in words(result) for text in ("RMST difference, days †", "new †", "†: past the end"))


def test_a_landmark_off_the_grid_shows_the_time_that_was_used():
    result = run(outcome={"resolution": 7, "horizon": 98, "landmarks": [10, 98]})
    assert "10 days (read at 7)" in result.summary()
    assert "RMST difference, days §" in words(result)


def test_where_one_ratio_misleads_the_risk_difference_comes_first():
    def crossing(rows):
        spread = np.random.default_rng(len(rows)).weibull(np.where(rows.drug == "new", 3, 0.6))
        return rows.assign(days=np.ceil(50 * spread), died=1)

    result = run(each_site(crossing))
    assert result.summary().index("Risk difference") < result.summary().index("Hazard ratio ¶")
    assert words(result).index("Risk difference, percentage") < words(result).index("Hazard ratio ¶")
    assert "¶" not in words(shape("usual"))


def test_the_rule_for_the_median_is_stated_where_it_matters():
    rows = pd.DataFrame({"days": [10, 20, 60, 70], "died": 1})
    settings = study_settings(treatment=None, propensity=None, method="masked")
    assert "R gives the middle" in words(kmrelay.run(settings, dict.fromkeys(site_data(), rows)))
    assert "R gives the middle" not in words(shape("usual"))


@pytest.mark.parametrize(
    ("horizon", "landmarks", "ticks"),
    [
        (3652, [1000], (0, 1000, 2000, 3000)),
        (1825, [365, 730], (0, 365, 730, 1095, 1460, 1825)),
        (87, [33], (0, 20, 40, 60, 80)),
    ],
)
def test_the_time_axis_has_round_ticks(horizon, landmarks, ticks):
    assert view(run(propensity=None, outcome={"horizon": horizon, "landmarks": landmarks})).ticks == ticks


def test_a_notebook_gets_html_in_which_names_stay_text():
    shown = shape("hostile")._repr_html_()
    assert "<table>" in shown
    assert SCRIPT not in shown
    assert "<script" not in shown
