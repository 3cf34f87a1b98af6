import numpy as np
import pytest

import kmrelay
from tests.support.synthetic import site_data, study_settings


def warnings(change=lambda rows: rows, **settings):
    """All but the one that every exact result has."""
    frames = {site: change(rows) for site, rows in site_data().items()}
    found = kmrelay.run(study_settings(**settings), frames).to_dict()["warnings"]
    return "\n".join(text for text in found if not text.startswith("This result is exact"))


def with_covariate(values, method="spline", **model):
    model = {"numeric": ["age", "extra"], **model}
    return warnings(lambda rows: rows.assign(extra=values), method=method, propensity=model)


def noise(rows):
    return np.random.default_rng(len(rows)).normal(size=len(rows))


@pytest.mark.parametrize("method", ["spline", "masked"])
def test_a_clean_study_has_no_warnings(method):
    assert warnings(method=method) == ""


@pytest.mark.parametrize("method", ["spline", "masked"])
@pytest.mark.parametrize(
    ("values", "start", "end"),
    [
        (lambda rows: 2020.1, "Constant or absent", "model: extra."),
        (
            lambda rows: rows.age * 12 + 6,
            "Collinear with earlier",
            "model: extra. The weights are the same without them.",
        ),
        (
            lambda rows: rows.age + noise(rows) / 100,
            "Nearly collinear in the propensity model: age, extra.",
            "squaring.",
        ),
    ],
    ids=["constant", "collinear", "nearly collinear"],
)
def test_a_redundant_covariate_is_named_in_a_single_warning(method, values, start, end):
    (text,) = with_covariate(values, method).splitlines()
    assert text.startswith(start)
    assert text.endswith(end)


def test_a_level_that_no_site_has():
    assert warnings(propensity={"categorical": {"sex": ["F", "M", "X"]}}).endswith("propensity model: sex=X.")


@pytest.mark.parametrize("method", ["spline", "masked"])
def test_a_value_seen_in_one_arm_only_is_separation(method):
    text = with_covariate(lambda rows: ((rows.drug == "new") & (rows.index % 9 == 0)) * 1, method)
    assert "Separation in the propensity model: some values of extra occur" in text


def test_a_number_that_splits_the_arms_is_separation():
    assert "Separation in" in with_covariate(lambda rows: (rows.drug == "new") * 10 + noise(rows), "masked")


def test_poor_overlap_without_separation():
    text = with_covariate(lambda rows: (rows.drug == "new") * 2 + noise(rows), estimand="ATO")
    assert text.startswith("Poor overlap")
    assert "Separation" not in text


@pytest.mark.parametrize("method", ["spline", "masked"])
def test_one_heavy_patient_and_the_exact_method_as_a_remedy(method):
    def values(rows):
        stray = (rows.index == (rows.drug == "old").idxmax()) & (len(rows) == 200)
        return np.where(stray, 6, (rows.drug == "new") + noise(rows))

    text = with_covariate(values, method)
    assert "One patient holds much of the weight of the arm 'old'" in text
    assert ('method = "masked" is exact' in text) == (method == "spline")


def test_imbalance_that_a_cap_leaves():
    assert "(standardised mean difference above 0.1) in: age" in warnings(propensity={"weight_cap": 1.5})


def test_no_convergence():
    assert "did not converge in 3 passes" in warnings(method="masked", propensity={"max_passes": 3})


def test_an_arm_without_events():
    text = warnings(lambda rows: rows.assign(died=rows.died * (rows.drug == "new")))
    assert text.startswith("There are no events in the arm 'old'")


@pytest.mark.parametrize("method", ["spline", "masked"])
def test_a_landmark_past_all_follow_up(method):
    text = warnings(
        lambda rows: rows.assign(days=rows.days.clip(upper=50), died=rows.died * (rows.days < 50)), method=method
    )
    assert "past all follow-up in the arm 'old': 100 days" in text


def test_a_resolution_too_coarse_for_the_times():
    assert "too coarse: at 3 of the sites" in warnings(lambda rows: rows.assign(days=rows.days / 365))


def test_a_site_whose_times_are_in_another_unit():
    text = warnings(lambda rows: rows.assign(days=rows.days * (24 if len(rows) == 100 else 1)))
    assert "as if in another unit" in text
    assert "The times at west are far longer" in text
