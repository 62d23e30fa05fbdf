"""A small low-voltage grid, hourly forecasts of it, and what pandapower itself makes of them."""

import copy
from datetime import UTC, datetime, timedelta
from functools import cache

import numpy as np
import pandapower

from protocol.day import STEP

HOUR = timedelta(hours=1)
NOON = datetime(2027, 3, 16, 11, tzinfo=UTC)
TAP = '[[tap_changer]]\ntransformers = ["trafo-0"]\n'
# Within all limits. The street's cable carries 270 A, which is about 180 kW.
CALM = {"load-0": -60.0, "sgen-0": 10.0}


@cache
def _network():
    net = pandapower.create_empty_network(name="feeder")
    pandapower.create_ext_grid(net, pandapower.create_bus(net, 20), vm_pu=1.02)
    pandapower.create_buses(net, 3, 0.4, min_vm_pu=0.94, max_vm_pu=1.06)
    pandapower.create_transformer(net, 0, 1, "0.4 MVA 20/0.4 kV", tap_pos=0)
    pandapower.create_line(net, 1, 2, 0.1, "NAYY 4x150 SE")
    pandapower.create_line(net, 1, 3, 0.5, "NAYY 4x150 SE")
    pandapower.create_load(net, 2, p_mw=0.05, q_mvar=0.01)
    pandapower.create_sgen(net, 3, p_mw=0.02)
    pandapower.create_storage(net, 2, p_mw=0, max_e_mwh=0.1)
    return net


def network():
    """A street with a load and a battery at bus-2, and PV at the end of a long line at bus-3."""
    return copy.deepcopy(_network())


def write_forecast(folder, issued_at, start, quarters):
    """Each of `quarters` gives the kW that differ from `CALM`."""
    rows = (
        f"{(start + step * STEP).isoformat()},{element},{kw}\n"
        for step, own in enumerate(quarters)
        for element, kw in (CALM | own).items()
    )
    folder.mkdir(exist_ok=True)
    (path := folder / f"{issued_at:%Y-%m-%dT%H%M%z}.csv").write_text("time,element,power_kw\n" + "".join(rows))
    return path


def write_forecasts(folder, quarters, start=NOON, hours_before=range(2, 20)):
    return [write_forecast(folder, start - hours * HOUR, start, quarters) for hours in hours_before]


def solved(net, feed_in_kw, taps=(), more_kvar=(), more_kw=()):
    """By name, from pandapower's own power flow: loadings in % and voltages in pu."""
    feed_in_kw = CALM | feed_in_kw
    net.load[["p_mw", "q_mvar"]] = -feed_in_kw["load-0"] / 1000 * np.array([[1, 0.2]])
    net.sgen[["p_mw", "q_mvar"]] = [[feed_in_kw["sgen-0"] / 1000, 0.0]]
    net.storage[["p_mw", "q_mvar"]] = 0.0
    net.trafo["tap_pos"] = dict(taps).get("trafo-0", 0)
    for column, changes in (("q_mvar", more_kvar), ("p_mw", more_kw)):
        for element, amount in dict(changes).items():
            net[element[:-2]].loc[0, column] += amount / 1000 * (1 if element == "sgen-0" else -1)
    pandapower.runpp(net, numba=False)
    loadings = {f"line-{index}": percent for index, percent in net.res_line.loading_percent.items()}
    voltages = {f"bus-{index}": pu for index, pu in net.res_bus.vm_pu[1:].items()}
    return loadings | {"trafo-0": net.res_trafo.loading_percent[0]} | voltages


def excesses(values):
    """Of `solved`: the components beyond a limit, and how far as a share of the way from the middle to it."""
    shares = {name: abs(value - 1) / 0.06 if "bus" in name else value / 100 for name, value in values.items()}
    return {name: share - 1 for name, share in shares.items() if share > 1 + 1e-6}
