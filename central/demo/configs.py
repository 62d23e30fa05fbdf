"""The TOML files of the simulator and the agents."""

import json
from collections.abc import Mapping
from datetime import datetime

from central.demo.timeline import BASELINE_HOUR
from central.demo.village import DAY, DEVICES, HEAT_PUMP_LIMITS, WEATHER, Device
from central.market.asset import AssetKind
from protocol.clock import FastClock
from protocol.link import BrokerSettings

_TIMING = {
    "control_interval_s": 450,
    "sample_interval_s": 300,
    "resend_interval_s": 7200,
    "baseline_time": f"{BASELINE_HOUR:02}:00",
}


def simulator_config(port: int, clock: FastClock) -> str:
    return _toml(
        port=port,
        clock=clock.model_dump(),
        weather=WEATHER,
        pv=[
            {"unit": device.unit, "rated_kw": device.rated_kw, "azimuth": device.azimuth_deg}
            for device in DEVICES
            if device.kind is AssetKind.PV
        ],
        heat_pumps=[
            {"unit": device.unit, "meter_unit": device.unit + 1, "rated_kw": device.rated_kw}
            for device in DEVICES
            if device.kind is AssetKind.HEAT_PUMP
        ],
    )


def agent_config(gateway: str, centre_key: str, broker: BrokerSettings, modbus_port: int, clock: FastClock) -> str:
    password = broker.password.get_secret_value() if broker.password else None
    return _toml(
        gateway=gateway,
        key_file=f"{gateway}.key",
        centre_public_key=centre_key,
        store=f"{gateway}.db",
        timezone=DAY.timezone,
        broker=broker.model_dump() | {"password": password},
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


def _toml(**settings: object) -> str:
    return "".join(f"{key} = {_value(value)}\n" for key, value in settings.items())


def _value(value: object) -> str:
    match value:
        case Mapping():
            return "{" + ", ".join(f"{key} = {_value(part)}" for key, part in value.items() if part is not None) + "}"
        case list() | tuple():
            return "[" + ", ".join(map(_value, value)) + "]"
        case datetime():
            return value.isoformat()
        case _:
            return json.dumps(value, ensure_ascii=False)
