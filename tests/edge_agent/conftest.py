from contextlib import ExitStack, closing

import pytest

from edge_agent.store.database import GatewayStore
from edge_agent.uplink.outbox import Outbox
from tests.edge_agent.bench import Bench, Inverter, Meter, Relay
from tests.edge_agent.gateway import GATEWAY_KEY, Uplink, at
from tests.edge_agent.rig import Rig
from tests.support.clocks import HandClock


@pytest.fixture
def start_bench():
    with ExitStack() as stack:
        yield lambda port=0: stack.enter_context(closing(Bench(port)))


@pytest.fixture
def bench(start_bench):
    return start_bench()


@pytest.fixture
def store_path(tmp_path):
    return tmp_path / "agent.db"


@pytest.fixture
def store(store_path):
    with closing(GatewayStore(store_path)) as opened:
        yield opened


@pytest.fixture
def clock():
    return HandClock(at(0))


@pytest.fixture
def uplink():
    return Uplink()


@pytest.fixture
def outbox(store, uplink, clock):
    return Outbox(store, GATEWAY_KEY, uplink.publish, clock, resend_interval_s=60)


@pytest.fixture
def inverter(bench):
    """With an installer's cap of 70 %."""
    return bench.units.setdefault(1, Inverter(WMaxLimPct=7000, WMaxLim_Ena=1))


@pytest.fixture
def relay(bench):
    bench.units[3] = Meter(20)
    return bench.units.setdefault(2, Relay())


@pytest.fixture
def rig(bench, inverter, relay, store_path, clock):
    yield (made := Rig(bench, store_path, clock))
    made.kill()
