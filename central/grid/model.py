"""A network, ready to be asked for its currents, voltages and effectivity."""

import copy
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np
import pandapower
from pandapower.pypower.idx_bus import CID_P, CID_Q, CZD_P, CZD_Q, PD, QD

from central.assets.units import Floats
from central.clearing.program import Ints
from central.formats.tables.table import parse_name
from central.grid.circuit import Circuit, Complexes, OperatingPoint
from central.grid.gauges import Gauges, numbers_in
from central.grid.network import Network, quietly, read_network
from central.grid.options import GridOptions
from central.market.demand import Component
from protocol.faults import Fault, InputError, did_you_mean

# The tables whose elements can follow a profile, and the sign that turns their power into feed-in.
ELEMENT_SIGNS = {"load": -1, "storage": -1, "sgen": 1, "gen": 1}
_NOISE_SHARE = 1e-4
_MOST_MARGIN_SHARE = 0.5


class Grid:
    """Raises `InputError`, with `path` as the place. Later changes to `net` are not seen.

    Arrays of powers and voltages run over the electrical buses, where closed switches have joined some of the
    network's. Arrays of values run over `components`.
    """

    def __init__(self, net: Network, path: Path, options: GridOptions | None = None) -> None:
        self.net, self.path, self.options = copy.deepcopy(net), path, options or GridOptions()
        start_pu = _start_voltages_pu(self.net, path)
        inner, prefix = self.net._ppc["internal"], self.options.prefix
        self.gauges = Gauges.of(self.net)
        self.saved_kva: Complexes = -1000 * (inner["bus"][:, PD] + 1j * inner["bus"][:, QD])
        linear, square = (inner["bus"][:, p] + 1j * inner["bus"][:, q] for p, q in ((CID_P, CID_Q), (CZD_P, CZD_Q)))
        base_kva = 1000.0 * inner["baseMVA"]
        generation_pu = inner["Sbus"] - self.saved_kva / base_kva
        dependence = np.array([1 + 1j - linear - square, linear, square])
        self.circuit = Circuit(inner["Ybus"].tocsr(), base_kva, inner["pv"], inner["pq"], generation_pu, dependence)
        self.start = self.circuit.point(start_pu, self.saved_kva)
        # By name: the electrical bus, or -1 if no feeding point reaches it.
        live = dict(zip(self.gauges.bus_indices, self.gauges.buses.tolist(), strict=True))
        self.bus_of = {self.node_name(index): live.get(index, -1) for index in self.net.bus.index}
        self.name = _part_name(self.net)
        self.components = (
            *(Component("current", self.name, prefix + name) for name in self.gauges.branch_names),
            *(Component("voltage", self.name, self.node_name(index)) for index in self.gauges.bus_indices),
        )
        self.low, self.high = self._limits()
        self.warnings = self._warnings()

    @classmethod
    def read(cls, path: Path, options: GridOptions | None = None) -> Self:
        net, warnings = read_network(path)
        grid = cls(net, path, options)
        grid.warnings += warnings
        return grid

    def node_name(self, bus_index: int) -> str:
        return f"{self.options.prefix}bus-{bus_index}"

    @cached_property
    def nodes(self) -> list[str]:
        """The buses with a load, a generator or a storage."""
        tables = (*ELEMENT_SIGNS, "motor", "asymmetric_load", "asymmetric_sgen")
        return [self.node_name(index) for index in sorted({bus for name in tables for bus in self.net[name].bus})]

    @cached_property
    def row_of(self) -> dict[str, int]:
        """By a component's own name, whichever grid part a file puts it in."""
        return {component.grid_component_name: row for row, component in enumerate(self.components)}

    @cached_property
    def reach(self) -> Floats:
        """By component: half the distance between its limits. As a share of it, amperes and volts compare."""
        return (self.high - self.low) / 2

    def aims(self, widened: Floats | float = 1.0) -> tuple[Floats, Floats]:
        """The limits less the margin, which `widened` multiplies."""
        share = np.minimum(self.options.margin_percent / 100 * widened, _MOST_MARGIN_SHARE)
        margin = np.where(np.isfinite(self.reach), self.reach, 0.0) * share
        return self.low + margin, self.high - margin

    def excess(self, values: Floats) -> Floats:
        """How far each value is beyond its limits, in A or V; negative within them."""
        excess: Floats = np.maximum(values - self.high, self.low - values)
        return excess

    def severity(self, values: Floats) -> Floats:
        """The excess as a share of `reach`: -1 in the middle, 0 at a limit."""
        unlimited = np.full(values.shape, -1.0)
        return np.asarray(np.divide(self.excess(values), self.reach, out=unlimited, where=self.reach < np.inf))

    def buses_of(self, nodes: Iterable[str]) -> Ints:
        """Raises `InputError` for an unknown node."""
        nodes = list(nodes)
        if unknown := sorted(set(nodes) - self.bus_of.keys()):
            raise InputError(Fault(self.path, self.unknown_bus(node)) for node in unknown[:100])
        return np.array([self.bus_of[node] for node in nodes], dtype=np.intp)

    def unknown_bus(self, node: str) -> str:
        example = next(iter(self.bus_of))
        names = {str(name): self.node_name(index) for index, name in self.net.bus.get("name", {}).items()}
        if node in names:
            return f"{node!r:.60} is a bus's label; write its index, {names[node]}"
        hint = did_you_mean(node, self.bus_of) if len(self.bus_of) < 1000 and "bus-" not in node else ""
        return f"the network has no bus {node!r:.60}; buses are named by index, like {example}{hint}"

    def voltages_pu(self, feed_in_kva: Complexes, labels: Sequence[str], source: Path | None = None) -> Complexes:
        """By state and bus. Raises `InputError` that names each state without a solution by its label."""
        voltage_pu = self.circuit.solve(feed_in_kva, self.start)
        if len(failed := np.flatnonzero(np.isnan(voltage_pu[:, 0]))):
            others = f", nor at {len(failed) - 1} more" if len(failed) > 1 else ""
            cause = self._likely_cause(feed_in_kva[failed[0]], source is None)
            message = f"the power flow does not converge at {labels[failed[0]]}{others}. {cause}"
            raise InputError([Fault(source or self.path, message)])
        return voltage_pu

    def saved_point(self) -> OperatingPoint:
        """The operating point that the network was saved with. Raises `InputError`."""
        voltage_pu = self.voltages_pu(self.saved_kva[None], ["the network's own operating point"])[0]
        return self.circuit.point(voltage_pu, self.saved_kva)

    def effectivity(self, point: OperatingPoint, buses: Ints) -> Floats:
        """By component and given bus: A or V per kW more feed-in. What is only noise in its row is 0."""
        slopes = self.gauges.slopes(point.voltage_pu, self.circuit.response_pu(point, buses.clip(0))) * (buses >= 0)
        floor = np.maximum(_NOISE_SHARE * np.abs(slopes).max(axis=1, initial=0.0, keepdims=True), 1e-8)
        return np.where(np.abs(slopes) >= floor, slopes, 0.0)

    def _likely_cause(self, feed_in_kva: Complexes, is_saved: bool) -> str:
        total_kva = feed_in_kva + self.circuit.generation_pu.real * self.circuit.base_kva * np.isin(
            np.arange(len(feed_in_kva)), self.circuit.held
        )
        buses = np.argsort(-np.abs(total_kva))[:200]
        pull_pu = np.abs(self.circuit.response_pu(self.start, buses)[buses, np.arange(len(buses))] * total_kva[buses])
        bus = buses[pull_pu.argmax()]
        gauge = int(np.argmax(self.gauges.buses == bus))
        kw, kv = total_kva[bus].real, self.gauges.nominal_v[gauge] / 1000
        node = self.node_name(self.gauges.bus_indices[gauge])
        strain = (
            f"The greatest strain is {node}, which {'feeds in' if kw > 0 else 'draws'} {abs(kw):,.0f} kW at {kv:g} kV"
        )
        if pull_pu.max() < 0.01:
            return "No bus's power explains it; look for wrong impedances, or a part that hangs on a very weak link"
        unit = (
            "p_mw is in MW: were kW entered there" if is_saved else "power_kw is in kW: were W or MW mixed up with it"
        )
        return f"{strain}. {unit}? If not, the grid cannot carry this much"

    def _limits(self) -> tuple[Floats, Floats]:
        options, gauges, buses = self.options, self.gauges, self.net.bus.loc[self.gauges.bus_indices]
        most_a = gauges.rated_a * (options.max_loading_percent or np.nan_to_num(gauges.max_loading_percent, nan=100))
        # pandapower fills these columns with 0 and 2 where no limit was given.
        own_low, own_high = numbers_in(buses, "min_vm_pu"), numbers_in(buses, "max_vm_pu")
        is_band = ~(own_high - own_low < 1e-6)
        low_pu = options.min_voltage_pu or np.where(is_band & (own_low > 0), own_low, 0.9)
        high_pu = options.max_voltage_pu or np.where(is_band & (own_high < 2), own_high, 1.1)
        if np.any(low_pu >= high_pu):
            raise InputError([Fault(self.path, "the lowest voltage allowed must be below the highest, at every bus")])
        low_v, high_v = low_pu * gauges.nominal_v, high_pu * gauges.nominal_v
        return np.concatenate([-most_a / 100, low_v]), np.concatenate([most_a / 100, high_v])

    def _warnings(self) -> list[str]:
        in_service = {self.node_name(index) for index in self.net.bus.index[self.net.bus.in_service.astype(bool)]}
        found = {
            "is on an island that no feeding point reaches, so its power has no effect": [
                node for node in self.nodes if self.bus_of[node] < 0 and node in in_service
            ],
            "has no rating, so it counts as never overloaded": [
                self.components[row].grid_component_name for row in np.flatnonzero(np.isinf(self.high))
            ],
        }
        return [
            f"{names[0]}{f', like {len(names) - 1} more,' * (len(names) > 1)} {text}"
            for text, names in found.items()
            if names
        ]


