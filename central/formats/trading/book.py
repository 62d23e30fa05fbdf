"""A book's folder: its settings, set points and bids."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from central.assets.units import DOWN, UP, Floats
from central.formats.tables.columns import by_line, distinct_names, named_in, one_of, require_rows
from central.formats.tables.reader import read_table, table_path
from central.formats.tables.table import Table
from central.market.book import (
    DERIVED_PREFIX,
    LEAST_TRADE_W,
    MAX_FLOW_KW,
    MAX_POWER_W,
    MAX_PRICE_EUR_MWH,
    Book,
    BookBid,
    Leg,
    ticks,
)
from central.market.network import DcNetwork
from protocol.faults import Fault, InputError, collecting
from protocol.settings import Settings

MAX_BID_ROWS, MAX_PERIODS = 200_000, 1_000
_Price = Annotated[float, Field(gt=0, le=MAX_PRICE_EUR_MWH, strict=True)]
_COLUMNS = ("bid_id", "side", "bus", "direction", "period", "quantity_mwh", "price_eur_mwh")
_GRID_SOURCE = "grid.json, or no feeding point reaches it; buses are named by index, like bus-0"


class DerivedRequests(Settings):
    shedding_eur_mwh: _Price
    curtailment_eur_mwh: _Price


class BookSettings(Settings):
    period_min: Literal[15, 30, 60] = 60
    least_trade_kw: Annotated[float, Field(ge=0.001, le=1000, strict=True)] = LEAST_TRADE_W / 1000
    derived_requests: DerivedRequests | None = None


def read_book(folder: Path, network: DcNetwork, settings: BookSettings, saved_kw: Floats | None = None) -> Book:
    """Without setpoints.csv, `saved_kw` is every period's set point. Raises `InputError`."""
    faults: list[Fault] = []
    injection_kw: dict[int, Floats] | None = None
    warnings: list[str] = []
    source = "buses.csv" if saved_kw is None else _GRID_SOURCE
    with collecting(faults):
        if (path := table_path(folder / "setpoints.csv")).exists() or saved_kw is None:
            injection_kw = read_set_points(path, network, source, warnings)
    bids: list[BookBid] = []
    with collecting(faults):
        bids = _read_bids(table_path(folder / "bids.csv"), network, source, injection_kw, settings)
    if faults:
        raise InputError(faults)
    if injection_kw is None and saved_kw is not None:
        _require_plausible(folder / "grid.json", "as it was saved", network, saved_kw)
        injection_kw = dict.fromkeys(sorted({leg.period for bid in bids for leg in bid.legs}), saved_kw)
    return Book(
        network,
        injection_kw or {},
        tuple(bids),
        settings.period_min,
        warnings=tuple(warnings),
        least_trade_w=round(settings.least_trade_kw * 1000),
    )


def read_order(path: Path, book: Book) -> Book:
    """The book with its bids in the order in which the table first names them. Raises `InputError`."""
    table = read_table(path, ["bid_id"])
    place_of = {leg.id: at for at, bid in enumerate(book.bids) for leg in bid.legs}
    places = dict.fromkeys(named_in(table, "bid_id", place_of, "the book", "bid"))
    if not table.faults:
        distinct_names(table, "bid_id", "remove one")
    if absent := [bid.id for at, bid in enumerate(book.bids) if at not in places]:
        table.faults.append(Fault(path, f"{len(absent)} bid(s) are missing, like {absent[0]!r}; list them all"))
    if table.faults:
        raise InputError(table.faults)
    return replace(book, bids=tuple(book.bids[at] for at in places))


def _periods(table: Table) -> list[int]:
    periods = table.numbers("period", 0, required=True, whole=True)
    if len(np.unique(periods)) > MAX_PERIODS:
        raise InputError([Fault(table.path, f"there are more than the limit of {MAX_PERIODS:,} periods")])
    return list(map(int, np.nan_to_num(periods, nan=-1)))


