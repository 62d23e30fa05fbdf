"""The profiles in words: for the terminal, and as docs/reference/devices.md."""

from collections.abc import Mapping

from edge_agent.devices.profile import Profile
from protocol.messages import Action

_INTRODUCTION = """\
# Devices

<!-- Generated: flexclear-edge profiles --markdown > docs/reference/devices.md -->

**None of these profiles has met real hardware.** They follow specifications, manuals, register dumps and open drivers,
and have run against a simulator only. Run `flexclear-edge field-test` on every installation.
[Connecting devices](profiles.md) has the configuration keys, `probe`, and how to write a profile.

Confidence is that of the least certain register that a profile needs. *High* is a standard, a maker's document, a real
dump or two independent implementations; *medium* is one implementation or a secondary source; *low* is inference.

The last column is about a gateway that dies for good during a call. An agent that restarts releases every device.
"""


def does(profile: Profile) -> str:
    abilities = [_limiting(profile)] if profile.limits else []
    abilities += ["measures"] if profile.measures else []
    abilities += ["reads a temperature"] if profile.temperature_c else []
    return "; ".join(abilities)


def as_text(profiles: Mapping[str, Profile]) -> str:
    width = max(map(len, profiles))
    return "\n".join(
        f"{name:<{width}}  {_title(profile)}: {does(profile)} (confidence {profile.confidence})"
        for name, profile in sorted(profiles.items())
    )


def as_markdown(profiles: Mapping[str, Profile]) -> str:
    lines = [_INTRODUCTION, "| Profile | Device | Does | Confidence | Can stay limited |", "|---|---|---|---|---|"]
    for name, profile in sorted(profiles.items()):
        cells = (f"[`{name}`](#{name})", _title(profile), does(profile), profile.confidence, _can_stay(profile))
        lines.append(f"| {' | '.join(cell.replace('|', '/') for cell in cells)} |")
    for name, profile in sorted(profiles.items()):
        link = profile.link
        lines += ["", f"## {name}", "", *([profile.notes, ""] if profile.notes else [])]
        lines.append(f"- Defaults: port {link.port}, unit {link.unit}, {link.baud} baud.")
        lines += [f"- The limit is written again every {profile.refresh_s:g} s."] if profile.refresh_s else []
        lines.append(f"- Source: {profile.source}.")
    return "\n".join(lines)


def _title(profile: Profile) -> str:
    is_generic = profile.manufacturer in ("any", "unbranded")
    return profile.model if is_generic else f"{profile.manufacturer} {profile.model}"


def _limiting(profile: Profile) -> str:
    if profile.relay:
        return "switches the levels of the site's table"
    if limit := profile.limit:
        what = "feed-in" if limit.action is Action.CAP_FEED_IN else "consumption"
        if limit.setpoint is None:
            return f"blocks {what}"
        unit = "%" if limit.setpoint.unit == "percent" else "W"
        return f"caps {what}" + (f" from {limit.setpoint.lowest:g} {unit} up" if limit.setpoint.lowest else "")
    return "caps charging and discharging" if profile.sunspec and profile.sunspec.role == "battery" else "caps feed-in"


def _can_stay(profile: Profile) -> str:
    if not profile.limits:
        return "-"
    if profile.relay:
        has_pulse = profile.relay.pulse_address is not None
        return "**yes**, until the board loses power" + ("; with `timed_pulse`, 5 minutes" if has_pulse else "")
    if profile.limit:
        return "no: its timer falls back to the earlier limit" if profile.limit.fallback else "**yes**"
    if profile.sunspec is None or not profile.sunspec.has_revert_timer:
        return "**yes**"
    if profile.sunspec.role == "battery":
        return "if it has no revert timer, or had a limit of its own before the call"
    return "if it has no revert timer, or an installer's cap in model 123"
