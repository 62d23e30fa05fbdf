"""`verify` finds each kind of change to a result, and the check guards every result before it is written."""

import csv
import json
from dataclasses import replace

import pytest

from central.market.book import Outcome, Trade
from central.market.checks.trades import broken_trading_rules
from central.studies import trading
from tests.central.studies.trading.folders import (
    BIDS,
    DERIVING,
    FILES,
    SET_POINTS,
    rows_of,
    run,
    summary_of,
    write_book,
)
from tests.support.commands import in_process


def write_rows(path, rows, **dialect):
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0], **dialect)
        writer.writeheader()
        writer.writerows(rows)


def tamper(result, name, changes):
    """A table's changes are by row, counted from 0."""
    if name == "result.json":
        (result / name).write_text(json.dumps(summary_of(result) | changes))
    else:
        write_rows(result / name, [row | changes.get(at, {}) for at, row in enumerate(rows_of(result / name))])


def rejection(result):
    done = in_process("verify", result.parent, result)
    assert done.returncode == 1, done.stdout + done.stderr
    return done.stdout


def traded(**mwh_by_row):
    rows = ("need_1", "need_2", "single", "shift_1", "shift_2")
    return {rows.index(name): {"traded_mwh": mwh} for name, mwh in mwh_by_row.items()}


@pytest.mark.parametrize(
    ("mode", "name", "changes", "words"),
    [
        ("auction", "awards.csv", traded(need_2=0.1), "period 2, down: offers and requests differ by 0.05 MWh"),
        ("auction", "awards.csv", traded(need_1=0.4, single=0.3), "single: 0.3 MWh traded, but it bid 0.25 MWh"),
        ("auction", "awards.csv", traded(need_1=0.05, single=-0.05), "single: -0.05 MWh traded"),
        ("auction", "awards.csv", traded(need_2=0, shift_2=0), "block shift is traded only in part"),
        ("auction", "awards.csv", traded(need_2=0.1, shift_2=0.1), "block shift is traded only in part"),
        ("auction", "awards.csv", traded(need_1=0.100001, single=1e-6), "line far from 900.000 to 1000.001 kW"),
        ("auction", "awards.csv", {3: {"payment_eur": 5}}, "line 5: payment_eur is stated as '5', but it is '2'"),
        ("auction", "awards.csv", {3: {"price_eur_mwh": 50}}, "line 5: price_eur_mwh is stated as '50'"),
        ("auction", "awards.csv", {3: {"bus": "farm"}}, "line 5: bus is stated as 'farm'"),
        ("auction", "awards.csv", {2: {"bid_id": "need-1"}}, "line 4: the row is a duplicate"),
        ("auction", "awards.csv", {2: {"bid_id": "need-1"}}, "the row for bid_id single is missing"),
        ("auction", "flows.csv", {1: {"after_mw": 0.9}}, "flows.csv, line 3: after_mw is stated as '0.9'"),
        ("auction", "result.json", {"welfare_eur": 6.01}, "welfare_eur is stated as 6.01, but the quantities give 6"),
        ("auction", "result.json", {"volume_mwh": 1}, "volume_mwh is stated as 1, but the quantities give 0.25"),
        ("auction", "result.json", {"bound_eur": 5.9}, "no upper bound"),
        ("bounds", "result.json", {"best": {"welfare_eur": 7, "volume_mwh": 0.25}}, "best.welfare_eur is stated as 7"),
        ("bounds", "trades.csv", {1: {"match": 9}}, "block shift is not traded at once"),
        ("continuous", "trades.csv", {0: {"price_eur_mwh": 30}}, "is not at the older bid's price"),
        ("continuous", "trades.csv", {0: {"quantity_mwh": 0.05}}, "the trades do not add up"),
        ("continuous", "trades.csv", {0: {"quantity_mwh": 0}}, "has no quantity"),
        ("continuous", "trades.csv", {0: {"quantity_mwh": 0.2}}, "match 1 takes line far from 900.000 to 1100.000"),
        ("continuous", "trades.csv", {0: {"request": "need-2"}}, "of one period and direction"),
        ("continuous", "trades.csv", {0: {"welfare_eur": 3}}, "trades.csv, line 2: welfare_eur is stated as '3'"),
        ("continuous", "awards.csv", {2: {"payment_eur": 3}}, "payment_eur is stated as '3', but it is '5'"),
    ],
)
def test_a_changed_result_is_rejected(tmp_path, mode, name, changes, words):
    result = run(write_book(tmp_path), "--mode", mode)
    tamper(result, name, changes)
    assert words in "\n".join(trading.verify_trades(tmp_path, result)[0])


