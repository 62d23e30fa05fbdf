"""What `probe` says about a finding, and the configuration that it proposes."""

import json
from collections.abc import Mapping

from edge_agent.devices.address import DeviceAddress
from edge_agent.devices.profile import Profile
from edge_agent.devices.recognition import ProbeResult
from protocol.messages import Action

_ASK_NAMEPLATE = "fill in from the nameplate"


def describe(found: ProbeResult) -> str:
    rows = {
        "Manufacturer": found.manufacturer or "unknown",
        "Model": found.model or "unknown",
        "Unit": str(found.unit),
        "Power": "unknown" if found.power_w is None else f"{found.power_w:.0f} W (feed-in is positive)",
        "Rating": "unknown" if found.rated_w is None else f"{found.rated_w:.0f} W",
        "Can be limited": "yes" if found.can_limit else "no",
        "SunSpec models": ", ".join(map(str, found.sunspec_models)) or "none",
    }
    return "\n".join([*(f"{name:<16}{value}" for name, value in rows.items()), *found.remarks])


def propose(found: ProbeResult, address: DeviceAddress, profiles: Mapping[str, Profile]) -> str:
    """TOML for the agent's file. What cannot be read from the device is a comment, to be filled in."""
    # The profiles of one SunSpec device are its parts; otherwise they are alternatives.
    names = found.profiles if found.sunspec_models else found.profiles[:1]
    parts = []
    for name in sorted(names, key=lambda name: name not in found.limiting_profiles):
        profile = profiles[name]
        is_battery = profile.sunspec is not None and profile.sunspec.role == "battery"
        table = _table(name, address, found.unit)
        if name in found.limiting_profiles:
            parts.append(_asset(profile, table, found.battery_w if is_battery else found.rated_w, is_battery))
        elif profile.measures:
            # Beside an asset it may measure more than that asset, which only the technician can tell.
            parts.append(f"# To measure an asset with it:\n{'# ' if parts else ''}meter = {table}")
    return "\n\n".join(parts)


def _asset(profile: Profile, table: str, rated_w: float | None, is_battery: bool) -> str:
    is_pump = profile.relay or (profile.limit and profile.limit.action is Action.CAP_CONSUMPTION)
    kind = "battery" if is_battery else "heat_pump" if is_pump else "pv"
    lines = ["[[assets]]", f'name = "{kind.replace("_", "-")}-1"', f'kind = "{kind}"']
    if rated_w is None:
        lines.append(f"# rated_kw = ...  {_ASK_NAMEPLATE}")
    else:
        hint = "  # the inverter's; replace it with the installed module power" if kind == "pv" else ""
        lines.append(f"rated_kw = {rated_w / 1e3:g}{hint}")
    lines.append(f"device = {table}")
    limit = profile.limit
    if limit and limit.needs_inverter_kw:
        lines.append(f"# add inverter_kw to `device`; {_ASK_NAMEPLATE}")
    if not profile.measures:
        lines.append("# meter = ...  it measures nothing itself; probe the meter")
    return "\n".join(lines)


def _table(name: str, address: DeviceAddress, unit: int) -> str:
    values: dict[str, object] = {"profile": name}
    if address.serial_port:
        values |= address.model_dump(include={"serial_port", "baud", "parity", "stop_bits"})
    else:
        values |= {"host": address.host, "port": address.port} | ({"framing": "rtu"} if address.is_rtu else {})
    values["unit"] = unit
    # JSON's strings and integers are valid TOML.
    return "{ " + ", ".join(f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in values.items()) + " }"
