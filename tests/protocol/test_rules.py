"""No party goes beyond the number of passes that the officers approved."""

import pytest
from msgspec.structs import replace

from kmrelay_protocol.parsing import parse_study
from tests.support.forgery import Intercepted
from tests.support.synthetic import study_settings


@pytest.mark.parametrize("method", ["spline", "masked", "paper"])
def test_a_site_stops_answering_a_coordinator_that_refines_without_end(parties, method):
    """Each plan is signed, and would be allowed by itself. Enough of them could be solved for the patients' rows."""
    settings = study_settings(method=method, propensity={"max_passes": 5, "tolerance": 1e-12})
    parties.coordinator.submit(parse_study(settings))
    order = Intercepted(parties, "north", number=3)
    refine = replace(order.message.plan, task="refine", final=False)

    deeds = [order.deliver(order.with_signed_plan(refine, number)) for number in (3, 4, 5, 6)]

    assert deeds == [["received", "sent relay", "sent receipt"]] * 3 + [["refused out-of-order"]]


def test_the_coordinator_takes_a_late_receipt_but_none_for_a_pass_beyond_the_limit(parties):
    run = parties.coordinator.submit(parse_study(study_settings(propensity={"max_passes": 2})))
    receipt = Intercepted(parties, "hub", "receipt", number=2)
    parties.queue.drain()
    assert parties.coordinator.results.get(run).passes == 2

    assert receipt.deliver(receipt.altered(number=3)) == ["refused out-of-order"]
    assert receipt.deliver() == ["received"]
