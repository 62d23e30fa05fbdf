"""What a book's result says, in sentences and as a page."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from markupsafe import Markup
from numpy.typing import NDArray

from central.assets.units import DOWN, UP, Floats
from central.market.book import TICKS_PER_EUR_MWH, Book, Comparison, Extreme, Outcome
from central.market.result import Status
from central.reports.bars import Bars, bar_chart
from central.reports.charts import Colour, ticks_over
from central.reports.page import render_page

_TITLES = {
    "continuous": "Continuous trading",
    "auction": "Auction",
    "bounds": "Bounds of continuous trading",
    "compare": "Continuous trading against the auction",
}
_COLOURS: tuple[Colour, ...] = ("blue", "green", "amber", "grey")
_MOST_PERIODS, _MOST_ROWS = 100, 200
_TOLERANCE_KW = 1e-3


class _Overload(NamedTuple):
    """A line that is beyond its limit before or after. The flows are without their signs."""

    period: int
    line: str
    limit_kw: float
    before_kw: float
    after_kw: float


def outcome_sentences(book: Book, outcome: Outcome) -> list[str]:
    welfare_eur, volume_mwh = book.eur(outcome.welfare(book)), book.mwh(outcome.volume_w(book))
    sentences = [f"The welfare is {welfare_eur:.2f} EUR, from {volume_mwh:.3f} MWh."]
    if outcome.status is Status.TIME_LIMIT:
        sentences.append(f"The time ran out. No outcome has more than {book.eur(outcome.bound or 0):.2f} EUR.")
    flows_kw = book.flows_before_and_after_kw(outcome.filled_w).values()
    before, after = sum((_is_overloaded(book, kw).sum(axis=1) for kw in flows_kw), np.zeros(2, int))
    if book.derived:
        planned_mwh, left_mwh = book.emergency_mwh(outcome.filled_w)
        sentences.append(
            f"Without trading, {planned_mwh:.3f} MWh would be shed or curtailed; with it, {left_mwh:.3f} MWh."
        )
    if before or after:
        helped = " and the rest of those measures" * bool(book.derived and left_mwh)
        sentences.append(f"Overloads, by line and period: {before} at the start, {after} after trading{helped}.")
    if after and not book.variant.has_network:
        sentences.append("The lines' limits were ignored.")
    elif after:
        sentences.append("To ask for their relief, add [derived_requests] to book.toml.")
    return sentences


def bounds_sentences(book: Book, worst: Extreme, best: Extreme, auction: Outcome) -> list[str]:
    sentences = ["All requests arrive first, and then the offers in any order."]
    for name, side, extreme in (("worst", "less", worst), ("best", "more", best)):
        found = f"The {name} order {'' if extreme.is_exact else 'found '}gives {book.eur(extreme.welfare):.2f} EUR."
        limit = f"That was only searched; it is proven that none gives {side} than {book.eur(extreme.limit):.2f} EUR."
        sentences.append(f"{found} {'That is exact.' if extreme.is_exact else limit}")
    cut = ", before its time ran out" * (auction.status is Status.TIME_LIMIT)
    return [*sentences, f"The auction gives {book.eur(auction.welfare(book)):.2f} EUR{cut}."]


def comparison_sentences(comparisons: Sequence[Comparison], wanted: int) -> list[str]:
    count = len(comparisons[0].welfares)
    short = f"; the time ran out before all {wanted}" * (count < wanted)
    sentences = [f"Continuous trading's mean welfare over {count} random order(s) of all bids{short}."]
    for one in comparisons:
        shares, auction_eur = one.welfare_percent(), one.book.eur(one.auction.welfare(one.book))
        cut = " Its time ran out." * (one.auction.status is Status.TIME_LIMIT)
        figures = f"{shares['mean']:.1f} % ({shares['least']:.1f} to {shares['most']:.1f})"
        sentences.append(f"With {one.book.variant}: {figures} of the auction's {auction_eur:.2f} EUR.{cut}")
    return sentences


def trading_page(book: Book, outcome: Outcome, mode: str, sentences: list[str], charts: Mapping[str, Markup]) -> str:
    """`charts` are the mode's own. A comparison shows no single outcome beside them."""
    flows_kw = {} if mode == "compare" else book.flows_before_and_after_kw(outcome.filled_w)
    overloaded = {period: np.flatnonzero(_is_overloaded(book, kw).any(axis=0)) for period, kw in flows_kw.items()}
    lines, payments = book.network.lines, outcome.payments(book)
    places = [(period, at) for period, own in overloaded.items() for at in own.tolist()]
    blocks = [bid for bid in book.bids if bid.block is not None]
    busy = {book.legs[name].period for name in outcome.filled_w} | {period for period, _ in places}
    return render_page(
        "trading.html",
        title=_TITLES[mode],
        mode=mode,
        book=book,
        outcome=outcome,
        sentences=sentences,
        block_counts=(sum(bid.id in outcome.filled_w for bid in blocks), len(blocks)),
        charts=charts,
        period_charts=_period_charts(book, outcome, {period: kw for period, kw in flows_kw.items() if period in busy}),
        overloads=[
            _Overload(period, lines[at].name, lines[at].limit_kw, *np.abs(flows_kw[period][:, at]))
            for period, at in places[:_MOST_ROWS]
        ],
        overload_count=len(places),
        awarded=[leg for leg in book.legs.values() if leg.id in outcome.filled_w],
        payments=payments,
        most_rows=_MOST_ROWS,
        ticks_per_eur_mwh=TICKS_PER_EUR_MWH,
    )


