"""The promise of `min_cell`: no reader finds a patient, and no published count or difference of two is small."""

import json
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, assume, given, settings
from hypothesis import strategies as st

import kmrelay
from tests.support import curious
from tests.support.synthetic import registry_data, registry_settings


def test_against_exact_masks_every_reader_recovers_most_patients_and_the_result_warns():
    study, frames = curious.lung(method="masked")
    real = {
        (sex - 1, age, score) for sex, age, score in pd.concat(frames.values())[["sex", "age", "ph.ecog"]].to_numpy()
    }
    for _, found in curious.readers(study, frames).values():
        assert len(found) > 130
        assert set(found) <= real
    result = kmrelay.run(study, frames).to_dict()
    assert f"{result['alone']} of its 227 patients stand alone" in result["warnings"][-1]


@pytest.mark.parametrize("least", [5, 11])
def test_under_a_threshold_no_reader_finds_a_patient(least):
    assert list(curious.readers(*curious.lung(method="masked", min_cell=least)).values()) == [(0, [])] * 3


def test_under_spline_the_next_site_sees_lone_patients_but_their_weights_are_rounded():
    alone, found = curious.readers(*curious.lung(method="spline"))["next site"]
    assert alone > 10
    assert len(found) <= alone / 10


def head_counts(part):
    """Of one population: per arm, sets of counts of which any two can be subtracted."""
    for place, arm in enumerate(part["arms"]):
        ends = {
            kind: {0: 0}
            | {each["to"] + 1: n for each, n in zip(periods, np.cumsum([p["n"] for p in periods]), strict=True)}
            for kind, periods in arm["periods"].items()
        }
        yield from ({(place, kind, to): n for to, n in own.items()} for kind, own in ends.items())
        yield {(place, "n"): arm["n"], (place, "events"): arm["events"], "none": 0}
        yield {(place, "risk", n): n for n in {0, *part["unweighted"]["arms"][place]["curve"]["at_risk"]}}
        for row in part["propensity"]["balance"]:
            if row["counts"]:
                yield {(place, "n"): arm["n"], (place, row["term"]): row["counts"][place], "none": 0}


def plain_numbers(value):
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from plain_numbers(item)
    elif isinstance(value, float):
        yield value


@settings(max_examples=25, phases=[Phase.generate])
@given(
    st.sets(
        st.sampled_from(["competing", "entry", "three arms", "eligibility", "indicators", "site effects"]), max_size=3
    ),
    st.booleans(),
    st.sampled_from([3, 5, 11]),
    st.integers(60, 300),
    st.integers(0, 99),
)
def test_no_published_count_or_difference_of_two_is_small(features, split, least, size, seed):
    subgroups = {"numeric": {"age": [62]}} if split else None
    study = registry_settings(*sorted(features), method="masked", min_cell=least, subgroups=subgroups)
    try:
        result = kmrelay.run(study, registry_data((size,) * 3, seed, 2 + ("three arms" in features))).to_dict()
    except kmrelay.StudyError as error:
        assume("min_cell" not in str(error))
        raise
    whole, groups = (
        list(head_counts(result)),
        [list(head_counts(g)) for s in result["subgroups"].values() for g in s["groups"]],
    )
    gaps = [a - b for counts in (whole, *groups) for each in counts for a, b in combinations(each.values(), 2)]
    merged = [{key: n for each in counts for key, n in each.items()} for counts in (whole, *groups)]
    gaps += [merged[0][key] - n for group in merged[1:] for key, n in group.items() if key in merged[0]]
    gaps += [each["n"] for each in result["flow"]["excluded"]]
    assert [gap for gap in gaps if 0 < abs(gap) < least] == []
    assert all(float(f"{number:.5g}") == number for number in plain_numbers(result))


def test_a_term_that_rests_on_too_few_stops_the_study_without_a_count(tmp_path):
    frames = {site: rows.assign(sex=np.where(rows.index < 1, "F", "M")) for site, rows in registry_data().items()}
    with pytest.raises(kmrelay.StudyError, match=r"fewer than 5 patients have some value or level of 'sex'.*Merge"):
        kmrelay.run(registry_settings(method="masked", min_cell=5), frames, out=tmp_path)
    entries = [json.loads(line)["entry"] for line in (tmp_path / "audit" / "east.jsonl").read_text().splitlines()]
    assert {entry["content"]["plan"]["task"] for entry in entries if "plan" in entry.get("content", {})} == {"count"}