def test_a_price_cannot_be_changed_by_changing_who_came_first(tmp_path):
    result = run(write_book(tmp_path))
    tamper(result, "trades.csv", {0: {"price_eur_mwh": 30}})
    tamper(result, "awards.csv", {0: {"arrival": 3, "payment_eur": 3}, 2: {"arrival": 1, "payment_eur": 3}})
    assert "is not at the older bid's price" in rejection(result)


@pytest.mark.parametrize(
    ("flag", "claim", "words"),
    [("--no-network", "network", "its limit is 1000 kW"), ("--split-blocks", "blocks", "traded only in part")],
)
def test_a_looser_variant_does_not_pass_for_the_strict_one(tmp_path, flag, claim, words):
    result = run(write_book(tmp_path), flag)
    tamper(result, "result.json", {claim: True})
    assert words in rejection(result)


def test_the_shedding_that_is_left_cannot_be_understated(tmp_path):
    result = run(write_book(tmp_path, DERIVING, setpoints=SET_POINTS + "1,farm,-1.5\n", bids=BIDS))
    tamper(result, "result.json", {"emergency_mwh": {"without_trading": 0.5, "left": 0}})
    assert "emergency_mwh.left is stated as 0, but the quantities give 0.5" in rejection(result)


def test_a_result_does_not_pass_for_a_changed_book(tmp_path):
    result = run(write_book(tmp_path))
    write_book(tmp_path, bids=FILES["bids"].replace("0.25,30", "0.25,51"))
    assert "the offer asks more than the request bids" in rejection(result)
    write_book(tmp_path, bids=FILES["bids"].replace("single", "other"))
    done = in_process("verify", tmp_path, result)
    assert done.returncode == 2
    assert "awards.csv, line 4, column bid_id: unknown bid 'single'" in done.stderr


def test_a_result_that_a_spreadsheet_has_sorted_and_saved_still_passes(tmp_path):
    result = run(write_book(tmp_path))
    for path in result.glob("*.csv"):
        rows = [{column: cell.replace(".", ",") for column, cell in row.items()} for row in rows_of(path)]
        write_rows(path, rows[::-1], delimiter=";")
    assert in_process("verify", tmp_path, result).returncode == 0


def test_an_overload_may_shrink_but_not_grow_even_for_one_match(tmp_path):
    bids = "r1,request,farm,up,1,1,50,\no1,offer,mill,up,1,1,9,\nr2,request,mill,up,1,1,50,\no2,offer,farm,up,1,1,9,\n"
    book = trading.load_book(write_book(tmp_path, bids=BIDS + bids, setpoints=SET_POINTS + "1,farm,-1.5\n"))
    r1, o1, r2, o2 = book.legs.values()
    worse, better = Trade(1, o1, r1, 100_000, r1.price), Trade(2, o2, r2, 200_000, r2.price)
    assert broken_trading_rules(book, Outcome.of_trades([better])) == []
    assert broken_trading_rules(book, Outcome.of_trades([worse, replace(better, match=1)])) == []
    (fault,) = broken_trading_rules(book, Outcome.of_trades([worse, better]))
    assert "match 1 takes line far from 1500.000 to 1600.000 kW" in fault
    one_owner = replace(book, bids=tuple(replace(bid, owner="mill") for bid in book.bids))
    assert broken_trading_rules(one_owner, Outcome.of_trades([better])) == [
        "the trade of o2 with r2 is one party's with itself"
    ]


def test_an_outcome_that_breaks_a_rule_is_withheld(tmp_path, monkeypatch):
    monkeypatch.setattr(trading, "trade_continuously", lambda book: Outcome({"single": 1000}))
    with pytest.raises(RuntimeError, match="offers and requests differ"):
        trading.by_matching(trading.load_book(write_book(tmp_path)))
