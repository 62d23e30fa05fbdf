"""From bus voltages to what is limited: the signed currents in A, and the voltages in V."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from pandapower.pypower.idx_brch import F_BUS, T_BUS
from pandapower.pypower.idx_bus import BASE_KV
from scipy import sparse

from central.assets.units import Floats
from central.clearing.program import Ints
from central.grid.circuit import Complexes
from central.grid.network import Network

_ROOT_3 = math.sqrt(3)
# Below this power factor, or this share of the rating, a current's own slope says nothing about an overload.
_MOSTLY_REACTIVE = 0.1
_NEAR_ZERO = 1e-5


@dataclass(frozen=True, eq=False)
class Gauges:
    """Branches, then buses. A branch counts at the end with the larger current, as its loading does.

    A current is positive while active power flows from a line's `from_bus`, or from a transformer's high side.
    """

    branch_names: list[str]
    branches: Ints  # their positions among pandapower's own
    rated_a: Floats  # infinite where the network gives none
    max_loading_percent: Floats  # NaN where the network gives none
    ends: Ints  # by end and branch: the electrical bus
    a_per_pu: Any  # by end and branch, flattened, and by bus: the current along the branch
    bus_indices: list[int]
    buses: Ints
    nominal_v: Floats

    @classmethod
    def of(cls, net: Network) -> Self:
        """`net` must have been through a power flow."""
        inner, lookups = net._ppc["internal"], net._pd2ppc_lookups
        position = np.where(inner["branch_is"], np.cumsum(inner["branch_is"]) - 1, -1)
        names, parts = [], []
        for kind, suffix, offset, rated_a, read, ratio in _branch_kinds(net):
            table = net[kind]
            own = position[lookups["branch"][kind][0] + offset + np.arange(len(table))]
            names += [f"{kind}-{index}{suffix}" for index in table.index[own >= 0]]
            loading = numbers_in(table, "max_loading_percent")
            parts.append(np.column_stack(np.broadcast_arrays(own, rated_a, loading, *read, ratio))[own >= 0])
        columns = np.concatenate([np.zeros((0, 6)), *parts]).T
        own, rated_a, loading, ratio = columns[0].astype(np.intp), columns[1], columns[2], columns[5]
        sides = columns[3:5].astype(np.intp)
        ends = inner["branch"][:, [F_BUS, T_BUS]].real.astype(np.intp)[own, sides]
        base_a = inner["baseMVA"] * 1000 / (_ROOT_3 * inner["bus"][ends, BASE_KV]) * [np.ones_like(ratio), ratio]
        along = sparse.vstack([inner["Yf"], -inner["Yt"]]).tocsr()[(own + sides * len(inner["branch"])).ravel()]
        buses = lookups["bus"][net.bus.index.to_numpy()]
        is_live = (buses >= 0) & (buses < len(inner["bus"])) & net.bus.in_service.to_numpy(bool)
        return cls(
            names,
            own,
            np.where(rated_a > 0, rated_a, np.inf),
            np.where(loading > 0, loading, np.nan),
            ends,
            along.multiply(base_a.reshape(-1, 1)).tocsr(),
            net.bus.index[is_live].tolist(),
            buses[is_live],
            net.bus.vn_kv.to_numpy()[is_live] * 1000,
        )

    def values(self, voltage_pu: Complexes) -> Floats:
        """By state and gauge."""
        current_a = (self.a_per_pu @ voltage_pu.T).T.reshape(len(voltage_pu), *self.ends.shape)
        signed_a = np.copysign(np.abs(current_a), (voltage_pu[:, self.ends] * np.conj(current_a)).real)
        larger_a = np.where(np.abs(signed_a[:, 1]) > np.abs(signed_a[:, 0]), signed_a[:, 1], signed_a[:, 0])
        return np.concatenate([larger_a, np.abs(voltage_pu[:, self.buses]) * self.nominal_v], axis=1)

    def slopes(self, voltage_pu: Complexes, change_pu: Complexes) -> Floats:
        """By gauge and column of `change_pu`: the change in its value."""
        both_a, count = (self.a_per_pu @ voltage_pu).reshape(self.ends.shape), len(self.branch_names)
        end = (np.abs(both_a[1]) > np.abs(both_a[0])).astype(np.intp), np.arange(count)
        current_a, phase = both_a[end], voltage_pu[self.ends[end]] / np.abs(voltage_pu[self.ends[end]])
        size_a, active_a = np.abs(current_a), (current_a * np.conj(phase)).real
        change_a = self.a_per_pu[end[0] * count + end[1]] @ change_pu
        is_zero = size_a <= np.where(np.isfinite(self.rated_a), _NEAR_ZERO * self.rated_a, 0.0).clip(1e-9, 1e-2)
        direction = np.where(is_zero, phase, current_a / np.copysign(np.maximum(size_a, 1e-12), active_a))
        of_size, of_active = ((np.conj(along)[:, None] * change_a).real for along in (direction, phase))
        # The size of a reactive current hardly answers to a kW, and its sign jumps. It would take active current to
        # overload the branch, so that part's slope stands in, unless the reactive part loads it already.
        is_reactive = (np.abs(active_a) < _MOSTLY_REACTIVE * size_a) & (size_a < self.rated_a / 2)
        currents = np.where(is_reactive[:, None] & (np.abs(of_active) > np.abs(of_size)), of_active, of_size)
        at_bus = voltage_pu[self.buses]
        voltages = (np.conj(at_bus / np.abs(at_bus) * self.nominal_v)[:, None] * change_pu[self.buses]).real
        return np.concatenate([currents, voltages])


def numbers_in(table: Any, column: str) -> Floats:
    """NaN where an optional column is absent, empty or no number."""
    if column not in table:
        return np.full(len(table), np.nan)
    return np.asarray(pd.to_numeric(table[column], errors="coerce").astype(float))


def _branch_kinds(net: Network) -> list[tuple[str, str, int, Floats, tuple[int, int], Floats | float]]:
    """Each: its table, its names' ending, its offset among the table's branches, its rating, the two ends to read, and
    what refers the second's current to the first's voltage."""
    line, trafo, windings = net.line, net.trafo, net.trafo3w
    line_a = numbers_in(line, "max_i_ka") * 1000 * numbers_in(line, "df") * numbers_in(line, "parallel")
    trafo_a = numbers_in(trafo, "sn_mva") * 1000 / (_ROOT_3 * numbers_in(trafo, "vn_hv_kv"))
    trafo_a *= numbers_in(trafo, "df") * numbers_in(trafo, "parallel")
    kinds: list[tuple[str, str, int, Floats, tuple[int, int], Floats | float]] = [
        ("line", "", 0, line_a, (0, 1), 1.0),
        ("trafo", "", 0, trafo_a, (0, 1), numbers_in(trafo, "vn_lv_kv") / numbers_in(trafo, "vn_hv_kv")),
    ]
    for order, side in enumerate(("hv", "mv", "lv")):
        rated_a = numbers_in(windings, f"sn_{side}_mva") * 1000 / (_ROOT_3 * numbers_in(windings, f"vn_{side}_kv"))
        kinds.append(("trafo3w", f"-{side}", order * len(windings), rated_a, (1, 1) if order else (0, 0), 1.0))
    return [kind for kind in kinds if len(net[kind[0]])]
