"""A rural 20 kV feeder with the counts and totals that the paper gives for its own."""

import numpy as np
import pandapower

from central.assets.units import Floats
from central.grid.network import Network

_NODES, _TRUNK_NODES, _KV = 66, 24, 20.0
_CABLE_SHARE = 0.3
# Each from the thinnest up.
_OVERHEAD = ("48-AL1/8-ST1A 20.0", "70-AL1/11-ST1A 20.0", "94-AL1/15-ST1A 20.0")
_CABLES = tuple(f"NA2XS2Y 1x{mm2} RM/25 12/20 kV" for mm2 in (95, 120, 185))
# A line is the thinnest that all the generation behind it loads no more than this.
_PLANNED_LOADING = 0.8
_TANGENT = 0.33  # a power factor of 0.95


def generated_feeder(seed: int) -> Network:
    random = np.random.default_rng([seed, 0])
    net = pandapower.create_empty_network(name="generated feeder")
    pandapower.create_buses(net, _NODES, _KV)
    pandapower.create_ext_grid(net, 0)
    villages, industry, parks, chp, _ = np.split(random.permutation(np.arange(1, _NODES)), [30, 37, 41, 42])
    sizes = random.uniform(0.5, 1.5, len(villages))

    def homes(count: int) -> Floats:
        return np.asarray(random.choice(villages, count, p=sizes / sizes.sum()))

    for kind, buses, kw in (
        ("PV", homes(494), _ratings_kw(random, 494, 2, 30, 7830)),
        ("PV", parks, _ratings_kw(random, 4, 100, 500, 1100)),
        ("CHP", chp, np.array([400.0])),
    ):
        pandapower.create_sgens(net, buses, kw / 1000, type=kind)
    for kind, buses, kw in (
        ("household", villages, 70 * sizes),
        ("heat pump", homes(265), _ratings_kw(random, 265, 2, 6, 940)),
        ("industry", industry, random.uniform(100, 400, len(industry))),
    ):
        pandapower.create_loads(net, buses, kw / 1000, kw / 1000 * _TANGENT, type=kind)
    _add_lines(net, random)
    return net


def _ratings_kw(random: np.random.Generator, count: int, least_kw: float, most_kw: float, total_kw: float) -> Floats:
    """Drawn evenly, then all moved toward one end of the range until they add up."""
    kw = random.uniform(least_kw, most_kw, count)
    end_kw = least_kw if kw.sum() > total_kw else most_kw
    return np.asarray(end_kw + (kw - end_kw) * (total_kw - count * end_kw) / (kw.sum() - count * end_kw))


def _add_lines(net: Network, random: np.random.Generator) -> None:
    """A trunk from the substation, and spurs of three nodes on average."""
    parents = {bus: bus - 1 for bus in range(1, _NODES)}
    for bus in range(_TRUNK_NODES, _NODES):
        if bus == _TRUNK_NODES or random.random() < 1 / 3:
            parents[bus] = int(random.integers(1, _TRUNK_NODES))
    behind_mw = np.bincount(net.sgen.bus, net.sgen.p_mw, _NODES)
    for bus, parent in reversed(parents.items()):
        behind_mw[parent] += behind_mw[bus]
    cabled = random.choice(list(parents), round(_CABLE_SHARE * len(parents)), replace=False)
    for bus, parent in parents.items():
        kinds, needed_ka = _CABLES if bus in cabled else _OVERHEAD, behind_mw[bus] / (3**0.5 * _KV) / _PLANNED_LOADING
        kind = next((one for one in kinds if net.std_types["line"][one]["max_i_ka"] >= needed_ka), kinds[-1])
        pandapower.create_line(net, parent, bus, random.uniform(0.3, 1.1), kind)
