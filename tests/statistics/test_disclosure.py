"""What whole studies send, and when they refuse to."""

import json

import pytest

import kmrelay
from tests.support.synthetic import site_data, study_settings


def largest_relay(method, size, out):
    kmrelay.run(study_settings(method=method), site_data((size,) * 3), out=out)
    entries = [json.loads(line)["entry"] for line in (out / "audit" / "west.jsonl").read_text().splitlines()]
    return max(
        entry["size"]
        for entry in entries
        if entry["event"] == "sent" and entry["envelope"]["header"]["kind"] == "relay"
    )


@pytest.mark.parametrize(("method", "bound"), [("spline", 10_000), ("masked", 45_000)])
def test_an_envelope_does_not_grow_with_the_number_of_patients(method, bound, tmp_path):
    few, many = (largest_relay(method, size, tmp_path / str(size)) for size in (500, 50_000))
    assert few == many < bound


def test_masks_refuse_three_sites_of_which_one_is_empty():
    with pytest.raises(kmrelay.StudyError, match="at least three sites that hold patients"):
        kmrelay.run(study_settings(method="masked"), site_data((200, 0, 100)))


def test_under_masks_the_limits_apply_to_the_totals():
    with pytest.raises(kmrelay.StudyError, match="an arm of the totals would rest on fewer than 5"):
        kmrelay.run(study_settings(method="masked"), site_data((2, 3, 3)))


@pytest.mark.parametrize(("unit", "message"), [(1e-25, "age are too small to mask"), (1e30, "too large to mask")])
def test_masks_refuse_a_covariate_that_they_cannot_hold(unit, message):
    data = {site: rows.assign(age=rows.age * unit) for site, rows in site_data().items()}
    with pytest.raises(kmrelay.StudyError, match=message):
        kmrelay.run(study_settings(method="masked"), data)
