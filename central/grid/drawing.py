"""A network as an SVG, coloured by how near each component comes to its limits."""

import json
from collections import deque
from collections.abc import Collection, Iterator
from itertools import combinations

import numpy as np
from markupsafe import Markup, escape

from central.assets.units import Floats
from central.grid.demand import WATCHED_SEVERITY
from central.grid.model import Grid

_WIDTH_PX, _PAD_PX = 480, 14


_Places = dict[int, tuple[float, float]]


def grid_drawing(grid: Grid, values: Floats, title: str, marked: Collection[str] = ()) -> Markup:
    """`values` has one for each component. The `marked` nodes get a ring."""
    places, height_px = _fitted(_geographic(grid) or _tree(grid))
    severity, radius_px = grid.severity(values), 4.5 if len(places) < 100 else 2.5

    def look(name: str) -> tuple[float, str, str]:
        """Its severity, its colour and its tooltip."""
        if (row := grid.row_of.get(name)) is None:
            return -2.0, "grey", ""
        colour = "red" if severity[row] > 0 else "amber" if severity[row] > WATCHED_SEVERITY else "green"
        return severity[row], colour, f"<title>{escape(name)}: {values[row]:.1f} {grid.components[row].unit}</title>"

    links, dots = [], []
    for names, one, other, is_closed in _links(grid):
        level, colour, tip = max(look(grid.options.prefix + name) for name in names)
        (x1, y1), (x2, y2) = places[one], places[other]
        kind = f"link {colour}" if is_closed else "link open grey"
        links.append((level, f'<path class="{kind}" d="M{x1} {y1}L{x2} {y2}">{tip}</path>'))
    feeding = set(grid.net.ext_grid.bus)
    for bus, (x, y) in places.items():
        level, colour, tip = look(grid.node_name(bus))
        shape = f'<circle class="{colour}" cx="{x}" cy="{y}" r="{radius_px}">{tip}</circle>'
        if bus in feeding:
            shape = f'<rect class="{colour}" x="{x - 7:.1f}" y="{y - 7:.1f}" width="14" height="14">{tip}</rect>'
        if grid.node_name(bus) in marked:
            shape += f'<circle class="ring blue" cx="{x}" cy="{y}" r="{radius_px + 3}"/>'
        dots.append((level, shape))
    # The worst come last, so that nothing covers them.
    shapes = "".join(shape for _, shape in (*sorted(links), *sorted(dots)))
    box = f'viewBox="0 0 {_WIDTH_PX} {height_px}"'
    return Markup(f'<svg class="network" {box} role="img" aria-label="{escape(title)}">{shapes}</svg>')


def _links(grid: Grid) -> Iterator[tuple[list[str], int, int, bool]]:
    """Each: the components that it stands for, its two buses, and whether it is closed."""
    net, switches = grid.net, grid.net.switch
    opened = {
        (kind, index)
        for kind, index, closed in zip(switches.et, switches.element, switches.closed, strict=True)
        if not closed
    }
    for table, code, columns in (
        ("line", "l", ["from_bus", "to_bus"]),
        ("trafo", "t", ["hv_bus", "lv_bus"]),
        ("trafo3w", "t3", ["hv_bus", "mv_bus", "lv_bus"]),
        ("impedance", "", ["from_bus", "to_bus"]),
    ):
        for index, *buses, in_service in net[table][[*columns, "in_service"]].itertuples():
            names = [f"{table}-{index}{side}" for side in ("", "-hv", "-mv", "-lv")]
            for one, other in list(combinations(buses, 2))[:2]:
                yield names, one, other, in_service and (code, index) not in opened
    for one, other, closed in switches.loc[switches.et == "b", ["bus", "element", "closed"]].itertuples(index=False):
        yield [""], one, other, closed


def _geographic(grid: Grid) -> _Places | None:
    try:
        points = np.array([json.loads(text)["coordinates"][:2] for text in grid.net.bus.geo], dtype=np.float64)
    except (AttributeError, KeyError, RecursionError, TypeError, ValueError):
        return None
    if points.shape[1:] != (2,) or not (np.abs(points) < 1e9).all() or len(np.unique(points, axis=0)) < len(points) / 2:
        return None
    return {bus: (x, -y) for bus, (x, y) in zip(grid.net.bus.index, points.tolist(), strict=True)}


def _tree(grid: Grid) -> _Places:
    """From the feeding points rightward. Each bus's first branch runs straight on, and the others below it."""
    neighbours: dict[int, list[int]] = {bus: [] for bus in grid.net.bus.index}
    for _, one, other, is_closed in _links(grid):
        if is_closed:
            neighbours[one].append(other)
            neighbours[other].append(one)
    cells: dict[int, tuple[int, int]] = {}
    children: dict[int, list[int]] = {}
    lane = 0
    for root in (*grid.net.ext_grid.bus, *neighbours):
        if root in children:
            continue
        children[root], queue = [], deque([root])
        while queue:
            for bus in neighbours[parent := queue.popleft()]:
                if bus not in children:
                    children[bus] = []
                    children[parent].append(bus)
                    queue.append(bus)
        stack = [(root, 0)]
        while stack:
            bus, depth = stack.pop()
            cells[bus] = depth, lane
            lane += not children[bus]
            stack += ((child, depth + 1) for child in reversed(children[bus]))
    deepest = max(depth for depth, _ in cells.values()) or 1
    return {bus: (depth / deepest, row * min(0.14, 0.9 / lane)) for bus, (depth, row) in cells.items()}


def _fitted(places: _Places) -> tuple[_Places, int]:
    """In pixels, with the drawing's height."""
    points = np.array(list(places.values()))
    points -= points.min(axis=0)
    points *= (_WIDTH_PX - 2 * _PAD_PX) / (points.max() or 1.0)
    width_px, height_px = points.max(axis=0)
    points = (points + np.array([(_WIDTH_PX - width_px) / 2, _PAD_PX])).round(1)
    return {bus: (x, y) for bus, (x, y) in zip(places, points.tolist(), strict=True)}, round(height_px) + 2 * _PAD_PX