def _is_overloaded(book: Book, flows_kw: Floats) -> NDArray[np.bool_]:
    return np.abs(flows_kw) > book.network.limit_kw + _TOLERANCE_KW


def _period_charts(book: Book, outcome: Outcome, flows_kw: Mapping[int, Floats]) -> dict[str, Markup]:
    if not (periods := list(flows_kw)[:_MOST_PERIODS]):
        return {}
    traded_w = Counter[tuple[int, int]]()
    for name, power_w in outcome.filled_w.items():
        traded_w[book.legs[name].period, book.legs[name].sign] += power_w * book.legs[name].is_offer
    labels = [f"period {period}" for period in periods]
    note = f", first {_MOST_PERIODS}" * (len(flows_kw) > len(periods))
    up, down = ([float(book.mwh(traded_w[period, sign])) * 1000 or None for period in periods] for sign in (UP, DOWN))
    limit_kw = book.network.limit_kw.clip(_TOLERANCE_KW)
    loading = [100 * (np.abs(flows_kw[period]) / limit_kw).max(1, initial=0) for period in periods]
    before, after = ([float(both[side]) for both in loading] for side in (0, 1))
    charts = {
        f"Traded{note}": ([Bars("up", up, "blue"), Bars("down", down, "amber")], "kWh"),
        f"The fullest line's loading{note}": ([Bars("before", before, "grey"), Bars("after", after, "green")], "%"),
    }
    return {title: bar_chart(labels, series, unit, title) for title, (series, unit) in charts.items()}


def welfare_chart(book: Book, welfares: Mapping[str, int]) -> dict[str, Markup]:
    bars = Bars("welfare", [float(book.eur(welfare)) for welfare in welfares.values()], "blue")
    return {"Welfare": bar_chart(list(welfares), [bars], "EUR", "Welfare", decimals=2)}


def comparison_charts(comparisons: Sequence[Comparison]) -> dict[str, Markup]:
    labels, charts = [str(one.book.variant) for one in comparisons], {}
    for title, unit, values in (
        (
            "Welfare",
            "EUR",
            [[one.book.eur(w) for w in (one.auction.welfare(one.book), *one.welfares)] for one in comparisons],
        ),
        (
            "Volume",
            "MWh",
            [[one.book.mwh(w) for w in (one.auction.volume_w(one.book), *one.volumes_w)] for one in comparisons],
        ),
    ):
        figures = np.array(values, dtype=np.float64)
        orders = figures[:, 1:]
        columns = {"auction": figures[:, 0], "highest": orders.max(1), "mean": orders.mean(1), "lowest": orders.min(1)}
        series = [
            Bars(name, own.tolist(), colour) for (name, own), colour in zip(columns.items(), _COLOURS, strict=True)
        ]
        charts[title] = bar_chart(labels, series, unit, title, decimals=2 if unit == "EUR" else 3)
    shares = [one.welfare_shares_percent() for one in comparisons]
    edges = ticks_over(min(99.0, *map(min, shares)), 100.0)
    bins = [f"{low:g} to {high:g} %" for low, high in pairwise(edges)]
    counts = [np.histogram(np.clip(own, edges[0], edges[-1]), edges)[0].tolist() for own in shares]
    title = "Orders by their share of the auction's welfare"
    return charts | {title: bar_chart(bins, list(map(Bars, labels, counts, _COLOURS)), "orders", title, decimals=0)}
