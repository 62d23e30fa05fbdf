from contextlib import closing

import pytest

from edge_agent.devices.modbus import Endpoint, NoSuchAddressError, Unit
from edge_agent.devices.roles import DeviceError
from edge_agent.devices.site import Site
from tests.edge_agent.bench import Inverter, Meter, Relay
from tests.edge_agent.gateway import config


def test_devices_at_one_address_share_one_connection(bench):
    bench.units.update({1: Inverter(), 2: Relay(), 3: Meter(900)})
    pv, pump = config(pv_port=bench.port, pump_port=bench.port).assets
    with closing(Site()) as site:
        assert (site.meter(pv.device).power_w(), site.meter(pump.meter).power_w()) == (5000, -900)
        assert site.limiter(pump.device).own_setting() == {"contacts": [False, False]}
    assert len(bench.connections) == 1


def test_a_connection_dropped_while_idle_costs_no_failure(bench, endpoint):
    bench.units[1] = Relay(1)
    Unit(endpoint, 1).read_coils(0, 2)
    bench.drop_connections()
    assert Unit(endpoint, 1).read_coils(0, 2) == [False, True]


def test_an_unanswered_write_goes_out_once_and_ends_the_connection(bench):
    bench.units[1] = Relay()
    with closing(Endpoint("127.0.0.1", bench.port, timeout_s=0.5)) as endpoint:
        with pytest.raises(DeviceError, match="does not answer"):
            Unit(endpoint, 9).write_coils(0, [True])
        assert Unit(endpoint, 1).read_coils(0, 1) == [False]
    assert (len(bench.writes), len(bench.connections)) == (1, 2)


def test_an_exception_reply_is_an_error_and_not_a_value(bench, endpoint):
    bench.units[1] = Meter(0)
    with pytest.raises(NoSuchAddressError):
        Unit(endpoint, 1).read_registers(999, 2, "input")
    with pytest.raises(DeviceError, match="exception 1"):
        Unit(endpoint, 1).write_register(0, 1)


def test_an_endpoint_that_comes_back_is_used_again(bench, endpoint, start_bench):
    bench.close()
    with pytest.raises(DeviceError, match="cannot be reached"):
        Unit(endpoint, 1).read_coils(0, 1)
    start_bench(bench.port).units[1] = Relay(0)
    assert Unit(endpoint, 1).read_coils(0, 1) == [True]
