"""Meeting an outlook's demand by its effectivity must bring the AC value within the limit."""

from pathlib import Path

import numpy as np
import pytest

from central.grid.model import Grid
from tests.support.files.feeder import network, write_forecasts


@pytest.mark.parametrize(
    ("load_bus", "powers", "most_share"),
    [(2, {"load-0": -186}, 1.03), (2, {"load-0": -300}, 1.1), (3, {"load-0": -170}, 1.1), (2, {"sgen-0": 250}, 1.15)],
    ids=["mild overload", "deep overload", "undervoltage", "overvoltage"],
)
def test_a_demand_met_at_one_node_holds_under_ac(assess, folder, load_bus, powers, most_share):
    net = network()
    net.load.loc[0, "bus"] = load_bus
    write_forecasts(folder, [powers])
    assessment = assess(grid=(feeder := Grid(net, Path("grid.json"))))
    state, [quarter] = assessment.plans[0].after, assessment.outlook.quarters
    assert quarter.is_congested
    for condition in (each for each in quarter.conditions if each.demand):
        row = feeder.row_of[condition.component.grid_component_name]
        strongest = max(map(abs, condition.effectivity.values()))
        for node, effect in condition.effectivity.items():
            if abs(effect) > strongest / 2:
                more_kva = np.zeros_like(state.mean_kva)
                more_kva[feeder.bus_of[node]] = condition.demand / effect
                after = state.changed(more_kva)
                assert after.severity[row] <= 0, (condition.component, node)
                assert (after.values[row] - state.values[row]) / condition.demand < most_share
