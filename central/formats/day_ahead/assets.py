"""assets.csv and baselines.csv: long-term contracts, and what their gateways expect."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import astuple
from pathlib import Path

import numpy as np

from central.assets.asset import CAPS_PERCENT, Asset, Roof
from central.assets.kinds import AssetKind
from central.assets.units import Floats
from central.formats.day_ahead.effectivity import Nodes
from central.formats.day_ahead.terms import TERM_COLUMNS, read_term_columns, rebounds_of, restrictions_of, term_cells
from central.formats.tables.reader import read_table, table_of
from central.formats.tables.table import Table
from central.formats.tables.times import refuse_repeats, wrong_day_length
from central.market.order import Contract
from protocol.day import DeliveryDay
from protocol.faults import Fault
from protocol.quiet_hours import normalised

_ROOF_RANGES_DEG = {"latitude": (-90, 90), "longitude": (-180, 180), "tilt": (0, 90), "azimuth": (0, 360)}
_KINDS = {kind.replace("_", ""): kind for kind in AssetKind}
_REQUIRED = ("asset", "gateway", "node", "kind", "rated_kw", "price")
_DETAILS = ("provider", "yearly_heat_kwh", "levels", "floor_kw", "quiet_hours", "reliability")
_OPTIONAL = (*_DETAILS, *_ROOF_RANGES_DEG, *TERM_COLUMNS)

# Only a platform reads these.
CONTRACT_COLUMNS = ("owner", "baseline")


def read_assets(path: Path, nodes: Nodes | None, faults: list[Fault]) -> list[Asset]:
    """Adds to `faults`."""
    return assets_of(read_asset_table(path), nodes, faults)


def read_asset_table(path: Path, further_columns: Sequence[str] = ()) -> Table:
    aliases = {"lat": "latitude", "lon": "longitude"} | {f"{name}_deg": name for name in _ROOF_RANGES_DEG}
    return read_table(path, _REQUIRED, [*_OPTIONAL, *further_columns], aliases)


def contract_table(contracts: Iterable[Contract]) -> Table:
    def row(contract: Contract) -> dict[str, object]:
        # Levels that are not stated stay so. An owner's cell loses its first apostrophe when it is read.
        levels = {"levels": None} if contract.asset.levels_percent is None else {}
        owner = contract.owner and re.sub("^'(?!'*[=+@-])", "''", contract.owner)
        return {**asset_row(contract.asset), **levels, "owner": owner, "baseline": contract.baseline_method}

    return table_of("assets", (*_REQUIRED, *_OPTIONAL, *CONTRACT_COLUMNS), map(row, contracts))


def asset_row(asset: Asset) -> dict[str, object]:
    """What `assets_of` reads as this asset again."""
    row: dict[str, object] = {
        "asset": asset.name,
        "gateway": asset.gateway,
        "node": asset.node,
        "kind": asset.kind.value,
        "rated_kw": asset.rated_kw,
        "price": asset.price_eur_mwh,
        "provider": asset.provider,
        "yearly_heat_kwh": asset.yearly_heat_kwh,
        "levels": "|".join(f"{cap:g}" for cap in asset.caps_percent),
        "floor_kw": asset.floor_kw,
        "quiet_hours": "|".join(asset.quiet_hours),
        "reliability": asset.reliability,
    }
    angles_deg = dict(zip(_ROOF_RANGES_DEG, astuple(asset.roof), strict=True)) if asset.roof else {}
    return row | angles_deg | term_cells(asset.restrictions, asset.rebound)


def assets_of(table: Table, nodes: Nodes | None, faults: list[Fault]) -> list[Asset]:
    """One for each row. Adds to `faults`."""
    names, gateways, node_names = (table.names(column, required=True) for column in ("asset", "gateway", "node"))
    kinds, providers = table.parsed("kind", _parse_kind, AssetKind.HEAT_PUMP), table.names("provider")
    rated_kw, prices = (table.numbers(column, 0, required=True).tolist() for column in ("rated_kw", "price"))
    heat_kwh = table.numbers("yearly_heat_kwh", 0).tolist()
    levels, quiet_hours = table.parsed("levels", _parse_levels, None), table.parsed("quiet_hours", _parse_hours, ())
    floors_kw = np.nan_to_num(table.numbers("floor_kw", 0)).tolist()
    reliabilities = np.nan_to_num(table.numbers("reliability", 0, 1, hundred_percent=1), nan=1.0).tolist()
    angles_deg = [table.numbers(column, *limits).tolist() for column, limits in _ROOF_RANGES_DEG.items()]
    terms, rows = read_term_columns(table), list(range(len(table)))
    restrictions, rebounds = restrictions_of(terms, rows), rebounds_of(table, terms, rows)
    unknown = {node: nodes.fault_of(node) for node in set(node_names) if node} if nodes else {}
    assets = []
    first_rows: dict[str, int] = {}
    for row, name in enumerate(names):
        if name and (first := first_rows.setdefault(name, row)) != row:
            table.fault(row, "asset", f"duplicate: line {table.lines[first]} already lists {name!r}; rename one")
        if message := unknown.get(node_names[row]):
            table.fault(row, "node", message)
        if rated_kw[row] == 0:
            table.fault(row, "rated_kw", "it must be above 0; enter the electrical rating in kW")
        elif floors_kw[row] >= rated_kw[row]:
            table.fault(row, "floor_kw", "it is not below rated_kw, so no call could help; lower it")
        roof = None
        if kinds[row].rules.follows_sun:
            roof = Roof(*(angles[row] for angles in angles_deg))
            for column in _ROOF_RANGES_DEG:
                if not table.cell(row, column):
                    table.fault(row, column, "a PV forecast needs this; enter it in degrees")
        assets.append(
            Asset(
                name,
                gateways[row],
                node_names[row],
                kinds[row],
                rated_kw[row],
                prices[row],
                restrictions[row],
                providers[row] or None,
                rebounds[row],
                roof,
                None if math.isnan(heat_kwh[row]) else heat_kwh[row],
                levels[row],
                floors_kw[row],
                quiet_hours[row],
                reliabilities[row],
            )
        )
    faults += table.faults
    return assets


def read_baselines(path: Path, day: DeliveryDay, assets: Sequence[Asset], faults: list[Fault]) -> dict[str, Floats]:
    """Signed kW by asset and step, NaN where none was reported. Adds to `faults`."""
    table = read_table(path, ["asset", "step_index", "power_kw"])
    names, powers_kw = table.names("asset", required=True), table.numbers("power_kw")
    given_steps = table.numbers("step_index", 0, day.steps - 1, required=True, whole=True)
    steps = np.nan_to_num(given_steps, nan=-1).astype(int)
    refuse_repeats(table, "step_index", names, steps.tolist())
    rows_by_asset = defaultdict(list)
    for row, name in enumerate(names):
        rows_by_asset[name].append(row)
    by_name, baselines_kw = {asset.name: asset for asset in assets}, {}
    for name, rows in rows_by_asset.items():
        if name not in by_name:
            table.fault(rows[0], "asset", f"unknown asset {name!r}; list it in assets.csv or remove its rows")
            continue
        if wrong := wrong_day_length(steps[rows].tolist(), day):
            table.fault(rows[0], "step_index", wrong)
        # A tenth of the rating leaves room for stand-by use and a meter's noise.
        sign = by_name[name].kind.rules.power_sign
        for index in np.flatnonzero(sign * powers_kw[rows] < -0.1 * by_name[name].rated_kw)[:1]:
            table.fault(rows[index], "power_kw", "the sign is wrong: feed-in is positive, consumption negative")
        for index in np.flatnonzero(np.abs(powers_kw[rows]) > 10 * by_name[name].rated_kw)[:1]:
            table.fault(rows[index], "power_kw", "this is over ten times the asset's rating; give kW, not W")
        baselines_kw[name] = np.full(day.steps, np.nan)
        baselines_kw[name][steps[rows]] = powers_kw[rows]
    faults += table.faults
    return baselines_kw


def _parse_levels(cell: str) -> tuple[float, ...] | None:
    by_text = {f"{cap:g}": cap for cap in CAPS_PERCENT}
    # 100 % is no limit, which every asset can do.
    parts = {re.sub(r"([.,]00?)? ?%?$", "", part.strip()) for part in cell.split("|")} - {"100"}
    if cell and not (parts and parts <= by_text.keys()):
        raise ValueError(f"{cell!r:.40} are not an asset's levels; write some of 0|30|60")
    return tuple(sorted(by_text[part] for part in parts)) if cell else None


def _parse_hours(cell: str) -> tuple[str, ...]:
    return tuple(map(normalised, cell.split("|"))) if cell else ()


def _parse_kind(cell: str) -> AssetKind:
    if (kind := _KINDS.get(re.sub(r"[ _-]", "", cell.casefold()))) is None:
        raise ValueError(f"{cell!r:.40} is not a kind of asset; write {' or '.join(AssetKind)}")
    return kind
