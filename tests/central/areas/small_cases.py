"""Random small cases of several areas, and the paper's model stated a second time, with angles."""

import random
from datetime import date

import numpy as np
import pulp

from central.market.areas import Area, AreaAgent, AreaBattery, AreaCase, Terms, Tie
from central.market.network import DcNetwork, NetworkLine
from protocol.day import DeliveryDay

STEPS, BUSES = 4, 4


def random_case(seed, overload_kw=(-6, 4), imbalance_kw=10):
    """Up to four areas with rings in and between them. A third of the lines and ties are tight or overloaded."""
    chance = random.Random(seed)
    names = [f"a{number}" for number in range(2 + seed % 3)]
    pairs = [(chance.choice(names[:at]), name)[:: chance.choice((1, -1))] for at, name in enumerate(names) if at]
    pairs += (tuple(chance.sample(names, 2)) for _ in range(seed // 3 % 3))
    ends = {name: [(chance.randrange(bus), bus) for bus in range(1, BUSES)] + [(0, 3)] * (seed % 2) for name in names}
    ties = [
        (f"t{at}", pair, (str(chance.randrange(BUSES)), str(chance.randrange(BUSES))), chance.uniform(0.01, 0.1))
        for at, pair in enumerate(pairs)
    ]
    lines = {
        name: [(f"{name}-l{at}", *pair, chance.uniform(0.01, 0.1)) for at, pair in enumerate(ends[name])]
        for name in names
    }
    slack_area, slack = chance.choice(names), chance.randrange(BUSES)
    injection_kw = {name: _uniform(chance, -60, 30, STEPS, BUSES) for name in names}
    agents = {name: tuple(_agent(chance, f"{name}-{bus}", bus) for bus in range(BUSES)) for name in names}
    imbalance = _uniform(chance, -imbalance_kw, imbalance_kw, STEPS) * [1, 0, 1, 0]

    def built(limits_kw):
        own_ties = tuple(Tie(*tie, limits_kw.get(tie[0], np.inf)) for tie in ties)
        terms = Terms(
            DeliveryDay(date(2027, 3, 16)),
            range(40, 40 + STEPS),
            np.full(STEPS, 80.0),
            imbalance,
            (1.05, 1.1),
            1e4,
            own_ties,
        )
        networks = {
            name: DcNetwork(
                {str(bus): bus for bus in range(BUSES)},
                slack * (name == slack_area),
                tuple(NetworkLine(*line, limits_kw.get(line[0], np.inf)) for line in lines[name]),
            )
            for name in names
        }
        return AreaCase(
            terms,
            tuple(
                Area(name, networks[name], name == slack_area, injection_kw[name], agents[name]) for name in terms.areas
            ),
        )

    whole = built({}).whole
    peaks_kw = zip(whole.network.lines, np.abs(whole.network.flows_kw(whole.injection_kw)).max(axis=0), strict=True)
    return built(
        {line.name: max(kw - chance.uniform(*overload_kw), 1) for line, kw in peaks_kw if chance.random() < 1 / 3}
    )


def _uniform(chance, low, high, *shape):
    return np.random.default_rng(chance.getrandbits(32)).uniform(low, high, shape)


def _agent(chance, name, bus):
    bids = _uniform(chance, 2, 40, 2, STEPS), _uniform(chance, 1, 10, 2, STEPS)
    if chance.random() < 0.3:
        return AreaAgent(
            name, "battery", bus, np.full((2, STEPS), 15.0), *bids, AreaBattery(1, 8, chance.uniform(1, 8), 0.9, 0.95)
        )
    return AreaAgent(name, "load", bus, _uniform(chance, -3, 25, 2, STEPS).clip(0), *bids)


def papers_cost_eur(case, extra_load=None):
    """`None` if nothing keeps every limit. `extra_load` is an area, a bus, a step and kW that the agents must serve."""
    terms, model, cost = case.terms, pulp.LpProblem(), []
    count = iter(range(10**6))

    def variable(low=0, high=None):
        return model.add_variable(f"v{next(count)}", low, high)

    charge = {agent: agent.battery.start_kwh for area in case.areas for agent in area.agents if agent.battery}
    for step in range(len(terms.steps)):
        feed = {(area.name, bus): [kw] for area in case.areas for bus, kw in enumerate(area.injection_kw[step])}
        (slack,) = ((area.name, area.network.slack) for area in case.areas if area.has_slack)
        feed[slack].append(-sum(kw for (kw,) in feed.values()) - terms.imbalance_kw[step])
        if extra_load and extra_load[2] == step:
            feed[extra_load[:2]].append(-extra_load[3])
        surplus = [], []
        for area in case.areas:
            for agent in area.agents:
                used, held = ([variable(0, kw) for kw in agent.room_kw[:, step]] for _ in range(2))
                feed[area.name, agent.bus].append(used[0] - used[1])
                for side in (0, 1):
                    model += used[side] <= held[side]
                    surplus[side].append(held[side] - terms.reserve_ratios[side] * used[side])
                    cost += [
                        agent.premium_eur_mwh[side, step] * used[side],
                        agent.capacity_eur_mw_h[side, step] * held[side],
                    ]
                if battery := agent.battery:
                    taken, given = 0.25 / battery.discharge_efficiency, 0.25 * battery.charge_efficiency
                    model += held[0] * taken <= charge[agent] - battery.min_kwh
                    model += held[1] * given <= battery.max_kwh - charge[agent]
                    model += used[0] + used[1] <= agent.room_kw[0, step]
                    charge[agent] = charge[agent] + used[1] * given - used[0] * taken
        for side in surplus:
            model += pulp.lpSum(side) >= 0
        angle = {bus: variable(None) for bus in feed}
        links = [
            ((area.name, line.from_bus), (area.name, line.to_bus), line)
            for area in case.areas
            for line in area.network.lines
        ]
        links += (((tie.areas[0], int(tie.buses[0])), (tie.areas[1], int(tie.buses[1])), tie) for tie in terms.ties)
        for one, other, line in links:
            flow = (angle[one] - angle[other]) * (1 / line.x_pu)
            feed[one].append(-flow)
            feed[other].append(flow)
            if line.limit_kw < np.inf:
                model += flow <= line.limit_kw
                model += flow >= -line.limit_kw
        for parts in feed.values():
            model += pulp.lpSum(parts) == 0
    for agent, kwh in charge.items():
        model += kwh == agent.battery.start_kwh
    model += pulp.lpSum(cost)
    return model.objective.value() / 4000 if model.solve(pulp.HiGHS(msg=False)) == pulp.LpStatusOptimal else None
