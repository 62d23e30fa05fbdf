"""A call from the centre to the register and back."""

import pytest

from central.settlement import measure_delivery
from tests.support.brokers import KINDS
from tests.support.platforms.centre import DAY, orders

BASELINES_KW = {(asset, step): kw for asset, kw in (("pv-1", 7.0), ("hp-1", -1.6)) for step in range(96)}


def delivered_share(chain):
    deliveries = measure_delivery(DAY, chain.orders, chain.readings_of(chain.steps), BASELINES_KW)
    return sum(each.delivered_kwh for each in deliveries) / sum(each.ordered_kwh for each in deliveries)


@pytest.mark.parametrize("broker", KINDS, indirect=True)
def test_a_call_is_followed_released_and_metered(chain):
    chain.wait_until_released()
    chain.start_agent(step=46)
    assert chain.call() == {"pv-1": True, "hp-1": True}
    chain.wait_until_limited()
    chain.wait_until_released()
    assert chain.clock.now() >= DAY.time_of(52)
    assert delivered_share(chain) > 0.7


def test_a_call_ends_with_the_broker_gone_and_is_reported_later(chain):
    chain.start_agent(step=46)
    chain.call()
    chain.wait_until_limited()
    chain.broker.stop()
    chain.wait_until_released()
    assert chain.clock.now() >= DAY.time_of(52)
    chain.broker.start()
    assert delivered_share(chain) > 0.7


def test_a_killed_agent_takes_its_call_up_again_from_its_own_store(chain):
    chain.start_agent(step=48, speed=1)
    chain.call()
    chain.wait_until_limited()
    chain.kill_agent()
    chain.broker.stop()
    # As after a power cut at the relay board: only an agent that remembers the call closes the contact again.
    chain.simulator.client.write_coil(0, False, device_id=2)
    chain.start_agent(step=49)
    chain.wait_until_limited()
    chain.wait_until_released()
    assert chain.clock.now() >= DAY.time_of(52)


def test_an_agent_that_returns_after_the_call_releases_and_claims_nothing(chain):
    chain.start_agent(step=48, speed=1)
    chain.call()
    chain.wait_until_limited()
    chain.kill_agent()
    chain.wait_until_limited()
    chain.start_agent(step=53, speed=1)
    chain.wait_until_released()
    readings = chain.store.metering.readings(DAY.start, DAY.end)
    assert {each.delivered_kwh for each in measure_delivery(DAY, chain.orders, readings, BASELINES_KW)} == {0}


def test_a_cancellation_releases_mid_call(chain):
    chain.start_agent(step=48, speed=1)
    chain.call()
    chain.wait_until_limited()
    chain.dispatcher.dispatch(DAY, [])
    chain.wait_until_released()
    assert chain.calls() == []


def test_the_centre_learns_why_a_call_was_refused(chain):
    chain.start_agent(step=48, speed=1)
    assert chain.call(orders("hp-1", range(48, 60))) == {"hp-1": False}
    assert chain.calls()[0].reason
    assert chain.registers() == (70, (False, False))
