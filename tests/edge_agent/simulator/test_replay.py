"""Devices that replay a readings.csv, seen over Modbus."""

from datetime import timedelta

import pytest

from edge_agent.simulator import serve
from protocol.faults import InputError
from tests.edge_agent.simulator.conftest import NOON
from tests.support.simulator import LIMIT, LIMIT_ENABLED, Simulator, clock_from

HEADER = "asset,time,power_kw\n"
METER_POWER, METER_IMPORT = 0x0034, 0x0048


def rows(asset, *powers_kw, step_min=15, first_min=0):
    """From noon on. `None` has no row."""
    times = (NOON + timedelta(minutes=first_min + step * step_min) for step in range(len(powers_kw)))
    return "".join(
        f"{asset},{time.isoformat()},{power_kw}\n"
        for time, power_kw in zip(times, powers_kw, strict=True)
        if power_kw is not None
    )


def pump(file, more="", replay=""):
    source = f"replay = {{ file = '{file}', asset = 'pump'{replay} }}"
    return f"[[heat_pumps]]\nunit = 1\nmeter_unit = 2\nrated_kw = 4\n{source}\n{more}\n"


def roof(file, more=""):
    return f"[[pv]]\nunit = 3\nmeter_unit = 4\nrated_kw = 10\nreplay = {{ file = '{file}', asset = 'roof' }}\n{more}\n"


def meter(rig, address=METER_POWER, unit=2):
    return rig.modbus.convert_from_registers(rig.inputs(address, 2, unit), rig.modbus.DATATYPE.FLOAT32)


def powers_w(rig, steps, step_min=15):
    """`None` where the meter is silent."""
    seen_w = []
    for _ in range(steps):
        seen_w.append(meter(rig) if rig.bus.device(2).awake else None)
        rig.wait(60 * step_min)
    return seen_w


@pytest.fixture
def readings(tmp_path):
    def write(text, header=HEADER):
        (tmp_path / "readings.csv").write_text(header + text)
        return tmp_path / "readings.csv"

    return write


@pytest.mark.parametrize("step_min", [5, 15, 60])
def test_a_pump_draws_each_reading_for_its_step(start, readings, step_min):
    rig = start(pump(readings(rows("pump", -2, -0.06, -3.5, -1, step_min=step_min) + "other,no time,no power\n")))
    rig.wait(60 * step_min - 1)
    assert powers_w(rig, 3, step_min) == [2000, 60, 3500]
    assert meter(rig, METER_IMPORT) == pytest.approx(6.56 * step_min / 60, abs=0.001)


def test_a_blocked_pump_falls_to_its_measured_standby_and_makes_up_for_nothing(start, readings):
    rig = start(pump(readings(rows("pump", -2, -3, -0.06))))
    rig.modbus.write_coil(0, True)
    assert powers_w(rig, 1) == [60]
    rig.modbus.write_coil(0, False)
    assert (meter(rig), meter(rig, METER_IMPORT)) == (3000, pytest.approx(0.015, abs=0.001))


def test_a_limit_cuts_only_what_lies_above_it(start, readings):
    rig = start(pump(readings(rows("pump", -3, -1)), "make = 'luxtronik'"))
    rig.write(10040, 2, 15)
    assert powers_w(rig, 2) == [1500, 1000]


def test_a_roof_feeds_in_its_readings_up_to_the_cap(start, readings):
    rig = start(roof(readings(rows("roof", 8, 8, 2, -0.02))))
    seen_w = [meter(rig, unit=4)]
    rig.write(LIMIT, 3000, unit=3)
    rig.write(LIMIT_ENABLED, 1, unit=3)
    for _ in range(3):
        rig.wait(900)
        seen_w.append(meter(rig, unit=4))
    assert seen_w == [-8000, -3000, -2000, 0]


def test_there_is_no_power_before_the_readings_in_a_gap_or_after_them(start, readings, caplog):
    rig = start(pump(readings(rows("pump", -1, 0, None, "", -2, -3, first_min=15))))
    assert powers_w(rig, 8) == [None, 1000, 0, None, None, 2000, 3000, None]
    assert "unit 1 is silent" in caplog.text


def test_old_readings_are_shifted_by_the_days_that_the_warning_names(start, readings, caplog):
    file = readings(rows("pump", -1, -2, first_min=-400 * 24 * 60))
    assert powers_w(start(pump(file)), 1) == [None]
    assert "add 400 to replay.shift_days" in caplog.text
    assert powers_w(start(pump(file, replay=", shift_days = 400")), 2) == [1000, 2000]


def test_unsound_rows_are_named_and_the_rest_is_replayed(start, readings, caplog):
    repeated, disputed, stray = rows("pump", -1), rows("pump", None, -4), rows("pump", -4, first_min=50)
    rig = start(pump(readings(disputed + stray + repeated + rows("pump", -1, -2, -3, -1, -2))))
    assert powers_w(rig, 5) == [1000, None, 3000, 1000, 2000]
    assert "off its step of 15 min are left out: line 3\n" in caplog.text
    assert "with different powers for one time are left out: line 2, 6\n" in caplog.text


def test_the_command_finds_the_readings_beside_its_settings(tmp_path, readings):
    readings(rows("pump", -2.5, -2.5) + rows("roof", 7, 7))
    with Simulator(tmp_path, pump("readings.csv") + roof("readings.csv"), clock_from(NOON)) as simulator:
        assert (simulator.meter_power_w(2), simulator.inverter_power_w(3)) == (2500, 7000)


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        (rows("pump", -1, -2000), r"3.*-2000 is beyond the 4 kW of unit 1.*in kW"),
        (rows("pump", 1, 2), r"3.*2 has the wrong sign for the heat pump"),
        (rows("pump", -1, "nan"), r"3.*'nan' is not a number"),
        (rows("pump", -1, "-1,5"), r"3.*4 cells"),
        ("pump,2026-03-20 12:00,-1\n", r"2.*not a time with an offset"),
        ('pump,"2026\n', "not valid CSV"),
        (rows("pumps", -1, -1), "no row has the asset 'pump'.*pumps"),
        (rows("pump", -1), "fewer than two times"),
        (rows("pump", "", ""), "fewer than two times"),
        (rows("pump", -1, -1, step_min=1440), "1440 min apart"),
        (rows("pump", -1, -1) + rows("pump", -2, -2), "every time of 'pump' has two powers"),
    ],
)
def test_bad_readings_are_refused_by_their_cause(start, readings, text, fault):
    with pytest.raises(InputError, match=rf"readings\.csv.*{fault}"):
        start(pump(readings(text)))


def test_the_faults_of_all_files_come_at_once(start, readings, tmp_path):
    with pytest.raises(InputError, match=r"(?s)absent\.csv.*readings\.csv.*power_kw.*name this column"):
        start(roof(tmp_path / "absent.csv") + pump(readings("", header="asset,time,power_w\n")))


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        (pump("r.csv", "behaviour = 'realistic'"), "only the measured power; remove behaviour"),
        (pump("r.csv", "thermometer_unit = 9"), "only the measured power; remove thermometer_unit"),
        (roof("r.csv", "own_cloudiness = 0.5"), "only the measured power; remove own_cloudiness"),
        (pump(""), "the path of a file"),
        ("[[heat_pumps]]\nunit = 1\nrated_kw = 4\nbackup_kw = 6", 'set behaviour = "realistic", or remove backup_kw'),
    ],
)
def test_settings_that_would_have_no_effect_are_refused(tmp_path, text, fault):
    (tmp_path / "simulator.toml").write_text(text)
    with pytest.raises(InputError, match=fault):
        serve(tmp_path / "simulator.toml")
