"""The matcher, the auction and the bounds, against hand-worked books and against trying everything."""

import itertools
import os
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

from benchmarks.books import Shape, random_book
from central.clearing.deadline import Deadline
from central.clearing.trading import bounds
from central.clearing.trading.auction import hold_auction
from central.clearing.trading.bounds import BEST, WORST, welfare_bounds
from central.clearing.trading.matcher import Matcher, flows_of, trade_continuously
from central.market.book import LEAST_TRADE_W, Book, BookBid, Leg, Outcome, Variant, ticks
from central.market.checks.trades import broken_trading_rules
from central.market.network import DcNetwork, NetworkLine
from central.market.result import Status

SEEDS = range(int(os.environ.get("FLEXCLEAR_SEEDS", "25")))
UP, DOWN = 1, -1


def leg(name, bus, kw, price, sign=UP, period=0):
    return Leg(name, name.startswith("o"), bus, period, sign, round(kw * 1000), ticks(price))


def single(*terms, owner=None, **more):
    return BookBid((leg(*terms, **more),), owner=owner)


def chain(bids, limit_kw=np.inf, load_kw=0.0):
    """Buses 0, 1 and 2 in a row. The far one draws `load_kw` through a limited line."""
    network = DcNetwork(
        {"a": 0, "b": 1, "c": 2}, 0, (NetworkLine("ab", 0, 1, 0.1, np.inf), NetworkLine("bc", 1, 2, 0.1, limit_kw))
    )
    return Book(network, dict.fromkeys(range(3), np.array([0, 0, -load_kw])), tuple(bids))


def trades_of(book):
    outcome = trade_continuously(book)
    assert broken_trading_rules(book, outcome) == []
    return [(one.offer.id, one.request.id, one.power_w / 1000, one.price / 1e6) for one in outcome.trades]


def auction_of(book):
    outcome = hold_auction(book, Deadline(60))
    assert (broken_trading_rules(book, outcome), outcome.status) == ([], Status.OPTIMAL)
    return outcome


def test_the_best_price_comes_first_then_the_oldest_and_the_older_bid_sets_the_price():
    offers = [single("o1", 0, 10, 31), single("o2", 0, 10, 30), single("o3", 0, 10, 30), single("o4", 0, 10, 41)]
    book = chain([*offers, single("r", 1, 35, 40), single("o5", 2, 9, 40), single("o6", 2, 9, 1, sign=DOWN)])
    assert trades_of(book) == [("o2", "r", 10, 30), ("o3", "r", 10, 30), ("o1", "r", 10, 31), ("o5", "r", 5, 40)]


def test_tenths_add_up_without_dust():
    book = chain(
        [single("o1", 0, 700, 10), single("o2", 0, 100, 20), single("o3", 0, 500, 99), single("r", 0, 800, 100)]
    )
    assert [trade[0] for trade in trades_of(book)] == ["o1", "o2"]


def test_a_full_line_passes_the_rest_to_the_next_offer():
    book = chain([single("o1", 0, 50, 10), single("o2", 2, 50, 20), single("r", 2, 50, 40)], limit_kw=100, load_kw=80)
    assert trades_of(book) == [("o1", "r", 20, 10), ("o2", "r", 30, 20)]


def test_room_for_less_than_the_least_trade_is_left_unused():
    book = chain([single("o1", 0, 50, 10), single("r", 2, 50, 40)], limit_kw=100, load_kw=99.5)
    assert (trades_of(book), trades_of(replace(book, least_trade_w=1000))) == ([("o1", "r", 0.5, 10)], [])


def test_an_overload_may_be_eased_but_its_room_is_not_given_back():
    bids = [single("o1", 0, 9, 10), single("r1", 2, 9, 15), single("o3", 0, 5, 1, DOWN), single("r3", 2, 5, 2, DOWN)]
    assert trades_of(chain(bids, limit_kw=100, load_kw=120)) == [("o3", "r3", 5, 1)]


def test_a_trade_in_another_period_unblocks_standing_bids_through_a_block():
    blocked = [single("o1", 0, 8, 10, period=1), single("r1", 2, 8, 40, period=1)]
    block = BookBid((leg("oa", 0, 5, 10), leg("ob", 0, 6, 10, DOWN, 1)), "block")
    book = chain([*blocked, block, single("r2", 2, 6, 20, DOWN, 1), single("r3", 0, 5, 20)], 100, 100)
    assert trades_of(book) == [("oa", "r3", 5, 10), ("ob", "r2", 6, 10), ("o1", "r1", 6, 10)]


