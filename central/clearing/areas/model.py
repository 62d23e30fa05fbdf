"""One area's constraints and costs as sparse arrays. The central LP is the same model of all areas as one.

Columns and rows come in blocks of one for each step. Costs are in kW times EUR/MWh, so the duals are prices.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from central.assets.units import Floats
from central.clearing.areas.boundary import Boundary
from central.clearing.areas.exchange import EXPORT, Layout
from central.market.areas import Area, AreaAgent, AreaBattery, Terms
from protocol.day import STEP_H

# So that nothing is traded for no reason, even at a price of 0.
_LEAST_EUR_MWH = 1e-4
_Terms = Iterable[tuple[int, float]]


class AreaModel:
    """Only the `watched` lines have rows. `before_kw` are all the flows without trades, by line and step."""

    def __init__(self, terms: Terms, area: Area, boundary: Boundary, before_kw: Floats, watched: Sequence[int]) -> None:
        self.steps, self._area, self._layout = len(terms.steps), area, Layout.of(terms, area.name)
        self._columns: list[Floats] = []
        self._rows: list[Floats] = []
        # By lag in steps: the row block, the column block and the factor.
        self._entries: dict[int, list[tuple[int, int, float]]] = defaultdict(list)
        self._by_bus: dict[int, Floats] = {}
        self.values = [self._column(0, -np.inf, np.inf) for _ in range(self._layout.size)]
        # By agent and direction. An agent's capacity is its balancing and its spare together.
        self.balancing, self.spare = (
            np.array(list(map(self._add_agent, area.agents)), np.intp).reshape(-1, 2, 2).swapaxes(0, 1)
        )
        self._imbalance_kw = terms.imbalance_kw * area.has_slack
        # A shortage is priced rather than forbidden, so that the solution can name it.
        shortage = terms.shortage_eur_mwh
        self.unmet = self._column(
            shortage * np.sign(self._imbalance_kw), *np.sort([0 * self._imbalance_kw, self._imbalance_kw], 0)
        )
        self.reserve_rows = [self._add_reserve(direction, terms.reserve_ratios[direction]) for direction in (0, 1)]
        self._add_boundary(boundary)
        for line in watched:
            exports = zip(self.values[self._layout.flows], boundary.by_tie[line], strict=True)
            beyond = [(self._column(shortage, 0, np.inf), sign) for sign in (-1, 1)]
            limit_kw = boundary.limit_kw[line]
            self._network_row(
                boundary.by_bus[line], [*exports, *beyond], -limit_kw - before_kw[line], limit_kw - before_kw[line]
            )
        self.cost, self.low, self.high = np.hstack(self._columns)
        self.row_low, self.row_high = np.hstack(self._rows)
        self.matrix = self._matrix()

    def premiums_eur_mwh(self, duals: Floats) -> Floats:
        """By bus and step: what a kW more of feed-in is worth, from the cost's growth with each row's bound."""
        by_block = duals.reshape(-1, self.steps)
        return np.asarray(np.array(list(self._by_bus.values())).T @ by_block[list(self._by_bus)])

    def _add_agent(self, agent: AreaAgent) -> tuple[list[int], list[int]]:
        balancing, spare = [], []
        for room_kw, premium, price in zip(agent.room_kw, agent.premium_eur_mwh, agent.capacity_eur_mw_h, strict=True):
            price = np.maximum(price, _LEAST_EUR_MWH)
            # The row below holds the room. Bounds that repeat it would only slow the solver down.
            most_kw = np.where(room_kw > 0, np.inf, 0)
            balancing.append(self._column(premium + price + _LEAST_EUR_MWH, 0, most_kw))
            spare.append(self._column(price, 0, most_kw))
            self._row([(balancing[-1], 1), (spare[-1], 1)], -np.inf, room_kw)
        if agent.battery:
            self._add_battery(agent.battery, balancing, spare, agent.room_kw.max(axis=0))
        return balancing, spare

    def _add_battery(self, battery: AreaBattery, balancing: list[int], spare: list[int], converter_kw: Floats) -> None:
        """The paper's equations 17 to 21. The column is the charge gained since the start, in kW steps."""
        low, high = ((kwh - battery.start_kwh) / STEP_H for kwh in (battery.min_kwh, battery.max_kwh))
        # The capacity rows keep it within its limits, and the last step is held at the start's charge.
        free = np.where(np.arange(self.steps) < self.steps - 1, np.inf, 0)
        charge, gains = self._column(0, -free, free), (-1 / battery.discharge_efficiency, battery.charge_efficiency)
        self._row([*zip(balancing, gains, strict=True), (charge, -1)], 0, 0, [(charge, 1)])
        self._row([(balancing[0], gains[0]), (spare[0], gains[0])], low, np.inf, [(charge, 1)])
        self._row([(balancing[1], gains[1]), (spare[1], gains[1])], -np.inf, high, [(charge, 1)])
        self._row([(column, 1) for column in balancing], -np.inf, converter_kw)

    def _add_reserve(self, direction: int, ratio: float) -> int:
        """Equations 6 to 11."""
        terms = [(column, 1.0) for column in self.spare[:, direction]]
        terms += ((column, 1 - ratio) for column in self.balancing[:, direction])
        return self._row([*terms, (self.values[direction], -1)], 0, 0)

    def _add_boundary(self, boundary: Boundary) -> None:
        layout, export = self._layout, self.values[EXPORT]
        self._network_row(np.ones(self._area.network.size), [(export, -1)], 0, 0)
        if layout.ties > 1:
            self._row([*((column, 1) for column in self.values[layout.flows]), (export, -1)], 0, 0)
        if layout.has_held:
            for column, shares in zip(self.values[layout.held], boundary.shares, strict=True):
                self._network_row(shares, [(column, -1)], 0, 0)

    def _network_row(self, by_bus: Floats, further: _Terms, low: Floats | float, high: Floats | float) -> None:
        """A row over the changes of injection, of which the slack's is the imbalance."""
        at_slack = by_bus[self._area.network.slack]
        terms = [
            (column, sign * by_bus[agent.bus])
            for agent, columns in zip(self._area.agents, self.balancing, strict=True)
            for column, sign in zip(columns, (1, -1), strict=True)
        ]
        shift_kw = at_slack * self._imbalance_kw
        self._by_bus[self._row([*terms, (self.unmet, at_slack), *further], low + shift_kw, high + shift_kw)] = by_bus

    def _column(self, cost: Floats | float, low: Floats | float, high: Floats | float) -> int:
        self._columns.append(np.array([np.broadcast_to(part, self.steps) for part in (cost, low, high)], np.float64))
        return len(self._columns) - 1

    def _row(self, terms: _Terms, low: Floats | float, high: Floats | float, earlier: _Terms = ()) -> int:
        """The `earlier` terms are of the step before."""
        row = len(self._rows)
        self._rows.append(np.array([np.broadcast_to(part, self.steps) for part in (low, high)], np.float64))
        for lag, own in enumerate((terms, earlier)):
            self._entries[lag] += ((row, column, factor) for column, factor in own if abs(factor) > 1e-9)
        return row

    def _matrix(self) -> Any:
        shape, matrix = (len(self._rows), len(self._columns)), 0
        for lag, entries in self._entries.items():
            rows, columns, factors = np.array(entries).reshape(-1, 3).T
            blocks = sparse.coo_matrix((factors, (rows.astype(np.intp), columns.astype(np.intp))), shape)
            matrix = matrix + sparse.kron(blocks, sparse.eye(self.steps, k=-lag), "csr")
        return matrix
