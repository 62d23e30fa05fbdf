"""What the real agent reports of devices that replay measurements."""

import pytest

from protocol.messages import Quality
from tests.edge_agent.faults.rig import at, block, device, house, inverter, pump, pv


def replay(folder, asset, powers_kw):
    rows = (f"{asset},{at(minute).isoformat()},{power_kw}\n" for minute, power_kw in powers_kw.items())
    (folder / f"{asset}.csv").write_text("asset,time,power_kw\n" + "".join(rows))
    return f"replay = {{ file = '{folder / asset}.csv', asset = '{asset}' }}"


def test_the_agent_reports_the_readings_and_a_block(world, tmp_path):
    devices = world.simulate(house(more=replay(tmp_path, "pump", {0: -2.5, 15: -3, 30: -1.2, 45: -0.05})))
    gateway = world.gateway(pump(devices))
    gateway.call(block(15, 1))
    gateway.run_to(46)
    reported_w = [world.centre.reading("pump", minute).mean_power_w for minute in (0, 15, 30)]
    assert reported_w == pytest.approx([-2500, -50, -1200], abs=50)


@pytest.mark.parametrize(("name", "sign"), [("pump", -1), ("pv", 1)])
def test_a_gap_is_reported_as_missing_and_a_measured_zero_as_zero(world, tmp_path, name, sign):
    table, asset = (house, pump) if name == "pump" else (inverter, pv)
    devices = world.simulate(table(more=replay(tmp_path, name, {0: 0, 15: 2 * sign, 45: 3 * sign, 60: 0})))
    # The meter is silent in the gap, and each request waits for real.
    silent = "timeout_s = 0.3"
    parts = {"meter": device(devices, "eastron-sdm630", 3, silent)} if name == "pump" else {"more": silent}
    world.gateway(asset(devices, **parts), timing="sample_interval_s = 150\ncontrol_interval_s = 150").run_to(61)
    readings = [world.centre.reading(name, minute) for minute in (0, 15, 30, 45)]
    assert [reading.mean_power_w for reading in readings] == [0, 2000 * sign, None, 3000 * sign]
    assert readings[2].quality is Quality.MISSING
