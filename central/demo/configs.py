"""The TOML files of the simulator and the agents."""

from central.demo.timeline import BASELINE_HOUR
from central.demo.village import DAY, DEVICES, HEAT_PUMP_LIMITS, OWN_CLOUDINESS, WEATHER, Device
from central.formats.toml_text import toml_text
from central.market.asset import AssetKind
from protocol.clock import FastClock
from protocol.enrolment import Enrolment

_TIMING = {
    "control_interval_s": 450,
    "sample_interval_s": 300,
    "resend_interval_s": 7200,
    "baseline_time": f"{BASELINE_HOUR:02}:00",
}


def simulator_config(port: int, clock: FastClock) -> str:
    return toml_text(
        port=port,
        clock=clock.model_dump(),
        weather=WEATHER,
        pv=[_simulated(device) for device in DEVICES if device.kind is AssetKind.PV],
        heat_pumps=[_simulated(device) for device in DEVICES if device.kind is AssetKind.HEAT_PUMP],
    )


def _simulated(device: Device) -> dict[str, object]:
    table: dict[str, object] = {"unit": device.unit, "rated_kw": device.rated_kw}
    if device.kind is AssetKind.PV:
        return table | {"azimuth": device.azimuth_deg, "own_cloudiness": OWN_CLOUDINESS}
    return table | {"meter_unit": device.unit + 1, "behaviour": "realistic"}


def agent_config(enrolment: Enrolment, modbus_port: int, clock: FastClock) -> str:
    gateway = enrolment.gateway
    return toml_text(
        gateway=gateway,
        key_file=f"{gateway}.key",
        centre_public_key=enrolment.centre_public_key,
        store=f"{gateway}.db",
        timezone=DAY.timezone,
        broker={"host": enrolment.broker_host, "port": enrolment.broker_port}
        | enrolment.model_dump(include={"username", "password"}),
        clock=clock.model_dump(),
        timing=_TIMING,
        assets=[_asset(device, modbus_port) for device in DEVICES if device.gateway == gateway],
    )


def _asset(device: Device, port: int) -> dict[str, object]:
    def endpoint(profile: str, unit: int) -> dict[str, object]:
        return {"profile": profile, "host": "127.0.0.1", "port": port, "unit": unit}

    asset: dict[str, object] = {"name": device.name, "kind": device.kind.value, "rated_kw": device.rated_kw}
    if device.kind is AssetKind.PV:
        return asset | {"device": endpoint("sunspec", device.unit)}
    return asset | {
        "device": endpoint("waveshare-relay", device.unit),
        "meter": endpoint("eastron-sdm630", device.unit + 1),
        "limits": HEAT_PUMP_LIMITS,
    }