def test_a_block_takes_the_best_requests_that_the_network_allows_and_reserves_none():
    requests = [single("r1", 2, 30, 50), single("r2", 1, 10, 40), single("r3", 0, 30, 40)]
    block = BookBid((leg("oa", 0, 30, 10), leg("ob", 0, 5, 10, DOWN, 1), leg("oc", 0, 5, 10, DOWN, 2)), "block")
    later = [single("r4", 0, 5, 10, DOWN, 1), single("o1", 2, 5, 10), single("r5", 0, 9, 10, DOWN, 2)]
    assert trades_of(chain([*requests, block, *later], 100, 88)) == [
        ("o1", "r1", 5, 50),
        ("oa", "r1", 12, 50),
        ("oa", "r2", 10, 40),
        ("oa", "r3", 8, 40),
        ("ob", "r4", 5, 10),
        ("oc", "r5", 5, 10),
    ]


def test_nobody_trades_with_itself_and_a_cancelled_or_refused_bid_is_gone():
    asked = []
    matcher = Matcher(flows_of(chain([])), admit=lambda bid, _: asked.append(bid.block))
    for bid in (
        single("o1", 0, 5, 1, owner="x"),
        single("o2", 0, 5, 2),
        BookBid((leg("o3", 0, 5, 3),), "b"),
        single("o4", 0, 5, 4),
    ):
        matcher.submit(bid)
    matcher.cancel("o2")
    assert [trade.offer.id for trade in matcher.submit(single("r", 0, 20, 9, owner="x"))] == ["o4"]
    assert (asked, [(one.id, left_w) for _, one, left_w in matcher.standing()]) == (["b"], [("r", 15000), ("o1", 5000)])


def test_the_auction_takes_a_block_that_loses_on_one_leg_and_pays_as_bid():
    block = BookBid((leg("oa", 0, 10, 30), leg("ob", 0, 10, 30, DOWN, 1)), "block")
    book = chain([block, single("r1", 0, 10, 100), single("r2", 0, 10, 20, DOWN, 1)])
    assert trades_of(book) == []
    payments = {name: float(book.eur(paid)) for name, paid in auction_of(book).payments(book).items()}
    assert payments == {"oa": 0.3, "ob": 0.3, "r1": 1.0, "r2": 0.2}


@pytest.mark.parametrize("block", [None, "block"])
def test_the_auction_breaks_ties_by_volume_and_then_by_age(block):
    offers = [BookBid((leg(name, 0, 10, 30),), block and name) for name in ("o1", "o2", "o3")]
    assert auction_of(chain([*offers, single("r", 0, 20, 30)])).filled_w == {"o1": 10000, "o2": 10000, "r": 20000}


def book_for(seed, **shape):
    usual = {"buses": 3 + seed % 6, "rings": seed % 3, "periods": 1 + seed % 2, "requests": 10, "offers": 10}
    return random_book(Shape(**usual | shape), seed)


def flows_kw(book, filled_w):
    """By period, from the angles and not from the shares that the product uses."""
    lines, size = book.network.lines, book.network.size
    incidence = np.array([np.eye(size)[line.from_bus] - np.eye(size)[line.to_bus] for line in lines])[:, 1:]
    weighted = incidence / np.array([[line.x_pu] for line in lines])
    injection_kw = {period: kw.copy() for period, kw in book.injection_kw.items()}
    for name, power_w in filled_w.items():
        own = book.legs[name]
        injection_kw[own.period][own.bus] += own.sign * (1 if own.is_offer else -1) * power_w / 1000
    return {period: weighted @ np.linalg.solve(incidence.T @ weighted, kw[1:]) for period, kw in injection_kw.items()}


