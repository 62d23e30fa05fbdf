"""A book's result folder: awards.csv, trades.csv, flows.csv and result.json."""

import csv
import io
import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from decimal import Decimal
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ConfigDict

from central.assets.units import UP
from central.formats.document import Document
from central.formats.tables.columns import named_in
from central.formats.tables.reader import read_table, table_path
from central.formats.tables.table import Table
from central.formats.writing import csv_text, number_cell, text_cell
from central.market.book import TICKS_PER_EUR_MWH, Book, Outcome, Trade, Variant, ticks
from protocol.faults import InputError
from protocol.files import opened

_AWARDS = ("bid_id", "arrival", "traded_mwh", "payment_eur")
_ABOUT_AWARDS = ("side", "bus", "direction", "period", "quantity_mwh", "price_eur_mwh", "block_id")
_TRADES = ("match", "offer", "request", "quantity_mwh", "price_eur_mwh")
_ABOUT_TRADES = ("period", "direction", "welfare_eur")


# By table: the columns that tell its rows apart. Trades go by their order.
_KEYS = {"awards.csv": ("bid_id",), "trades.csv": (), "flows.csv": ("period", "line")}
_NAMES = {"bid_id", "offer", "request", "bus", "block_id", "line"}


class _Figures(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    welfare_eur: float
    volume_mwh: float


class _Summary(_Figures):
    format: Literal[1] = 1
    mode: Literal["continuous", "auction", "bounds", "compare"]
    blocks: bool
    network: bool
    reordered: bool = False
    bound_eur: float | None = None
    emergency_mwh: dict[str, float] = {}
    best: _Figures | None = None


def figures_of(book: Book, outcome: Outcome) -> dict[str, float]:
    return {
        "welfare_eur": float(book.eur(outcome.welfare(book))),
        "volume_mwh": float(book.mwh(outcome.volume_w(book))),
    }


def outcome_files(book: Book, outcome: Outcome, mode: str, further: Mapping[str, object]) -> dict[str, str | None]:
    """result.json comes last, so that it appears only once the others are in place."""
    summary: dict[str, object] = {"format": 1, "mode": mode, **figures_of(book, outcome)}
    summary |= {"blocks": book.variant.has_blocks, "network": book.variant.has_network}
    if outcome.bound is not None:
        summary |= {"status": outcome.status, "bound_eur": float(book.eur(outcome.bound))}
    if book.derived:
        summary["emergency_mwh"] = _emergency_mwh(book, outcome)
    text = json.dumps({**summary, **further}, indent=2, ensure_ascii=False) + "\n"
    return {**_tables(book, outcome), "result.json": text}


def _emergency_mwh(book: Book, outcome: Outcome) -> dict[str, float]:
    return dict(zip(("without_trading", "left"), map(float, book.emergency_mwh(outcome.filled_w)), strict=True))


def _tables(book: Book, outcome: Outcome) -> dict[str, str | None]:
    return {
        "awards.csv": csv_text((*_AWARDS, *_ABOUT_AWARDS), _award_rows(book, outcome)),
        "trades.csv": None
        if outcome.trades is None
        else csv_text((*_TRADES, *_ABOUT_TRADES), (_trade_row(book, one) for one in outcome.trades)),
        "flows.csv": csv_text(("period", "line", "limit_mw", "before_mw", "after_mw"), _flow_rows(book, outcome)),
    }


def order_text(book: Book) -> str:
    return csv_text(("bid_id",), ((text_cell(leg.id),) for bid in book.bids for leg in bid.legs))


def _price(price: int) -> str:
    return number_cell(Decimal(price) / TICKS_PER_EUR_MWH)


def _award_rows(book: Book, outcome: Outcome) -> Iterator[tuple[object, ...]]:
    payments = outcome.payments(book)
    for arrival, bid in enumerate(book.bids, 1):
        for leg in bid.legs:
            traded = (
                number_cell(book.mwh(outcome.filled_w.get(leg.id, 0))),
                number_cell(book.eur(payments.get(leg.id, 0))),
            )
            place = "offer" if leg.is_offer else "request", text_cell(book.network.names[leg.bus])
            terms = (
                "up" if leg.sign == UP else "down",
                leg.period,
                number_cell(book.mwh(leg.power_w)),
                _price(leg.price),
            )
            yield text_cell(leg.id), arrival, *traded, *place, *terms, text_cell(bid.block or "")


def _trade_row(book: Book, trade: Trade) -> tuple[object, ...]:
    offer, request = trade.offer, trade.request
    terms = (
        number_cell(book.mwh(trade.power_w)),
        _price(trade.price),
        offer.period,
        "up" if offer.sign == UP else "down",
    )
    return trade.match, text_cell(offer.id), text_cell(request.id), *terms, number_cell(book.eur(trade.welfare))


def _flow_rows(book: Book, outcome: Outcome) -> Iterator[tuple[object, ...]]:
    names = [text_cell(line.name) for line in book.network.lines]
    limits = [number_cell(kw / 1000) if math.isfinite(kw) else "" for kw in book.network.limit_kw]
    for period, flows_kw in book.flows_before_and_after_kw(outcome.filled_w).items():
        for name, limit, both_mw in zip(names, limits, (flows_kw.T / 1000).tolist(), strict=True):
            yield period, name, limit, *map(number_cell, both_mw)


def read_outcome(folder: Path, book: Book) -> tuple[Book, Outcome, list[str]]:
    """The book in the result's variant and order, the outcome, and what the result misstates about them.

    Raises `InputError`.
    """
    document = Document(folder / "result.json")
    if (summary := document.validate(_Summary, document.root)) is None:
        raise InputError(document.faults)
    book = book.as_variant(Variant(summary.blocks, summary.network))
    legs, position = list(book.legs.values()), {name: at for at, name in enumerate(book.legs)}
    awards = read_table(table_path(folder / "awards.csv"), _AWARDS, _ABOUT_AWARDS)
    names = [legs[at].id if at >= 0 else "" for at in named_in(awards, "bid_id", position, "the book", "bid")]
    arrivals = dict(zip(names, awards.numbers("arrival", required=True), strict=True))
    filled_w, trades = dict.fromkeys(names, 0), None
    for name, power_w in zip(names, _powers_w(awards, "traded_mwh", book), strict=True):
        filled_w[name] += power_w
    if summary.mode in ("continuous", "bounds"):
        table = read_table(table_path(folder / "trades.csv"), _TRADES, _ABOUT_TRADES)
        ends = [named_in(table, column, position, "the book", "bid") for column in ("offer", "request")]
        matches, prices = (table.numbers(column, required=True).tolist() for column in ("match", "price_eur_mwh"))
        powers_w = _powers_w(table, "quantity_mwh", book)
        if table.faults:
            raise InputError([*awards.faults, *table.faults])
        pairs = ([legs[at] for at in own] for own in ends)
        trades = tuple(map(Trade, map(int, matches), *pairs, powers_w, map(ticks, prices)))
    if awards.faults:
        raise InputError(awards.faults)
    if summary.reordered:
        book = replace(book, bids=tuple(sorted(book.bids, key=lambda bid: arrivals.get(bid.id, math.inf))))
    outcome = Outcome(filled_w, trades)
    misstated = list(_misstated_summary(summary, book, outcome))
    for name, text in _tables(book, outcome).items():
        if text is not None and not _holds(path := table_path(folder / name), text):
            misstated += _misstated_cells(path, _KEYS[name], text)
    return book, outcome, misstated


def _is_close(stated: float, found: float) -> bool:
    return math.isclose(stated, found, rel_tol=1e-9, abs_tol=1e-6)


def _misstated_summary(summary: _Summary, book: Book, outcome: Outcome) -> Iterator[str]:
    figures = figures_of(book, outcome)
    sums = [(name, getattr(summary, name), found) for name, found in figures.items()]
    if summary.best is not None:
        sums += ((f"best.{name}", getattr(summary.best, name), found) for name, found in figures.items())
    for name, found in _emergency_mwh(book, outcome).items():
        sums.append((f"emergency_mwh.{name}", summary.emergency_mwh.get(name, 0.0), found))
    for name, stated, found in sums:
        if not _is_close(stated, found):
            yield f"result.json: {name} is stated as {stated:.12g}, but the quantities give {found:.12g}"
    if summary.bound_eur is not None and summary.bound_eur < figures["welfare_eur"] - 1e-6:
        yield "result.json: bound_eur is below the welfare, so it is no upper bound"


def _holds(path: Path, text: str) -> bool:
    with opened(path) as file:
        return file.read(len(content := text.encode()) + 1) == content


def _misstated_cells(path: Path, keys: tuple[str, ...], right_text: str) -> Iterator[str]:
    """A spreadsheet may have saved the table again, so only its values count."""
    reader = csv.DictReader(io.StringIO(right_text))
    table = read_table(path, reader.fieldnames or ())
    stated = {column: table.parsed(column, str, "") for column in reader.fieldnames or ()}
    if "period" in keys:
        stated["period"] = [f"{period:.0f}" for period in table.numbers("period", required=True, whole=True)]
    if table.faults:
        raise InputError(table.faults)
    stated |= {column: list(map(text_cell, table.names(column))) for column in _NAMES & stated.keys()}
    wanted = {tuple(cells[key] for key in keys) or row: cells for row, cells in enumerate(reader)}
    for row, line in enumerate(table.lines):
        if (cells := wanted.pop(tuple(stated[key][row] for key in keys) or row, None)) is None:
            yield f"{path.name}, line {line}: the row is a duplicate, or is not of this book"
        for column, right in (cells or {}).items():
            if (cell := stated[column][row]) != right and (column in _NAMES or not _is_same_number(table, cell, right)):
                yield f"{path.name}, line {line}: {column} is stated as {cell!r:.40}, but it is {right!r}"
    for cells in wanted.values():
        yield f"{path.name}: the row for {' and '.join(f'{key} {cells[key]}' for key in keys)} is missing"


def _is_same_number(table: Table, stated: str, right: str) -> bool:
    try:
        return _is_close(table.number(stated), float(right))
    except ValueError:
        return False


def _powers_w(table: Table, column: str, book: Book) -> list[int]:
    values = table.numbers(column, required=True).tolist()
    return [0 if math.isnan(mwh) else round(mwh * 60e6 / book.period_min) for mwh in values]
