"""The coordinator takes sums only under the plan that it signed for this run and this pass."""

import pytest
from msgspec.structs import replace

from kmrelay_protocol.parsing import parse_study
from tests.support.forgery import Intercepted
from tests.support.synthetic import study_settings

REFUSED = ["refused bad-content"]


def submit(parties, **changes):
    return parties.coordinator.submit(parse_study(study_settings(**changes)))


def assert_only_the_true_relay_counts(parties, relay, forged):
    run = relay.header.run
    assert relay.deliver(forged) == REFUSED
    assert parties.coordinator.states.get(run).passes == relay.header.pass_number - 1
    assert parties.coordinator.results.get(run) is None

    relay.deliver()
    parties.queue.drain()
    assert sum(arm.n for arm in parties.coordinator.results.get(run).arms) == 450


@pytest.mark.parametrize("method", ["spline", "masked", "paper"])
def test_refuses_sums_under_coefficients_that_the_last_site_changed(parties, method):
    submit(parties, method=method)
    relay = Intercepted(parties, "hub", number=2)
    plan = replace(relay.message.plan, coefficients=relay.message.plan.coefficients + 0.5)

    assert_only_the_true_relay_counts(parties, relay, relay.altered(plan=plan))


def test_refuses_sums_under_a_plan_signed_for_another_run_of_the_same_study(parties):
    submit(parties)
    earlier = Intercepted(parties, "hub", number=2)
    submit(parties)
    relay = Intercepted(parties, "hub", number=2)

    assert_only_the_true_relay_counts(parties, relay, relay.with_plan_of(earlier))


def test_refuses_sums_under_a_plan_signed_for_an_earlier_pass(parties):
    submit(parties, method="masked")
    earlier = Intercepted(parties, "hub", number=3)
    earlier.deliver()
    relay = Intercepted(parties, "hub", number=4)

    assert_only_the_true_relay_counts(parties, relay, relay.with_plan_of(earlier))