def best_welfare(book, filled_w, free_w, forced=(), spare_kw=0.0):
    """In EUR, by an LP over the legs in `free_w`, on top of `filled_w`. Those in `forced` trade wholly."""
    legs, was_kw, limit_kw = [book.legs[name] for name in free_w], flows_kw(book, filled_w), book.network.limit_kw
    idle_kw = flows_kw(book, {})
    moved = np.array(
        [
            np.concatenate([kw - idle_kw[period] for period, kw in flows_kw(book, {one.id: 1000}).items()])
            for one in legs
        ]
    ).T.round(9)
    room_kw = [np.maximum(limit_kw - side * kw - spare_kw, 0) for side in (1, -1) for kw in was_kw.values()]
    markets = {(one.period, one.sign) for one in legs}
    balances = [
        [((one.period, one.sign) == market) * (1 if one.is_offer else -1) for one in legs] for market in markets
    ]
    limits = [(free_w[one.id] / 1000 * (one.id in forced), free_w[one.id] / 1000) for one in legs]
    found = linprog(
        [-one.gain / 1e9 for one in legs],
        np.vstack([moved, -moved]),
        np.concatenate(room_kw),
        balances,
        [0] * len(balances),
        limits,
    )
    return -found.fun if found.success else None


def could_still_trade(book, matcher, filled_w):
    standing = {one.id: left_w for _, one, left_w in matcher.standing()}
    was_kw, limit_kw = flows_kw(book, filled_w), book.network.limit_kw
    for bid in (bid for bid in book.bids if bid.id in standing and bid.legs[0].is_offer):
        crossing = [
            [
                other
                for other in map(book.legs.get, standing)
                if not other.is_offer
                and other.price >= one.price
                and (other.period, other.sign) == (one.period, one.sign)
            ]
            for one in bid.legs
        ]
        if bid.block is None:
            for other in crossing[0]:
                more_w = {name: filled_w.get(name, 0) + LEAST_TRADE_W + 1 for name in (bid.id, other.id)}
                kw, before_kw = flows_kw(book, filled_w | more_w)[other.period], was_kw[other.period]
                if (np.abs(kw) <= np.maximum(limit_kw, np.abs(before_kw)) + 1e-11).all():
                    return bid.id
        elif all(crossing) and len({(one.period, one.sign) for one in bid.legs}) == len(bid.legs):
            free_w = {one.id: standing[one.id] for one in (*bid.legs, *itertools.chain(*crossing))}
            if best_welfare(book, filled_w, free_w, [one.id for one in bid.legs], spare_kw=0.005) is not None:
                return bid.id
    return None


@pytest.mark.parametrize("seed", SEEDS)
def test_continuous_trading_keeps_the_rules_leaves_nothing_and_never_beats_the_auction(seed):
    book = book_for(seed)
    matcher, trades = Matcher(flows_of(book)), []
    for count, bid in enumerate(book.bids, 1):
        trades += matcher.submit(bid)
        if count % 10 == 0:
            assert could_still_trade(book, matcher, Outcome.of_trades(trades).filled_w) is None
    outcome, auction = Outcome.of_trades(trades), auction_of(book)
    assert broken_trading_rules(book, outcome) == []
    assert book.eur(outcome.welfare(book) - auction.welfare(book)) < 1e-4
    for result in (outcome, auction):
        for before_kw, kw in zip(flows_kw(book, {}).values(), flows_kw(book, result.filled_w).values(), strict=True):
            assert (np.abs(kw) <= np.maximum(book.network.limit_kw, np.abs(before_kw)) + 1e-5).all()
        for bid in (bid for bid in book.bids if bid.block):
            assert {result.filled_w.get(one.id, 0) / one.power_w for one in bid.legs} in ({0}, {1})


@pytest.mark.parametrize("seed", SEEDS[::2])
def test_the_auction_is_the_best_of_all_choices_of_blocks(seed):
    book = book_for(seed, requests=7, offers=5, block_share=0.5)
    blocks, welfares_eur = [bid for bid in book.bids if bid.block], []
    for choice in itertools.product((False, True), repeat=len(blocks)):
        forced = [one.id for bid in itertools.compress(blocks, choice) for one in bid.legs]
        free_w = {one.id: one.power_w for bid in book.bids for one in bid.legs if not bid.block or one.id in forced}
        welfares_eur.append(best_welfare(book, {}, free_w, forced))
    best_eur, outcome = max(eur for eur in welfares_eur if eur is not None), auction_of(book)
    assert float(book.eur(outcome.welfare(book))) == pytest.approx(best_eur, abs=2e-4)
    assert float(book.eur(outcome.bound)) == pytest.approx(best_eur, abs=1e-5)


