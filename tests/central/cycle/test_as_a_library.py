"""A day without a broker, a child process or a scheduler."""

from dataclasses import replace

import pytest
from nacl.signing import SigningKey

from central.cycle.stages import Cycle
from central.dispatch.port import InProcessDispatch
from central.market.demand import Component, Problem
from central.market.party import COMMAND_LINE
from central.operations import gateways
from central.platform.platform import Platform
from central.platform.uploads import File
from central.procurement.day_ahead import bidding
from central.procurement.jobs import Runner
from central.server.init import init_platform
from protocol.faults import InputError
from protocol.keys import public_key_text
from protocol.messages import AssetBaseline
from tests.support.clocks import HandClock
from tests.support.platforms.street import DAY, EVENING, GRID, at, furnish, settings_text


def test_a_refused_call_is_replaced_as_the_clock_is_moved(tmp_path, monkeypatch):
    monkeypatch.delattr("subprocess.Popen")
    init_platform(tmp_path, settings_text())
    with Platform(tmp_path, clock := HandClock(at(-16))) as platform:
        furnish(platform)
        for pump in "ab":
            gateways.register_key(platform, COMMAND_LINE, f"gw-{pump}", public_key_text(SigningKey.generate()))
            baseline = AssetBaseline(asset=pump, power_w=(-4000,) * DAY.steps)
            platform.store.metering.put_baselines([baseline], DAY.start, clock.now())
        problem = Problem(Component("current", "feeder", "cable"), dict.fromkeys(EVENING, 4.0), 100, 0)
        with pytest.raises(InputError, match="step_index"):
            bidding.submit_demand(platform, GRID, DAY, [replace(problem, demand={96: 4.0})])
        with pytest.raises(InputError, match="step_index"):
            bidding.submit_demand(
                platform, GRID, DAY, [replace(problem, demand={96: 4.0})], file=File("message.xml", b"<request/>")
            )
        assert bidding.submit_demand(platform, GRID, DAY, [problem]).changed
        dispatch = InProcessDispatch(platform.store, clock, lambda call: "too cold" if call.asset == "a" else None)
        cycle = Cycle(platform, dispatch, Runner(is_inline=True))
        for clock.moment in map(at, (-12, -11.75, -11.5, 31)):
            cycle.run_due()
        orders = platform.store.orders.of_day(DAY.date)
        assert {(order.seller, order.withdrawn) for order in orders} == {("a", True), ("b", False)}
        assert platform.store.days.stages(DAY.date)["settle"].outcome == "done"
