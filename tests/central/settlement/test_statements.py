import csv
import random
from collections import Counter
from dataclasses import astuple
from datetime import date, timedelta
from decimal import Decimal
from fractions import Fraction
from math import floor

import pytest

from central.market.demand import Component
from central.market.order import BaselineMethod, Relief
from central.operations import money
from central.orders.settling import correct
from central.platform.refusals import ForbiddenError, NotFoundError, RefusedError
from tests.support.platforms.books import ALDER, BIRCH, BOSS, DAIRY, DAY, MILL, MONTH, NORTH, SOUTH, ago

PAYEES = {"hp-0": "alder", "hp-1": "birch", "hp-2": "dairy", "hp-3": "dairy"}


def summed(amounts):
    return tuple(map(sum, zip(*map(astuple, amounts), strict=True)))


@pytest.mark.parametrize("seed", range(12))
def test_statements_add_up_to_the_cent_whatever_is_ordered_metered_and_corrected(books, seed):
    chance, days = random.Random(seed), [date(2027, 1, 30), date(2027, 1, 31), date(2027, 2, 1)]
    terms, metered_w = {}, {}

    def meter(share):
        with books.store.transaction():
            for asset, day, step in (key for key in terms if chance.random() < share):
                metered_w[asset, day, step] = chance.randint(-9000, 3000)
                books.report(asset, {step: metered_w[asset, day, step] / 1000}, day)

    with books.store.transaction():
        for asset, payee in PAYEES.items():
            books.asset(asset, **({"provider": payee} if payee == "dairy" else {"owner": payee}))
            for day, step in ((day, step) for day in days for step in chance.sample(range(96), 15)):
                weights = {name: chance.random() for name in chance.sample(["north", "south", "west"], step % 3 + 1)}
                power_w, price_cents = chance.choice([-1, 1]) * chance.randint(1, 5000), chance.randint(0, 50_000)
                terms[asset, day, step] = power_w, Fraction(price_cents, 100)
                buyers = {name: weight / sum(weights.values()) for name, weight in weights.items()}
                bid = {"price_eur_mwh": price_cents / 100, "fixed_eur": chance.choice([0, 0, 0.07, 1.01])}
                books.order(asset, [step], day, power_kw=power_w / 1000, buyers=buyers, **bid)
    meter(0.7)
    for day in days:
        books.settled(day)
    for today in (date(2027, 2, 3), date(2027, 2, 8), date(2027, 2, 9), date(2027, 3, 9)):
        books.go_to(today)
        meter(0.2)
        assert correct(books)

    for month in ("2027-01", "2027-02", "2027-03"):
        lines, sides = money.list_lines(books, BOSS, month), {"payee": [], "buyer": []}
        for summary in money.list_statements(books, BOSS, month):
            statement = money.get_statement(books, BOSS, summary.party, month)
            total = astuple(statement.total)
            rows = list(csv.reader(money.statement_csv(books, BOSS, summary.party, month).splitlines()))[1:]
            assert total == astuple(summary.total) == summed(row.amounts for row in statement.days)
            assert total == tuple(sum(map(Decimal, column)) for column in list(zip(*rows, strict=True))[6:])
            if statement.side == "payee":
                assert total == summed(row.amounts for row in statement.sellers)
                assert statement.total.net_eur == sum(line.net_eur for line in lines if line.payee == summary.party)
            sides[statement.side].append(statement.total)
        assert summed(sides["payee"]) == summed(sides["buyer"]) != ()

    # However often it was corrected, a seller's day is the formula's exact amount, rounded once.
    exact_eur, booked_eur = Counter(), Counter()
    for (asset, day, step), power_w in metered_w.items():
        ordered_w, price = terms[asset, day, step]
        moved_w = (power_w + 4000) * (1 if ordered_w > 0 else -1)
        exact_eur[asset, day, "energy"] += price * min(max(moved_w, 0), abs(ordered_w)) / 4_000_000
        exact_eur[asset, day, "penalty"] += price / 2 * max(abs(ordered_w) - moved_w, 0) / 4_000_000
    for line in (line for day in days for line in money.list_lines(books, BOSS, day)):
        booked_eur[line.seller, line.day, "energy"] += line.energy_eur
        booked_eur[line.seller, line.day, "penalty"] += line.penalty_eur
    assert booked_eur == {key: Decimal(floor(100 * eur + Fraction(1, 2))) / 100 for key, eur in exact_eur.items()}