def read_set_points(path: Path, network: DcNetwork, source: str, warnings: list[str]) -> dict[int, Floats]:
    """In kW, by period and bus. `source` says where the buses are listed. Raises `InputError`."""
    table = read_table(path, ["period", "bus", "injection_mw"])
    periods, buses = _periods(table), named_in(table, "bus", network.bus_of, source)
    powers_kw = table.numbers("injection_mw", -MAX_FLOW_KW / 1000, MAX_FLOW_KW / 1000, required=True) * 1000
    injection_kw: dict[int, Floats] = defaultdict(lambda: np.zeros(network.size))
    first_rows: dict[tuple[int, str], int] = {}
    for row, (period, bus, kw) in enumerate(zip(periods, buses, powers_kw, strict=True)):
        if min(period, bus) >= 0 and (first := first_rows.setdefault((period, table.cell(row, "bus")), row)) != row:
            table.fault(row, "bus", f"duplicate: line {table.lines[first]} already gives this period and bus")
        injection_kw[period][bus] += kw
    if table.faults:
        raise InputError(by_line(table.faults))
    for period, kw in injection_kw.items():
        _require_plausible(path, f"in period {period}", network, kw)
    if off := [
        period for period, kw in injection_kw.items() if kw[network.slack] and abs(kw.sum()) > 0.01 * np.abs(kw).max()
    ]:
        warnings.append(
            f"the injections of {len(off)} period(s), like {off[0]}, do not add up to 0; the slack takes the rest"
        )
    return dict(sorted(injection_kw.items()))


def _require_plausible(path: Path, when: str, network: DcNetwork, injection_kw: Floats) -> None:
    if np.abs(network.flows_kw(injection_kw)).max(initial=0) > MAX_FLOW_KW:
        raise InputError([Fault(path, f"{when}, a flow is above {MAX_FLOW_KW / 1000:g} MW; check the unit")])


def _read_bids(
    path: Path, network: DcNetwork, source: str, known_periods: Collection[int] | None, settings: BookSettings
) -> list[BookBid]:
    table = read_table(path, _COLUMNS, ["arrival", "block_id"])
    require_rows(table, 0, MAX_BID_ROWS)
    names, periods = distinct_names(table, "bid_id"), _periods(table)
    for row, (name, period) in enumerate(zip(names, periods, strict=True)):
        if known_periods is not None and period >= 0 and period not in known_periods:
            table.fault(row, "period", f"setpoints.csv has no row for period {period}; add one")
        if settings.derived_requests and name.startswith(DERIVED_PREFIX):
            table.fault(row, "bid_id", f"only derived requests may start with {DERIVED_PREFIX!r}; rename it")
    prices = table.numbers("price_eur_mwh", -MAX_PRICE_EUR_MWH, MAX_PRICE_EUR_MWH, required=True)
    legs = list(
        map(
            Leg,
            names,
            (side != "request" for side in table.parsed("side", one_of("offer", "request"), "")),
            named_in(table, "bus", network.bus_of, source),
            periods,
            (UP if word == "up" else DOWN for word in table.parsed("direction", one_of("up", "down"), "")),
            _powers_w(table, settings.period_min),
            map(ticks, np.nan_to_num(prices).tolist()),
        )
    )
    arrivals = table.numbers("arrival", required=True).tolist() if "arrival" in table else [0.0] * len(table)
    rows_of: dict[str | int, list[int]] = defaultdict(list)
    for row, block in enumerate(table.names("block_id")):
        rows_of[block or row].append(row)
    for key, rows in rows_of.items():
        if isinstance(key, str):
            _check_block(table, key, rows, legs, arrivals)
    if table.faults:
        raise InputError(by_line(table.faults))
    by_arrival = sorted(rows_of.items(), key=lambda entry: arrivals[entry[1][0]])
    return [
        BookBid(tuple(legs[row] for row in rows), key if isinstance(key, str) else None) for key, rows in by_arrival
    ]


def _powers_w(table: Table, period_min: int) -> Iterator[int]:
    for row, mwh in enumerate(table.numbers("quantity_mwh", required=True).tolist()):
        power_w = 0 if math.isnan(mwh) else math.floor(mwh * 60e6 / period_min + 1e-6)
        if mwh <= 0:
            table.fault(
                row, "quantity_mwh", f"the quantity is {mwh:g}; it must be above 0, and direction gives its sign"
            )
        elif mwh > 0 and not 1 <= power_w <= MAX_POWER_W:
            table.fault(row, "quantity_mwh", f"{mwh:g} MWh in a period is not within 1 W to {MAX_POWER_W / 1e6:g} MW")
        yield power_w


def _check_block(table: Table, block: str, rows: list[int], legs: list[Leg], arrivals: list[float]) -> None:
    first = rows[0]
    start = f"block {block} starts in line {table.lines[first]}"
    for row in rows:
        if not legs[row].is_offer:
            table.fault(row, "block_id", "only offers can be blocks; leave a request's block_id empty")
        if legs[row].bus != legs[first].bus and min(legs[row].bus, legs[first].bus) >= 0:
            table.fault(row, "bus", f"{start} at {table.cell(first, 'bus')}; all its legs must be at one bus")
        if abs(arrivals[row] - arrivals[first]) > 0:
            table.fault(row, "arrival", f"{start} with arrival {arrivals[first]:g}; its legs must arrive together")
