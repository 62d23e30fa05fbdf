"""A pandapower network as a DC power flow sees it."""

import math

import numpy as np
from pandapower.pypower.idx_brch import BR_X, F_BUS, SHIFT, T_BUS, TAP
from pandapower.pypower.idx_bus import BASE_KV, GS, VA

from central.assets.units import Floats
from central.grid.model import Grid
from central.market.network import DcNetwork, NetworkLine
from protocol.faults import Fault, InputError


def dc_network(grid: Grid) -> tuple[DcNetwork, Floats]:
    """The network, and its saved injections in kW. Raises `InputError`.

    All feeding points are one slack, since the grid above joins them. A limit is the rated current at nominal voltage.
    """
    inner, gauges = grid.net._ppc["internal"], grid.gauges
    branch, is_feeding = inner["branch"].real, np.isin(np.arange(len(inner["bus"])), inner["ref"])
    place = np.where(is_feeding, 0, np.cumsum(~is_feeding))
    ends = branch[:, [F_BUS, T_BUS]].astype(np.intp)
    x_pu = branch[:, BR_X] * np.where(branch[:, TAP], branch[:, TAP], 1.0)
    names, limit_kw = [f"branch-{at}" for at in range(len(branch))], np.full(len(branch), math.inf)
    for row, at in enumerate(gauges.branches.tolist()):
        names[at] = grid.components[row].grid_component_name
        limit_kw[at] = math.sqrt(3) * grid.high[row] * inner["bus"][gauges.ends[0, row], BASE_KV]
    if not x_pu.all():
        raise InputError([Fault(grid.path, f"{names[int(np.argmin(x_pu != 0))]}: its reactance is 0; give it one")])
    bus_of = {name: int(place[bus]) for name, bus in grid.bus_of.items() if bus >= 0}
    fields = names, *place[ends].T.tolist(), x_pu.tolist(), limit_kw.tolist()
    # A phase shift, or a feeding point's own angle, drives this through its branch; the others carry it back.
    angle = np.radians(inner["bus"][:, VA] * is_feeding)[ends]
    driven_kw = (angle[:, 0] - angle[:, 1] - np.radians(branch[:, SHIFT])) / x_pu * grid.circuit.base_kva
    plain = DcNetwork(bus_of, 0, tuple(map(NetworkLine, *fields)))
    arriving_kw = np.bincount(place[ends].ravel(), np.outer(driven_kw, [-1, 1]).ravel(), plain.size)
    idle_kw = (driven_kw + plain.flows_kw(np.asarray(arriving_kw, dtype=np.float64))).round(6)
    saved_kw = (
        grid.saved_kva.real + grid.circuit.generation_pu.real * grid.circuit.base_kva - 1000 * inner["bus"][:, GS]
    )
    injection_kw = np.bincount(place, saved_kw * ~is_feeding, plain.size)
    return DcNetwork(bus_of, 0, tuple(map(NetworkLine, *fields, idle_kw.tolist()))), np.asarray(
        injection_kw, dtype=np.float64
    )
