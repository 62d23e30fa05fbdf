"""The two files of a case that come from the grid."""

import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from central.cases.loading import load_case
from central.formats.day_ahead.case import CASE_FILES, offer_paths
from central.formats.day_ahead.demand import demand_lists, demand_text
from central.formats.day_ahead.effectivity import effectivity_text
from central.formats.tables.reader import table_path
from central.formats.writing import write_files
from central.grid.day import GridDay
from central.grid.demand import effectivity_of, problems_of, rows_to_watch
from central.grid.model import Grid
from central.market.case import Case
from central.market.demand import Problem
from central.market.settings import MarketSettings
from protocol.day import DeliveryDay
from protocol.faults import Fault, InputError

# More would take a case folder's reader past its limit on a table's size.
MAX_VALUES = 5_000_000


def effectivity_file(grid: Grid, grid_day: GridDay | None, nodes: list[str], components: list[str]) -> str:
    """Per step of the day, or else at the saved operating point. An empty list means all. Raises `InputError`."""
    if unknown := [name for name in components if name not in grid.row_of]:
        fix = f"they are named by index, like {grid.components[0].grid_component_name}"
        raise InputError(Fault(grid.path, f"there is no component {name!r:.60} in service; {fix}") for name in unknown)
    rows = [grid.row_of[name] for name in dict.fromkeys(components)] or list(range(len(grid.components)))
    if not (nodes := list(dict.fromkeys(nodes)) or grid.nodes):
        raise InputError([Fault(grid.path, "no bus has a load or a generator; name the nodes with --node")])
    if (count := len(rows) * len(nodes) * (grid_day.day.steps if grid_day else 1)) > MAX_VALUES:
        fix = "name fewer with --node or --component, or let 'grid demand --effectivity' pick the congested ones"
        raise InputError([Fault(grid.path, f"that is {count:,} values, above the limit of {MAX_VALUES:,}; {fix}")])
    if grid_day:
        return effectivity_text(effectivity_of(grid_day, rows, nodes))
    effects = grid.effectivity(grid.saved_point(), grid.buses_of(nodes))[:, :, None]
    return effectivity_text({grid.components[row]: dict(zip(nodes, effects[row], strict=True)) for row in rows})


def demand_file(grid_day: GridDay) -> str:
    """Without penalties, so that the market's apply."""
    return _demand_text(grid_day.day, problems_of(grid_day, MarketSettings()), MarketSettings())


def watched_effectivity_file(grid_day: GridDay) -> str:
    """For the components of `demand_file`. Without any, one still has to list the nodes."""
    grid = grid_day.grid
    rows = rows_to_watch(grid_day) or [int(np.argmax(grid.severity(grid_day.values).max(axis=0)))]
    return effectivity_file(grid, grid_day, [], [grid.components[row].grid_component_name for row in rows])


def case_copy(folder: Path) -> dict[str, bytes]:
    """The files that a case is read from, as they are."""
    paths = [table_path(folder / name) if name.endswith(".csv") else folder / name for name in CASE_FILES]
    paths += offer_paths(folder, [])
    return {str(path.relative_to(folder)): path.read_bytes() for path in paths if path.is_file()}


def with_grid_files(files: Mapping[str, bytes], case: Case) -> dict[str, bytes]:
    """The case's demand and effectivity in place of those among the files, in whichever format they were."""
    return {name: content for name, content in files.items() if not name.startswith("effectivity.")} | grid_files(case)


def grid_files(case: Case) -> dict[str, bytes]:
    pools = {pool.name for pool in case.pools}
    nodes = [offer.node for offer in case.offers if offer.name not in pools]
    nodes += (asset.node for pool in case.pools for asset in pool.members)
    first, effectivity = next(iter(case.effectivity)), dict(case.effectivity)
    effectivity[first] = {**dict.fromkeys(nodes, np.zeros(1)), **effectivity[first]}
    demand = _demand_text(case.day, case.problems, case.settings)
    return {"demand.json": demand.encode(), "effectivity.csv": effectivity_text(effectivity).encode()}


def reloaded(files: Mapping[str, bytes]) -> Case:
    """The case exactly as whoever verifies its result will read it."""
    with tempfile.TemporaryDirectory() as scratch:
        write_files(Path(scratch), files)
        return load_case(scratch)


def _demand_text(day: DeliveryDay, problems: Iterable[Problem], settings: MarketSettings) -> str:
    lists = demand_lists(problems)
    for problem in (problem for problems in lists.values() for problem in problems):
        for key in ("under_penalty", "over_penalty"):
            if problem[key] == getattr(settings, key):
                del problem[key]
    return demand_text(day, [lists])
