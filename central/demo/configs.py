"""The TOML files of the simulator and the agents."""

from central.demo.scenario import DemoDevice, Setting
from central.demo.timeline import BASELINE_HOUR
from central.formats.toml_text import toml_text
from protocol.clock import FastClock
from protocol.enrolment import Enrolment

_TIMING = {
    "control_interval_s": 450,
    "sample_interval_s": 300,
    "resend_interval_s": 7200,
    "baseline_time": f"{BASELINE_HOUR:02}:00",
}


def simulator_config(setting: Setting, port: int, clock: FastClock) -> str:
    return toml_text(
        port=port,
        clock=clock.model_dump(),
        weather=setting.weather,
        pv=[_simulated(device) for device in setting.devices if device.kind.rules.follows_sun],
        heat_pumps=[_simulated(device) for device in setting.devices if not device.kind.rules.follows_sun],
    )


def _simulated(device: DemoDevice) -> dict[str, object]:
    table: dict[str, object] = {"unit": device.unit, "rated_kw": device.rated_kw}
    meter = {} if device.kind.rules.follows_sun else {"meter_unit": device.unit + 1}
    return {**table, **meter, **device.simulated}


def agent_config(setting: Setting, enrolment: Enrolment, modbus_port: int, clock: FastClock) -> str:
    gateway = enrolment.gateway
    return toml_text(
        gateway=gateway,
        key_file=f"{gateway}.key",
        centre_public_key=enrolment.centre_public_key,
        store=f"{gateway}.db",
        timezone=setting.day.timezone,
        broker={"host": enrolment.broker_host, "port": enrolment.broker_port}
        | enrolment.model_dump(include={"username", "password"}),
        clock=clock.model_dump(),
        timing=_TIMING,
        assets=[_asset(device, modbus_port) for device in setting.devices if device.gateway == gateway],
    )


def _asset(device: DemoDevice, port: int) -> dict[str, object]:
    def endpoint(profile: str, unit: int) -> dict[str, object]:
        return {"profile": profile, "host": "127.0.0.1", "port": port, "unit": unit}

    asset: dict[str, object] = {"name": device.name, "kind": device.kind.value, "rated_kw": device.rated_kw}
    if device.kind.rules.follows_sun:
        return asset | {"device": endpoint("sunspec", device.unit)}
    return asset | {
        "device": endpoint("waveshare-relay", device.unit),
        "meter": endpoint("eastron-sdm630", device.unit + 1),
        **device.agent,
    }