@pytest.fixture
def settled(books):
    books.asset("alders")
    books.asset("birchs", owner="birch", provider="dairy")
    for day in (ago(1), DAY):
        for seller in ("alders", "birchs", "dairy/tank", "mill/wheel"):
            books.order(seller, [0, 1], day, buyers={"north": 0.75, "south": 0.25})
        for asset in ("alders", "birchs"):
            books.report(asset, 0, day)
        books.settled(day)
    books.upload("dairy/tank", {0: 0})
    correct(books)
    return books


def test_each_party_sees_only_its_own(settled):
    sellers = {
        p.name: {line.seller for line in money.list_lines(settled, p, MONTH)} for p in (ALDER, BIRCH, DAIRY, MILL)
    }
    assert sellers == {
        "alder": {"alders"},
        "birch": {"birchs"},
        "dairy": {"birchs", "dairy/tank"},
        "mill": {"mill/wheel"},
    }
    assert money.list_lines(settled, ALDER, DAY, "birchs") == []
    assert [each.party for each in money.list_statements(settled, SOUTH)] == ["south"]
    for desk in (money.get_statement, money.statement_csv, money.statement_page):
        shown = str(desk(settled, NORTH, "north", MONTH))
        assert not any(name in shown for name in ("alder", "birch", "dairy", "mill", "south"))
        for actor, party in ((NORTH, "south"), (BIRCH, "dairy"), (BOSS, "nobody"), (BOSS, "boss")):
            with pytest.raises(NotFoundError):
                desk(settled, actor, party, MONTH)
    with pytest.raises(NotFoundError):
        money.earnings(settled, ALDER, "birchs", MONTH)
    for desk, actor in ((money.list_lines, NORTH), (money.list_flags, DAIRY), (money.delivered_relief, DAIRY)):
        with pytest.raises(ForbiddenError):
            desk(settled, actor, DAY)


def test_an_owner_sees_what_its_asset_earned_for_the_provider(settled):
    earned = money.earnings(settled, BIRCH, "birchs", MONTH)
    assert (earned.payee, earned.total.net_eur, [row.day for row in earned.days]) == ("dairy", 4, [ago(1), DAY])


@pytest.mark.parametrize("desk", [money.list_lines, money.list_statements])
def test_pages_join_to_the_whole_list(settled, desk):
    found = []
    while page := desk(settled, BOSS, MONTH, after=found[-1].key if found else None, most=3):
        assert len(page) <= 3
        found += page
    assert found == desk(settled, BOSS, MONTH)
    assert len(found) == (17 if desk is money.list_lines else 5)


@pytest.mark.parametrize("month", ["", "2027-13", "2027-1", "January", "2027-01\n"])
def test_a_bad_month_is_refused(books, month):
    with pytest.raises(RefusedError, match="like 2026-01"):
        money.get_statement(books, ALDER, "alder", month)


def test_names_stay_text(books):
    for name in ("=1+1", "<script>alert(1)</script>"):
        books.asset(name)
        books.order(name, [0])
    books.settled()
    rows = csv.DictReader(money.statement_csv(books, ALDER, "alder", MONTH).splitlines())
    assert [row["seller"] for row in rows] == ["<script>alert(1)</script>", "'=1+1"]
    page = money.statement_page(books, ALDER, "alder", MONTH)
    assert "<script" not in page
    assert "&lt;script&gt;" in page


@pytest.mark.parametrize("method", [BaselineMethod.NOMINATED, BaselineMethod.X_OF_Y])
def test_a_grid_operator_sees_the_metered_relief_so_far(books, method):
    zeros = [0.0] * 96
    effects = {"street": [-2.0], "lane": [-0.5] * 96}
    reliefs = [
        Relief(name, Component("current", name, "cable"), zeros, zeros, zeros, effects) for name in ("north", "s")
    ]
    books.store.orders.put_reliefs(DAY, reliefs)
    for asset in ("a", "c"):
        books.asset(asset)
    for seller, node in (("a", "street"), ("dairy/b", "lane"), ("c", "elsewhere")):
        books.order(seller, [1, 2, 3, 4], node=node, power_kw=3, baseline_method=method)
        books.order(seller, [1, 2, 3], node=node, power_kw=1, baseline_method=method, baseline_kw=-9, round=1)
        books.order(seller, [0, 3], node=node, baseline_method=method, round=2, withdrawn=True)
    books.report("a", {0: 0, 1: 1, 2: -3})
    books.report("a", {3: 0}, quality="partial")
    books.upload("dairy/b", {1: 0})
    books.report("c", {1: 0, 3: 0})
    books.now = books.day(DAY).time_of(4) + timedelta(minutes=5)
    (relief,) = money.delivered_relief(books, NORTH, DAY)
    assert relief.delivered[:6] == [0, -12, -2, None, None, None]
    assert relief.unverified[:6] == [0, 0, -2, -10, 0, 0]
