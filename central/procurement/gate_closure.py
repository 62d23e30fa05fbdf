"""The gate: all that a day's clearing depends on, frozen as a case folder."""

import json
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from pathlib import Path

import numpy as np

from central.assets.asset import Asset
from central.assets.kinds import AssetKind
from central.formats.day_ahead import terms
from central.formats.day_ahead.assets import asset_row
from central.formats.day_ahead.demand import demand_text
from central.formats.tables.times import wrong_day_length
from central.formats.toml_text import toml_text
from central.formats.writing import csv_text, table_text, text_cell
from central.notices import events
from central.orders.availability import CONTRACTS, carried_over, last_call_ends
from central.orders.round_files import PARTIES, RoundParties, Seller
from central.platform.platform import Platform
from central.pooling.forecast import with_learned_kw
from central.pooling.record.day_record import DayRecord
from central.procurement.record_files import read_records
from central.procurement.weather import weather_csv
from central.store.markets.submissions import Bid, Row
from protocol.day import STEP_H, DeliveryDay

_NAMES = ("asset", "gateway", "node", "provider", "grid_part_name", "grid_component_name", "Offer", "Node", "Provider")


def frozen_files(platform: Platform, day: DeliveryDay, records: Path) -> tuple[dict[str, str], dict[str, str]] | None:
    """The case's files, and the one that says who pays and is paid; `None` if nobody has a demand."""
    store = platform.store
    demands = store.submissions.demands(day.date)
    problems = [(key, one) for lists in demands.values() for key, own in lists.items() for one in own if one["demand"]]
    if not problems:
        return None
    contracts = CONTRACTS.validate_json(store.days.files(day.date, "pool").get("contracts.json", "[]"))
    assets, bids = [contract.asset for contract in contracts], store.submissions.bids(day.date)
    ends = last_call_ends(platform, day)

    effects = [row for rows in store.submissions.effectivities(day.date).values() for row in rows]
    # A node that no grid operator lists has no effect. That must not spoil the case for everybody else.
    unlisted = ({one.node for one in assets} | {bid.rows[0]["Node"] for bid in bids}) - {row["node"] for row in effects}
    key, problem = problems[0]
    nowhere = {"kind": key.removesuffix("_problems"), "effectivity": "0"}
    nowhere |= {column: problem[column] for column in ("grid_part_name", "grid_component_name")}
    effects += [{"node": node} | nowhere for node in sorted(unlisted)]

    case = {
        "demand.json": demand_text(day, demands.values()),
        "effectivity.csv": table_text(
            effects, _NAMES, ("node", "grid_part_name", "grid_component_name", "effectivity")
        ),
        "market.toml": toml_text(**platform.settings.market.model_dump()),
        "offers/offers.csv": offers_csv(bids, ends, day),
    }
    if assets:
        case["assets.csv"] = table_text([asset_row(asset) for asset in assets], _NAMES)
        case |= expectation_files(platform, day, assets, records)
    sellers = {each.asset.name: Seller(each.payee, each.owner, each.baseline_method) for each in contracts}
    sellers |= {bid.seller: Seller(bid.provider, None, bid.baseline_method, _baselines_kw(bid, day)) for bid in bids}
    buyers = {one["grid_part_name"]: party for party, lists in demands.items() for own in lists.values() for one in own}
    return case, {"parties.json": PARTIES.dump_json(RoundParties(buyers, sellers)).decode()}


def expectation_files(platform: Platform, day: DeliveryDay, assets: Sequence[Asset], records: Path) -> dict[str, str]:
    """baselines.csv, and weather.csv if there is any weather."""
    weather_text = weather_csv(platform, day)
    rows = _baseline_rows(platform, day, assets, read_records(records, day), can_forecast=bool(weather_text))
    baselines_text = csv_text(("asset", "step_index", "power_kw"), rows)
    return ({"weather.csv": weather_text} if weather_text else {}) | {"baselines.csv": baselines_text}


def offers_csv(bids: Sequence[Bid], ends: Mapping[str, datetime], day: DeliveryDay) -> str:
    rows = [row for bid in bids for row in _offer_rows(bid, ends, day)]
    return table_text(rows, _NAMES, ("Offer", "Time", "Power+"))


def _offer_rows(bid: Bid, ends: Mapping[str, datetime], day: DeliveryDay) -> list[Row]:
    first, *rest = (row | {"Offer": bid.seller} for row in bid.rows)
    limits = carried_over(terms.restrictions_in(first), ends, bid.seller, day)
    first |= {"Provider": bid.provider, terms.REMAINING_BLOCKING: repr(limits.remaining_blocking_steps * STEP_H)}
    return [first, *({key: cell for key, cell in row.items() if key != terms.REMAINING_BLOCKING} for row in rest)]


def _baselines_kw(bid: Bid, day: DeliveryDay) -> dict[int, float]:
    given = (row for row in bid.rows if "Baseline" in row)
    return {day.step_of(datetime.fromisoformat(row["Time"])): float(row["Baseline"]) for row in given}


def _baseline_rows(
    platform: Platform,
    day: DeliveryDay,
    assets: Sequence[Asset],
    records: Mapping[AssetKind, DayRecord],
    *,
    can_forecast: bool,
) -> Iterator[tuple[str, int, str]]:
    reported, unknown = platform.store.monitoring.reported_baselines(day), 0
    for asset in assets:
        known_kw = np.full(day.steps, np.nan)
        for step, power_w in json.loads(reported.get(asset.name, "[]")):
            known_kw[step] = power_w / 1000
        known_kw = with_learned_kw([asset], {asset.name: known_kw}, records)[asset.name]
        name, steps = text_cell(asset.name), np.flatnonzero(~np.isnan(known_kw)).tolist()
        if not can_forecast:
            unknown, steps = unknown + (len(steps) < day.steps), list(range(day.steps))
        elif wrong_day_length(steps, day):
            steps.pop()
        within_kw = np.clip(np.nan_to_num(known_kw), *asset.power_range_kw).tolist()
        yield from ((name, step, f"{within_kw[step]:.4f}") for step in steps)
    if unknown:
        text = f"there is no weather, so {unknown} asset(s) are offered only where their gateway sent a baseline"
        platform.notify(None, day.date, events.Diagnosis(text))
