"""Effectivity from the Jacobian, beside one pandapower power flow per node."""

import copy
import time
from pathlib import Path

import numpy as np
import pandapower
from pandapower import networks

from central.assets.units import Floats
from central.grid.model import Grid
from central.grid.network import Network, quietly

NETWORKS = {
    "mv_oberrhein, two feeding points and open switches": networks.mv_oberrhein,
    "case118, meshed": networks.case118,
    "case30, meshed": networks.case30,
    "CIGRE low voltage": networks.create_cigre_network_lv,
    "CIGRE medium voltage": lambda: networks.create_cigre_network_mv("all"),
    "Kerber suburb, low voltage": networks.create_kerber_vorstadtnetz_kabel_1,
}
_PUSH_KW = 0.1


def pandapower_values(net: Network, names: list[str]) -> Floats:
    """By pandapower's own solver and result tables."""
    with quietly():
        pandapower.runpp(net, numba=False, tolerance_mva=1e-10)
    line, trafo, star = net.res_line, net.res_trafo, net.res_trafo3w
    trafo_ka = np.maximum(trafo.i_hv_ka, trafo.i_lv_ka * net.trafo.vn_lv_kv / net.trafo.vn_hv_kv)
    columns = {
        "line-{}": line.i_ka * np.sign(line.p_from_mw - line.p_to_mw),
        "trafo-{}": trafo_ka * np.sign(trafo.p_hv_mw - trafo.p_lv_mw),
        "trafo3w-{}-hv": star.i_hv_ka * np.sign(star.p_hv_mw),
        "trafo3w-{}-mv": star.i_mv_ka * -np.sign(star.p_mv_mw),
        "trafo3w-{}-lv": star.i_lv_ka * -np.sign(star.p_lv_mw),
        "bus-{}": net.res_bus.vm_pu * net.bus.vn_kv,
    }
    values = {name.format(index): kilo * 1000 for name, own in columns.items() for index, kilo in own.items()}
    return np.array([values[name] for name in names])


def finite_differences(net: Network, names: list[str], nodes: list[str]) -> Floats:
    net = copy.deepcopy(net)
    before, columns = pandapower_values(net, names), []
    probe = pandapower.create_sgen(net, net.bus.index[0], _PUSH_KW / 1000)
    for node in nodes:
        net.sgen.loc[probe, "bus"] = int(node.removeprefix("bus-"))
        columns.append((pandapower_values(net, names) - before) / _PUSH_KW)
    return np.array(columns).T


def relative_errors(grid: Grid, effects: Floats, differences: Floats) -> Floats:
    """Of the significant pairs: those with 1 % or more of the node's largest effect, in A or V as the case is."""
    is_current = np.array([component.kind == "current" for component in grid.components])
    errors = []
    for rows in (is_current, ~is_current):
        size = np.abs(differences[rows])
        is_significant = (size >= 0.01 * size.max(axis=0)) & (size > 1e-6)
        errors.append(np.abs(effects[rows][is_significant] / differences[rows][is_significant] - 1))
    return np.concatenate(errors)


def main() -> None:
    print("| Network | Buses | Significant pairs | Within 3 % | Jacobian, ms | Differences, s | Times faster |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for title, make in NETWORKS.items():
        with quietly():
            net = make()
        began_s = time.perf_counter()
        grid = Grid(net, Path(title))
        effects = grid.effectivity(grid.saved_point(), grid.buses_of(grid.nodes))
        own_s = time.perf_counter() - began_s
        differences = finite_differences(net, list(grid.row_of), grid.nodes)
        other_s = time.perf_counter() - began_s - own_s
        errors = relative_errors(grid, effects, differences)
        figures = f"{len(errors):,} | {np.mean(errors <= 0.03):.2%} | {own_s * 1000:.0f} | {other_s:.1f}"
        print(f"| {title} | {len(net.bus)} | {figures} | {other_s / own_s:.0f} |")


if __name__ == "__main__":
    main()
