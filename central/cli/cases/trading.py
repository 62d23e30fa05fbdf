"""The `trade` command."""

import shlex
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from central.clearing.deadline import Deadline
from central.cli.arguments import refuse_given
from central.cli.terminal import say, warn_of


class TradingMode(StrEnum):
    CONTINUOUS = "continuous"
    AUCTION = "auction"
    BOUNDS = "bounds"
    COMPARE = "compare"


_MODES = (
    "continuous: match each bid as it arrives. auction: the greatest welfare. bounds: the worst and the best order of "
    "the offers. compare: random orders against the auction."
)
_IDLE_OPTIONS = {
    TradingMode.CONTINUOUS: ("trials", "seed", "time_limit"),
    TradingMode.AUCTION: ("trials", "order", "seed"),
    TradingMode.BOUNDS: ("trials", "order"),
    TradingMode.COMPARE: ("order", "no_network", "split_blocks"),
}


def trade(
    context: typer.Context,
    folder: Annotated[Path, typer.Argument(metavar="BOOK", help="A folder with a network, set points and bids.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The result folder.")],
    mode: Annotated[TradingMode, typer.Option("--mode", metavar="MODE", help=_MODES)] = TradingMode.CONTINUOUS,
    no_network: Annotated[bool, typer.Option("--no-network", help="Ignore the lines' limits.")] = False,
    split_blocks: Annotated[bool, typer.Option("--split-blocks", help="Take each leg as a single bid.")] = False,
    order: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="For continuous: a table of bid_id in another order of arrival, as bounds writes."
        ),
    ] = None,
    trials: Annotated[int, typer.Option(metavar="N", min=1, max=100_000, help="Random orders to compare.")] = 100,
    seed: Annotated[int, typer.Option(metavar="N", help="For the random orders of bounds and compare.")] = 1,
    time_limit: Annotated[
        float, typer.Option(metavar="S", min=0.1, help="The most seconds that auction, bounds or compare may search.")
    ] = 60,
) -> None:
    """Trade offers against requests, with block bids and within the lines' limits."""
    refuse_given(context, dict.fromkeys(_IDLE_OPTIONS[mode], f"it does not apply to --mode {mode}"))
    deadline = Deadline(time_limit)
    from central.formats.writing import require_writable
    from central.market.book import Variant
    from central.studies import trading

    require_writable(out)
    book = trading.load_book(folder).as_variant(Variant(not split_blocks, not no_network))
    warn_of(book.warnings)
    match mode:
        case TradingMode.CONTINUOUS:
            findings = trading.in_order(book, order, out) if order else trading.by_matching(book)
        case TradingMode.AUCTION:
            findings = trading.by_auction(book, deadline)
        case TradingMode.BOUNDS:
            findings = trading.with_bounds(book, deadline, seed)
        case TradingMode.COMPARE:
            findings = trading.with_comparison(book, trials, seed, deadline)
    trading.write_findings(findings, mode, out)
    say(*findings.sentences)
    if mode is TradingMode.BOUNDS:
        replay = ["flexclear", "trade", folder, "--order", out / "worst_order.csv", "--out", out / "worst"]
        replay += ["--no-network"] * no_network + ["--split-blocks"] * split_blocks
        say(f"Replay the worst order with: {shlex.join(map(str, replay))}")
    say(f"Report      {out / 'report.html'}")
