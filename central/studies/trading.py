"""The two-sided market from end to end: read a book, trade, check, write."""

from dataclasses import dataclass, field, replace
from pathlib import Path

from markupsafe import Markup

from central.assets.units import Floats
from central.clearing.deadline import Deadline
from central.clearing.trading.auction import hold_auction
from central.clearing.trading.bounds import BEST, WORST, welfare_bounds
from central.clearing.trading.comparison import compare
from central.clearing.trading.emergency import with_derived_requests
from central.clearing.trading.matcher import trade_continuously
from central.formats.tables.reader import table_path
from central.formats.tables.table import MAX_NAME_LENGTH
from central.formats.trading.book import BookSettings, read_book, read_order
from central.formats.trading.network import MAX_BUSES, MAX_LINES, read_dc_network
from central.formats.trading.trades import figures_of, order_text, outcome_files, read_outcome
from central.formats.writing import csv_text, write_files
from central.market.book import Book, Outcome, Variant, ticks
from central.market.checks.trades import broken_trading_rules, checked
from central.market.network import DcNetwork
from central.reports.trading import (
    bounds_sentences,
    comparison_charts,
    comparison_sentences,
    outcome_sentences,
    trading_page,
    welfare_chart,
)
from protocol.faults import Fault, InputError
from protocol.settings import read_settings

# Only some modes write these, and one left from another run would mislead.
_FURTHER_FILES = ("best_order.csv", "worst_order.csv", "orders.csv")


@dataclass(frozen=True)
class Findings:
    """A checked outcome, and what its mode adds to result.json, the folder and the page."""

    book: Book
    outcome: Outcome
    sentences: list[str]
    summary: dict[str, object] = field(default_factory=dict)
    files: dict[str, str] = field(default_factory=dict)
    charts: dict[str, Markup] = field(default_factory=dict)


def load_book(folder: Path) -> Book:
    """Raises `InputError`."""
    if not folder.is_dir():
        raise InputError([Fault(folder, "there is no such folder; 'flexclear example book DIR' writes one")])
    path = folder / "book.toml"
    settings = read_settings(path, BookSettings) if path.exists() else BookSettings()
    network, saved_kw, warnings = _read_network(folder)
    book = read_book(folder, network, settings, saved_kw)
    book = replace(book, warnings=(*warnings, *book.warnings))
    if not (prices := settings.derived_requests):
        return book
    try:
        book = with_derived_requests(book, ticks(prices.shedding_eur_mwh), ticks(prices.curtailment_eur_mwh))
    except ValueError as error:
        raise InputError([Fault(path, str(error))]) from None
    if long := [leg for leg in book.derived if len(leg.id) > MAX_NAME_LENGTH]:
        bus = network.names[long[0].bus]
        raise InputError([Fault(path, f"the name of bus {bus[:40]}... is too long for a request's id; shorten it")])
    return book


def by_matching(book: Book) -> Findings:
    outcome = checked(book, trade_continuously(book))
    return Findings(book, outcome, outcome_sentences(book, outcome))


def in_order(book: Book, path: Path, result_folder: Path) -> Findings:
    """Matches the bids in the order of that table. Raises `InputError`."""
    if path.resolve() in [(result_folder / name).resolve() for name in _FURTHER_FILES]:
        raise InputError([Fault(path, "the new result would remove this file; give --out another folder")])
    return replace(by_matching(read_order(path, book)), summary={"reordered": True})


def by_auction(book: Book, deadline: Deadline) -> Findings:
    outcome = checked(book, hold_auction(book, deadline))
    return Findings(book, outcome, outcome_sentences(book, outcome))


