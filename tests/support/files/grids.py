"""The smallest pandapower network, and its files."""

import numpy as np
import pandapower as pp
import pytest

from protocol.day import DeliveryDay
from protocol.faults import InputError

ZONE = "Europe/Berlin"


def two_buses(load_mw=0.02, load_mvar=0.0):
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 0.4)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 0.1, 0.2, 0.08, 0, 0.2)
    pp.create_load(net, 1, load_mw, load_mvar)
    return net


def saved(net, folder):
    pp.to_json(net, str(path := folder / "grid.json"))
    return path


def effects_of(grid, nodes=None):
    return grid.effectivity(grid.saved_point(), grid.buses_of(nodes or grid.nodes))


def write_profiles(path, rows):
    path.write_text("time,element,power_kw\n" + "".join(f"{time},{name},{kw}\n" for time, name, kw in rows))
    return path


def day_rows(name, kw, day="2027-03-16"):
    day = DeliveryDay(np.datetime64(day).item())
    return [(f"{day.local_time_of(step):%d.%m.%Y %H:%M}", name, kw(step)) for step in range(day.steps)]


def refusal(action, *arguments):
    with pytest.raises(InputError) as raised:
        action(*arguments)
    return str(raised.value)