@pytest.mark.parametrize("seed", SEEDS[::6])
def test_many_full_lines_in_rings_still_give_outcomes_that_keep_the_rules(seed):
    book = book_for(seed, buses=40, rings=8, periods=1, requests=50, offers=50)
    outcome, auction = trade_continuously(book), auction_of(book)
    assert broken_trading_rules(book, outcome) == []
    assert 0 < outcome.welfare(book) <= auction.bound
    assert auction.welfare(book) > 0.999 * auction.bound


def small_book(seed):
    return book_for(seed, requests=6, offers=5, periods=1 + seed % 4 // 3)


def welfare_in_order(book, order):
    return trade_continuously(replace(book, bids=tuple(order))).welfare(book)


@pytest.mark.parametrize("seed", SEEDS[::2])
def test_the_bounds_are_the_extremes_over_all_orders(seed):
    book = small_book(seed)
    requests, offers = ([bid for bid in book.bids if bid.legs[0].is_offer == side] for side in (False, True))
    welfares = [welfare_in_order(book, (*requests, *order)) for order in itertools.permutations(offers)]
    found = welfare_bounds(book, Deadline(60), seed)
    for aim, extreme in ((WORST, min(welfares)), (BEST, max(welfares))):
        assert (found[aim].welfare, found[aim].is_exact) == (extreme, True)
        assert (welfare_in_order(book, found[aim].order), len(found[aim].order)) == (extreme, len(book.bids))


def test_lines_bind_and_orders_matter_in_most_of_those_books():
    free = [replace(small_book(seed), variant=Variant(has_network=False)) for seed in range(0, 25, 2)]
    limited = [welfare_bounds(replace(book, variant=Variant()), Deadline(60), 1) for book in free]
    assert (
        sum(
            own[BEST].welfare < welfare_bounds(book, Deadline(60), 1)[BEST].welfare
            for book, own in zip(free, limited, strict=True)
        )
        >= 6
    )
    assert sum(own[WORST].welfare < own[BEST].welfare for own in limited) >= 6


def test_a_search_claims_only_what_is_proven(monkeypatch):
    book = book_for(4, requests=6, offers=7)
    exact = welfare_bounds(book, Deadline(60), 1)
    monkeypatch.setattr(bounds, "MOST_EXACT_OFFERS", 0)
    found = welfare_bounds(book, Deadline(60), 1)
    assert (
        found[WORST].limit < exact[WORST].welfare <= found[WORST].welfare == welfare_in_order(book, found[WORST].order)
    )
    assert found[BEST].limit >= exact[BEST].welfare >= found[BEST].welfare == welfare_in_order(book, found[BEST].order)
    assert not found[WORST].is_exact


@pytest.mark.parametrize("seed", SEEDS[::3])
def test_a_rebuilt_matcher_goes_on_as_the_first_would(seed):
    book = book_for(seed, requests=16, offers=16)
    first, rebuilt = Matcher(flows_of(book)), Matcher(flows_of(book))
    filled_w = Outcome.of_trades(trade for bid in book.bids[:20] for trade in first.submit(bid)).filled_w
    for period, kw in book.injection_kw.items():
        rebuilt.set_point(
            period, kw, [(book.legs[name], w) for name, w in filled_w.items() if book.legs[name].period == period]
        )
    for bid in (bid for bid in book.bids if first.stands(bid.id)):
        rebuilt.restore(bid, None if bid.block else bid.legs[0].power_w - filled_w.get(bid.id, 0))
    rebuilt.last_match = first.last_match
    assert rebuilt.review() == []
    assert [rebuilt.submit(bid) for bid in book.bids[20:]] == [first.submit(bid) for bid in book.bids[20:]]


def test_an_auction_without_time_gives_a_valid_outcome_and_says_so():
    book = book_for(5, requests=60, offers=60, block_share=0.6)
    outcome = hold_auction(book, Deadline(0))
    assert (broken_trading_rules(book, outcome), outcome.status) == ([], Status.TIME_LIMIT)
    assert outcome.bound >= auction_of(book).welfare(book)
