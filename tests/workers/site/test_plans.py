"""A site answers only a plan that the study allows, and that the coordinator signed for this run and this pass."""

import numpy as np
import pytest
from msgspec.structs import replace

from kmrelay_protocol.parsing import parse_study
from tests.support.forgery import Intercepted
from tests.support.synthetic import study_settings

ANSWERED, REFUSED = ["received", "sent relay", "sent receipt"], ["refused bad-content"]


def submit(parties, **changes):
    return parties.coordinator.submit(parse_study(study_settings(**changes)))


FORBIDDEN = {
    "curves at once, under weights of its choosing": (
        "spline",
        1,
        lambda plan: replace(plan, task="curves", final=True, coefficients=np.ones(3)),
    ),
    "a fit in place of the count": ("masked", 1, lambda plan: replace(plan, task="fit")),
    "a second fit": ("spline", 2, lambda plan: replace(plan, task="fit")),
    "no coefficients": ("paper", 2, lambda plan: replace(plan, coefficients=None)),
    "a coefficient too many": ("spline", 2, lambda plan: replace(plan, coefficients=np.zeros(4))),
    "no totals by which to apply the site's limits": ("masked", 2, lambda plan: replace(plan, totals=None)),
    "masked curves that are not the last": ("masked", 3, lambda plan: replace(plan, task="curves")),
    "masked curves before the weights are known": ("masked", 2, lambda plan: replace(plan, task="curves", final=True)),
}


@pytest.mark.parametrize(("method", "number", "change"), FORBIDDEN.values(), ids=FORBIDDEN)
def test_refuses_a_signed_plan_that_the_study_does_not_allow(parties, method, number, change):
    submit(parties, method=method)
    order = Intercepted(parties, "north", number=number)

    assert order.deliver(order.with_signed_plan(change(order.message.plan))) == REFUSED
    assert order.deliver(order.with_signed_plan(order.message.plan)) == ANSWERED


def test_refuses_a_plan_after_the_final_one(parties):
    """Two sets of curves under slightly different weights could be subtracted."""
    submit(parties)
    order = Intercepted(parties, "north", number=2)
    final = replace(order.message.plan, final=True)
    again = replace(final, coefficients=final.coefficients + 0.001)

    assert order.deliver(order.with_signed_plan(final)) == ANSWERED
    assert order.deliver(order.with_signed_plan(again, number=3)) == REFUSED


def test_refuses_coefficients_that_its_predecessor_changed(parties):
    submit(parties)
    relay = Intercepted(parties, "east", number=2)
    plan = relay.message.plan

    assert relay.deliver(relay.altered(plan=replace(plan, coefficients=plan.coefficients + 0.001))) == REFUSED
    assert relay.deliver() == ANSWERED


@pytest.mark.parametrize("method", ["spline", "masked", "paper"])
def test_refuses_a_plan_signed_for_another_run_of_the_same_study(parties, method):
    submit(parties, method=method)
    earlier = Intercepted(parties, "east", number=2)
    submit(parties, method=method)
    relay = Intercepted(parties, "east", number=2)

    assert relay.deliver(relay.with_plan_of(earlier)) == REFUSED
    assert relay.deliver() == ANSWERED


def test_refuses_a_plan_signed_for_an_earlier_pass(parties):
    submit(parties, method="masked")
    earlier = Intercepted(parties, "east", number=3)
    earlier.deliver()
    relay = Intercepted(parties, "east", number=4)

    assert relay.deliver(relay.with_plan_of(earlier)) == REFUSED
    assert relay.deliver(relay.with_signed_plan(earlier.message.plan)) == ANSWERED