def _part_name(net: Network) -> str:
    with suppress(ValueError):
        return parse_name(" ".join(str(net.name or "").split())) or "grid"
    return "grid"


def _start_voltages_pu(net: Network, path: Path) -> Complexes:
    """Runs pandapower on `net`, which leaves its admittances there even if the saved powers have no solution."""
    if _converges(net, path):
        return np.asarray(net._ppc["internal"]["V"])
    idle = copy.deepcopy(net)
    for name in (*ELEMENT_SIGNS, "motor", "asymmetric_load", "asymmetric_sgen"):
        idle[name]["scaling"] = 0.0
    if not _converges(idle, path):
        cause = "check the impedances, and the transformers' rated voltages and phase shifts"
        raise InputError([Fault(path, f"the power flow does not converge even without any load; {cause}")])
    return np.asarray(idle._ppc["internal"]["V"])


def _converges(net: Network, path: Path) -> bool:
    slack_gens = net.gen.in_service & net.gen.get("slack", False)
    if not (net.ext_grid.in_service.any() or slack_gens.any()):
        raise InputError([Fault(path, "the whole network is an island; add an ext_grid, or put one in service")])
    try:
        with quietly():
            pandapower.runpp(net, numba=False, lightsim2grid=False)
    except pandapower.LoadflowNotConverged:
        return False
    except Exception as error:  # It states no narrower kind.
        raise InputError([Fault(path, f"pandapower cannot use this network: {error!r:.200}")]) from None
    if "V" not in net._ppc["internal"]:
        raise InputError([Fault(path, "no feeding point reaches any other bus; the rest of the network is an island")])
    return True
