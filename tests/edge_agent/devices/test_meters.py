import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymodbus.client import ModbusTcpClient
from sunspec2.device import Model

from edge_agent.devices.meter import Counters
from edge_agent.devices.registers import Register
from edge_agent.devices.roles import DeviceError, Measurement
from edge_agent.devices.settings import ThermometerSettings
from edge_agent.devices.sunspec.models import ModelBlock, Point
from tests.edge_agent.bench import Device, Inverter, Meter

TYPES = ("int16", "uint16", "int32", "uint32", "uint64", "float32")
WORDS = st.lists(st.integers(0, 0xFFFF) | st.sampled_from([0, 0x7FC0, 0x8000, 0xFFFF]), min_size=4, max_size=4)


@given(st.sampled_from(TYPES), WORDS, st.sampled_from(["big", "little"]))
def test_decoding_agrees_with_pymodbus(number_type, words, order):
    register = Register(address=0, type=number_type)
    words = words[: register.count]
    expected = ModbusTcpClient.convert_from_registers(list(words), ModbusTcpClient.DATATYPE[number_type.upper()], order)
    value = register.decode(words, "high-first" if order == "big" else "low-first")
    assert value == (pytest.approx(expected, abs=1e-9) if math.isfinite(expected) else None)


@given(st.floats(0, 300), st.sampled_from([0.01, 0.1, 1, 10, 100]), st.sampled_from(["high-first", "low-first"]))
def test_an_encoded_limit_is_at_most_a_step_below_the_wanted_one(value, scale, order):
    register = Register(address=0, type="int32", scale=scale)
    assert value - scale < register.decode(register.encode(value, order), order) <= value + scale / 1e4


@given(WORDS, st.integers(-10, 10) | st.just(-0x8000))
def test_sunspec_decoding_agrees_with_pysunspec2(words, exponent):
    registers = [103, 50, *[0] * 50]
    registers[14:16] = words[0], exponent & 0xFFFF
    points = Model(103, data=b"".join(word.to_bytes(2) for word in registers)).points
    known = points["W"].value is not None and points["W_SF"].value is not None
    expected = pytest.approx(points["W"].value * 10.0**exponent) if known else None
    assert ModelBlock(0, registers).value(Point(14, "int16", 15)) == expected


@pytest.mark.parametrize(
    ("model", "points", "seen"),
    [
        *[(model, {"W": 1234, "W_SF": -1, "WH": 70_000, "WH_SF": 1}, (123.4, 700_000)) for model in (101, 102, 103)],
        *[(model, {"W": 123.5, "WH": 7e5}, (123.5, 700_000)) for model in (111, 112, 113)],
        (701, {"W": -20, "W_SF": 2, "TotWhInj": 2**33, "TotWhAbs": 92, "TotWh_SF": 0}, (-2000, 2**33 - 92)),
        (103, {"W": 0x8000}, (None, None)),
        (103, {"W_SF": 0x8000}, (None, None)),
        (103, {"W_SF": 11}, (None, None)),
        (113, {"W": math.nan, "WH": math.nan}, (None, None)),
        (103, {"WH": 0, "WH_SF": 0}, (5000, None)),
        (103, {"WH": 77, "WH_SF": 3}, (5000, None)),
        (113, {"W": 1.0, "WH": 2e8}, (1, None)),
        (103, {"W": 0, "WH": 0, "St": 7}, (None, None)),
        (103, {"W": 0, "WH": 9, "WH_SF": 0, "St": 7}, (0, 9)),
    ],
)
def test_an_inverter_model_is_read(bench, meter, model, points, seen):
    bench.units[1] = Inverter(models=(1, model), **points)
    assert meter(bench, "sunspec").measure() == Measurement(*seen)


@pytest.mark.parametrize("model", [201, 202, 203, 204, 211, 212, 213])
@pytest.mark.parametrize(("maker", "power_w"), [("Acme", -300), ("SolarEdge", 300)])
def test_a_meter_model_is_read_with_its_makers_sign(bench, meter, model, maker, power_w):
    number = float if model > 210 else int
    points = {"W": number(300), "TotWhExp": number(100), "TotWhImp": number(900), "TotWh_SF": 0}
    bench.units[1] = Inverter(models=(1, model), maker=maker, **points)
    assert meter(bench, "sunspec-meter").measure() == Measurement(power_w, -800)
    assert meter(bench, "sunspec-meter", reversed=True).measure() == Measurement(-power_w, 800)


def test_a_meter_is_chosen_by_its_position(bench, meter):
    bench.units[1] = Inverter(models=(1, 201, 1, 203), W=70)
    assert [meter(bench, "sunspec-meter", position=n).measure().power_w for n in (1, 2)] == [None, -70]
    with pytest.raises(DeviceError, match=r"no SunSpec meter .* at position 3"):
        meter(bench, "sunspec-meter", position=3).measure()


def test_a_moving_scale_factor_is_read_with_its_value_in_one_request(bench, meter):
    bench.units[1] = inverter = Inverter(W=27800, W_SF=-2)
    inverter.after_read = lambda: inverter.set(
        **{"W": 2780, "W_SF": -1} if inverter["W"] > 9999 else {"W": 27800, "W_SF": -2}
    )
    driver = meter(bench, "sunspec")
    driver.measure()
    bench.requests.clear()
    assert [driver.measure().power_w for _ in range(4)] == [278] * 4
    assert len(bench.requests) == 4


def test_a_counter_that_drops_to_zero_is_unknown_but_one_that_never_moved_is_not():
    counters = Counters()
    readings = [(0, 0), (0, 5000), (20, 5000), (20, 0), (0, 5000), (20, 5001)]
    assert [counters.net_wh(*reading) for reading in readings] == [None, -5000, -4980, None, None, -4981]


@pytest.mark.parametrize(("total_w", "power_w"), [(2345.5, -2345.5), (-100, 100), (math.nan, None), (math.inf, None)])
def test_a_meter_gives_consumption_as_negative_power(bench, meter, total_w, power_w):
    bench.units[1] = Meter(total_w, first_phase_w=780)
    assert meter(bench, "eastron-sdm630").measure() == Measurement(power_w, None)


@pytest.mark.parametrize(("counter_kwh", "energy_wh"), [(100_000, -1e8), (200_000, None)])
def test_a_float_counter_is_left_out_once_it_is_too_coarse(simulate, meter, counter_kwh, energy_wh):
    rig = simulate(f"[[heat_pumps]]\nunit = 2\nmeter_unit = 1\nrated_kw = 4\ncounter_kwh = {counter_kwh}")
    assert meter(rig, "eastron-sdm630").measure().energy_wh == energy_wh


@pytest.mark.parametrize(("raw", "temperature_c"), [(0x0131, 30.5), (0xFF33, -20.5), (0x7FFF, None)])
def test_a_thermometer_gives_plausible_temperatures_only(bench, site, raw, temperature_c):
    bench.units[1] = Device({4}, {1: raw})
    settings = ThermometerSettings(profile="xy-md02", host="127.0.0.1", port=bench.port, timeout_s=30)
    assert site.thermometer(settings).temperature_c() == temperature_c
