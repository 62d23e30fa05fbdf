"""The solver-free check of several areas' outcome. Its flows come from the whole network, not the areas' models."""

from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from central.assets.units import Floats
from central.market.areas import DIRECTIONS, TOLERANCE_KW, Area, AreaAgent, AreaBattery, AreaCase, AreaOutcome, Terms
from protocol.day import STEP_H

_ROUNDING_KW = 1e-3
# Below this an area does not call itself short, and the rest of the tolerance is the coordinator's.
_SHORT_KW = 0.3 * TOLERANCE_KW
_TOLERANCE_KWH = 0.01


def shortages(terms: Terms, area: Area, outcome: AreaOutcome) -> list[str]:
    """What the agents cannot relieve in this area."""
    found = [
        f"{_when(terms, at)}: the agents lack {abs(outcome.unmet_kw[at]):.3f} kW "
        f"{DIRECTIONS[int(outcome.unmet_kw[at] < 0)]} for the imbalance of {terms.imbalance_kw[at]:g} kW"
        for at in _where(np.abs(outcome.unmet_kw) > _SHORT_KW)
    ]
    for line, kw in zip(area.lines_with_ties(terms), np.abs(outcome.after_kw), strict=True):
        found += (
            f"{_when(terms, at)}: the agents lack {kw[at] - line.limit_kw:.3f} kW to hold line {line.name} "
            f"to {line.limit_kw:g} kW"
            for at in _where(kw > line.limit_kw + _SHORT_KW)
        )
    return found


def broken_agent_rules(terms: Terms, area: Area, outcome: AreaOutcome) -> list[str]:
    """All that an area can check by itself."""
    return [
        f"{area.name}, agent {agent.name}, {fault}"
        for agent, *products_kw in zip(area.agents, outcome.balancing_kw, outcome.capacity_kw, strict=True)
        for fault in _of_agent(terms, agent, *products_kw)
    ]


def broken_area_rules(case: AreaCase, outcomes: Mapping[str, AreaOutcome]) -> list[str]:
    terms, parts = case.terms, [(area, outcomes[area.name]) for area in case.areas]
    faults = [fault for part in parts for fault in broken_agent_rules(terms, *part)]
    change_kw = np.hstack([outcome.change_kw(area) for area, outcome in parts])
    off_kw = change_kw.sum(axis=1) - terms.imbalance_kw
    faults += (
        f"{_when(terms, at)}: the balance is off by {off_kw[at]:+.3f} kW"
        for at in _where(np.abs(off_kw) > TOLERANCE_KW)
    )
    for side, (direction, ratio) in enumerate(zip(DIRECTIONS, terms.reserve_ratios, strict=True)):
        lacking_kw = np.sum([(ratio * one.balancing_kw - one.capacity_kw)[:, side].sum(axis=0) for _, one in parts], 0)
        faults += (
            f"{_when(terms, at)}: the capacity {direction} is {lacking_kw[at]:.3f} kW short of its reserve ratio"
            for at in _where(lacking_kw > TOLERANCE_KW)
        )
    whole = case.whole
    flows_kw = np.array([whole.network.flows_kw(whole.injection_kw + kw).T for kw in (0, change_kw)])
    stated_kw = np.hstack([[outcome.before_kw, outcome.after_kw] for _, outcome in parts])
    lines = [(area.name, line) for area in case.areas for line in area.lines_with_ties(terms)]
    for (name, line), found, stated in zip(lines, flows_kw.swapaxes(0, 1), stated_kw.swapaxes(0, 1), strict=True):
        faults += (
            f"{name}, line {line.name}, {_when(terms, at)}: {abs(found[1, at]):.3f} kW pass its limit"
            for at in _where(np.abs(found[1]) > line.limit_kw + TOLERANCE_KW)
        )
        faults += (
            f"{name}, line {line.name}, {_when(terms, at)}: the flows are {found[0, at]:.3f} and "
            f"{found[1, at]:.3f} kW, not as stated"
            for at in _where((np.abs(found - stated) > TOLERANCE_KW).any(axis=0))
        )
    return faults


def _of_agent(terms: Terms, agent: AreaAgent, balancing_kw: Floats, capacity_kw: Floats) -> Iterator[str]:
    for direction, used_kw, held_kw, room_kw in zip(DIRECTIONS, balancing_kw, capacity_kw, agent.room_kw, strict=True):
        rules = {
            f"its balancing {direction} is negative": -used_kw,
            f"its balancing {direction} is more than its capacity": used_kw - held_kw,
            f"its capacity {direction} is more than it offered": held_kw - room_kw,
        }
        yield from _breaches(terms, rules, _ROUNDING_KW)
    if agent.battery:
        yield from _of_battery(terms, agent.battery, balancing_kw, capacity_kw)
        rule = "it charges and discharges more than its converter can"
        yield from _breaches(terms, {rule: balancing_kw.sum(axis=0) - agent.room_kw.max(axis=0)}, _ROUNDING_KW)
    else:
        yield from _breaches(terms, {"it goes up and down at once": balancing_kw.min(axis=0)}, _ROUNDING_KW)


def _of_battery(terms: Terms, battery: AreaBattery, balancing_kw: Floats, capacity_kw: Floats) -> Iterator[str]:
    charge_kwh, (up_kwh, down_kwh) = battery.charge_kwh(balancing_kw), capacity_kw * STEP_H
    rules = {
        "its charge does not cover its capacity up": battery.min_kwh
        + up_kwh / battery.discharge_efficiency
        - charge_kwh[:-1],
        "it has no room for its capacity down": charge_kwh[:-1]
        + down_kwh * battery.charge_efficiency
        - battery.max_kwh,
    }
    yield from _breaches(terms, rules, _TOLERANCE_KWH)
    if abs(charge_kwh[-1] - battery.start_kwh) > _TOLERANCE_KWH:
        yield f"at the end: it holds {charge_kwh[-1]:.3f} kWh, not the {battery.start_kwh:g} kWh that it started with"


def _breaches(terms: Terms, excess_by_rule: Mapping[str, Floats], tolerance: float) -> Iterator[str]:
    for rule, excess in excess_by_rule.items():
        yield from (f"{_when(terms, at)}: {rule}" for at in _where(excess > tolerance))


def _where(is_so: NDArray[np.bool_]) -> list[int]:
    return list(map(int, np.flatnonzero(is_so)))


def _when(terms: Terms, at: int) -> str:
    return f"step {terms.steps[at]} ({terms.day.local_time_of(terms.steps[at]):%H:%M})"
