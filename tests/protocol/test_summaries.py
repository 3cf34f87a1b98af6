from dataclasses import replace

import msgspec
import numpy as np
import pytest

from kmrelay_engine.cohort import Counts
from kmrelay_engine.fitting import no_fit
from kmrelay_protocol import codec, limits, summaries
from kmrelay_protocol.errors import RefusalError
from kmrelay_protocol.messages import Plan, Relay
from tests.support.cohorts import confounded
from tests.support.relaying import along, design_with

MODEL = {"numeric": ["age", "size"], "categorical": {}}
SPLINE, MASKED = (design_with(method=method, propensity=MODEL) for method in ("spline", "masked"))
PLAN = Plan("curves", True, np.zeros(3))


def summary_of(design):
    return along(design, PLAN, 2, [confounded(100)])


def test_a_summary_survives_being_one_vector():
    summary = summary_of(MASKED)
    again = summaries.from_vector(summaries.to_vector(summary), summaries.blank(MASKED, PLAN, 2))
    assert codec.pack(again) == codec.pack(summary)


@pytest.mark.parametrize(
    "damage",
    [
        lambda good: {"splines": None},
        lambda good: {"splines": good.splines[:1]},
        lambda good: {"splines": (good.splines[0], replace(good.splines[1], events=good.splines[1].events[:1]))},
        lambda good: {"splines": (good.splines[0], replace(good.splines[1], at_horizon=np.array(1.0)))},
        lambda good: {"splines": None, "balance": None},
        lambda good: {"fit": no_fit(SPLINE.model)},
        lambda good: {"likelihood": replace(good.likelihood, score=np.zeros(4))},
        lambda good: {"likelihood": replace(good.likelihood, log_likelihood=float("nan"))},
        lambda good: {"counts": replace(good.counts, dropped=0.5)},
        lambda good: {"counts": replace(good.counts, dropped=-1.0)},
        lambda good: {"counts": Counts(good.counts.events, good.counts.patients, 0.0)},
    ],
    ids=[
        "no curves",
        "one arm",
        "no weights",
        "a number for an array",
        "curves withheld in the last pass",
        "a part of another pass",
        "a term too many",
        "not a number",
        "half a patient",
        "negative count",
        "more events than patients",
    ],
)
def test_refuses_a_summary_with(damage):
    good = summary_of(SPLINE)
    summaries.check_relay(SPLINE, 2, 1, Relay(PLAN, b"", good))
    with pytest.raises(RefusalError, match="do not fit"):
        summaries.check_relay(SPLINE, 2, 1, Relay(PLAN, b"", msgspec.structs.replace(good, **damage(good))))


def test_refuses_statistics_from_the_coordinator():
    with pytest.raises(RefusalError):
        summaries.check_relay(SPLINE, 2, 0, Relay(PLAN, b"", summary_of(SPLINE)))


def test_under_masks_refuses_all_but_masked_bytes_of_the_right_length():
    summary = summary_of(MASKED)
    masked = bytes(limits.BYTES_PER_MASKED_NUMBER * len(summaries.to_vector(summary)))
    summaries.check_relay(MASKED, 2, 1, Relay(PLAN, b"", masked=masked))
    for parts in ((summary, None), (summary, masked), (None, masked[:-1]), (None, None)):
        with pytest.raises(RefusalError):
            summaries.check_relay(MASKED, 2, 1, Relay(PLAN, b"", *parts))