def with_bounds(book: Book, deadline: Deadline, seed: int) -> Findings:
    """The outcome is that of the best order."""
    auction = checked(book, hold_auction(book, deadline.share(0.2)))
    extremes = welfare_bounds(book, deadline.share(0.95), seed)
    summary: dict[str, object] = {"reordered": True, "auction_welfare_eur": figures_of(book, auction)["welfare_eur"]}
    files, replays = {}, {}
    for name, aim in (("worst", WORST), ("best", BEST)):
        extreme = extremes[aim]
        replays[aim] = replay = by_matching(replace(book, bids=extreme.order))
        if replay.outcome.welfare(book) != extreme.welfare:
            raise RuntimeError(f"the {name} order does not replay to the welfare that was found for it")
        files[f"{name}_order.csv"] = order_text(replay.book)
        proof = {"is_exact": extreme.is_exact, "proven_limit_eur": float(book.eur(extreme.limit))}
        summary[name] = {**figures_of(book, replay.outcome), **proof, "order": [bid.id for bid in extreme.order]}
    sentences = bounds_sentences(book, extremes[WORST], extremes[BEST], auction)
    welfares = {"worst order": extremes[WORST].welfare, "best order": extremes[BEST].welfare}
    charts = welfare_chart(book, welfares | {"auction": auction.welfare(book)})
    return replace(replays[BEST], sentences=sentences, summary=summary, files=files, charts=charts)


def with_comparison(book: Book, orders: int, seed: int, deadline: Deadline) -> Findings:
    """The outcome is the auction's, with blocks and network."""
    comparisons = compare(book, orders, seed, deadline)
    variants = [
        {
            "blocks": one.book.variant.has_blocks,
            "network": one.book.variant.has_network,
            "auction": {**figures_of(one.book, one.auction), "status": one.auction.status},
            "welfare_percent": one.welfare_percent(),
            "volume_percent": one.volume_percent(),
        }
        for one in comparisons
    ]
    rows = (
        (number, str(one.book.variant), f"{book.eur(welfare):f}", f"{book.mwh(volume_w):f}")
        for one in comparisons
        for number, (welfare, volume_w) in enumerate(zip(one.welfares, one.volumes_w, strict=True), 1)
    )
    summary = {"orders": len(comparisons[0].welfares), "seed": seed, "variants": variants}
    files = {"orders.csv": csv_text(("order", "variant", "welfare_eur", "volume_mwh"), rows)}
    first, sentences = comparisons[0], comparison_sentences(comparisons, orders)
    return Findings(first.book, first.auction, sentences, summary, files, comparison_charts(comparisons))


def write_findings(findings: Findings, mode: str, folder: Path) -> None:
    """Raises `InputError`."""
    book, outcome = findings.book, findings.outcome
    page = trading_page(book, outcome, mode, findings.sentences, findings.charts)
    further = {"report.html": page, **dict.fromkeys(_FURTHER_FILES), **findings.files}
    write_files(folder, further | outcome_files(book, outcome, mode, findings.summary))


def verify_trades(book_folder: Path, result_folder: Path) -> tuple[list[str], Variant]:
    """Every rule that the result breaks, and the variant that it states. Raises `InputError`."""
    book, outcome, misstated = read_outcome(result_folder, load_book(book_folder))
    return [*broken_trading_rules(book, outcome), *misstated], book.variant


def _read_network(folder: Path) -> tuple[DcNetwork, Floats | None, list[str]]:
    """With a pandapower file's saved injections and warnings."""
    if not (path := folder / "grid.json").exists():
        return read_dc_network(folder)[0], None, []
    if (lines := table_path(folder / "lines.csv")).exists():
        raise InputError([Fault(path, f"the book also has {lines.name}; keep only one of the two networks")])
    from central.grid.dc import dc_network
    from central.grid.model import Grid

    grid = Grid.read(path)
    if len(grid.saved_kva) > MAX_BUSES or len(grid.gauges.branches) > MAX_LINES:
        raise InputError([Fault(path, f"a book's network may have {MAX_BUSES:,} buses and {MAX_LINES:,} lines")])
    return *dc_network(grid), grid.warnings
