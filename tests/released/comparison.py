"""Compare a result with one that an earlier version gave."""

import math
import re

import numpy as np
import pytest

_NUMBERS = ("digest", "passes", "dropped", "arms", "propensity", "unweighted")
_SHARE_OF_SE = 0.1
_OF_WEIGHTS = re.compile(r"sum_of_weights|effective_n|weighted_means|smd_after")


def differences(now, then, tolerance=0.0, place=""):
    """The places at which `now` does not hold what `then` held. Later versions may add fields."""
    if isinstance(then, dict) and isinstance(now, dict):
        for key, value in then.items():
            yield from differences(now.get(key, "absent"), value, tolerance, f"{place}.{key}")
    elif isinstance(then, list) and isinstance(now, list) and len(now) == len(then):
        for index, pair in enumerate(zip(now, then, strict=True)):
            yield from differences(*pair, tolerance, f"{place}[{index}]")
    elif now != then:
        numbers = isinstance(now, float) and isinstance(then, float)
        if not (numbers and math.isclose(now, then, rel_tol=tolerance, abs_tol=tolerance)):
            yield f"{place} is {now}, and was {then}"


def only_fields_of(model, value):
    """`value` without the fields that `model` lacks. A run that an earlier version began has no sums for later ones."""
    if isinstance(model, dict) and isinstance(value, dict):
        return {key: only_fields_of(model[key], item) for key, item in value.items() if key in model}
    if isinstance(model, list) and isinstance(value, list) and model:
        return [only_fields_of(model[0], item) for item in value]
    return value


def assert_same_answer(now, then):
    """Equal to eight digits, but for what rests on weights under `spline`, whose sums a site may round."""
    rounded = then["method"] == "spline" and then["weighted"]
    exact = _NUMBERS if rounded else (*_NUMBERS, "weighted")
    found = differences(now, {key: then[key] for key in exact}, tolerance=1e-8)
    assert [place for place in found if not (rounded and _OF_WEIGHTS.search(place))] == []
    if rounded:
        assert list(differences(now, {key: then[key] for key in exact}, tolerance=0.003)) == []
        _assert_close(now["weighted"], then["weighted"])


def _assert_close(now, then):
    for arm, was in zip(now["arms"], then["arms"], strict=True):
        _assert_close_curves(arm["curve"], was["curve"])
        _assert_close_estimates(arm["rmst"], was["rmst"])
        for pair in zip(arm["landmarks"], was["landmarks"], strict=True):
            _assert_close_estimates(*pair, value="survival")
    _assert_close_estimates(now["rmst_difference"], then["rmst_difference"])
    ratios = (analysis["hazard_ratio"] for analysis in (now, then))
    _assert_close_estimates(*({"estimate": math.log(ratio["estimate"]), "se": ratio["se_log"]} for ratio in ratios))
    assert now["logrank"]["z"] == pytest.approx(then["logrank"]["z"], abs=_SHARE_OF_SE)


def _assert_close_estimates(now, then, value="estimate"):
    assert now[value] == pytest.approx(then[value], abs=_SHARE_OF_SE * then["se"])
    assert now["se"] == pytest.approx(then["se"], rel=0.05)


def _assert_close_curves(now, then):
    assert now["time"] == then["time"]
    lower, upper = (np.array(then[limit], dtype=float) for limit in ("lower", "upper"))
    se = np.nan_to_num(upper - lower) / (2 * 1.96)
    for line in ("survival", "lower", "upper"):
        ours, theirs = (np.nan_to_num(np.array(curve[line], dtype=float), nan=-1) for curve in (now, then))
        np.testing.assert_array_less(abs(ours - theirs), _SHARE_OF_SE * se + 1e-8, err_msg=line)
