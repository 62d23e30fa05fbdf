"""An area's network, cut at the midpoints of its ties."""

import numpy as np

from central.assets.units import Floats
from central.clearing.areas.exchange import Opening
from central.market.areas import Area, Terms


class Boundary:
    """Flows run over `Area.lines_with_ties`: `by_bus` times the injections, plus `by_tie` times the exports."""

    def __init__(self, terms: Terms, area: Area) -> None:
        self._area, network, ties = area, area.network, terms.ties_of(area.name)
        buses = [network.bus_of[tie.buses[tie.areas.index(area.name)]] for tie in ties]
        own_ties = np.eye(len(ties))[[tie.areas[0] == area.name for tie in ties]]
        self.by_bus = np.vstack([network.ptdf, np.zeros((len(own_ties), network.size))])
        self.by_tie = np.vstack([-network.ptdf[:, buses], own_ties])
        self.limit_kw = np.array([line.limit_kw for line in area.lines_with_ties(terms)])
        reach_pu = network.reactance_pu[buses]
        inverse = np.linalg.inv(reach_pu[:, buses] + np.diag([tie.x_pu / 2 for tie in ties]))
        # The area's own angle floats, so what the ties do not share out by reactance goes as the reference bus's does.
        floating = inverse.sum(axis=1) / inverse.sum() if ties else np.zeros(0)
        self._susceptance_pu = inverse - np.outer(floating, inverse.sum(axis=0))
        # By tie and bus: where an injection leaves while the midpoints keep their angles.
        self.shares: Floats = self._susceptance_pu @ reach_pu + floating[:, None]

    def opening(self) -> Opening:
        area = self._area
        slack_shares = self.shares[:, area.network.slack] if area.has_slack else None
        return Opening(self.shares @ area.injection_kw.T, self._susceptance_pu, slack_shares)

    def flows_kw(self, injection_kw: Floats, export_kw: Floats) -> Floats:
        """By line and step, from injections by step and bus, and exports by tie and step."""
        return np.asarray(self.by_bus @ injection_kw.T + self.by_tie @ export_kw)
