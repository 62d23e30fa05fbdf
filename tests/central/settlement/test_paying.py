from decimal import Decimal

import pytest

from central.operations.money import get_statement, list_lines, list_statements
from central.orders import settling
from central.orders.settling import correct, freeze, settle
from central.platform.refusals import ConflictError
from tests.support.platforms.books import ALDER, BOSS, DAIRY, DAY, MONTH, NORTH, SOUTH, ago


def nets(lines):
    return [line.net_eur for line in lines]


@pytest.mark.parametrize(("price", "penalty", "steps"), [(7, 11, 4), (28, 44, 1)], ids=["hours", "quarter hours"])
def test_the_uftp_vector_reaches_both_statements(open_books, price, penalty, steps):
    books = open_books(f"[settlement]\npenalty_eur_mwh = {penalty}")
    for load_mw in (7, 8, 9, 10, 11):
        seller = f"dairy/{load_mw:02}"
        books.order(seller, range(steps), power_kw=2000, baseline_kw=-10_000, price_eur_mwh=price)
        books.upload(seller, dict.fromkeys(range(steps), -1000 * load_mw))
    books.settled()
    statement = get_statement(books, DAIRY, "dairy", MONTH)
    assert [row.amounts.net_eur for row in statement.sellers] == [14, 14, -4, -22, -33]
    assert statement.total == get_statement(books, NORTH, "north", MONTH).total
    assert str(statement.total.net_eur) == "-31.00"


def test_curtailment_counts_downward_and_the_penalty_follows_the_price(books):
    books.asset("pv")
    books.order("pv", [48, 49, 50], power_kw=-4, baseline_kw=6)
    books.report("pv", {48: 2, 49: 4, 50: 8})
    assert nets(books.settled()) == [1, Decimal("0.25"), Decimal("-0.75")]


def test_small_amounts_are_carried_and_not_rounded_away(books):
    books.asset("hp")
    books.order("hp", range(20), power_kw=0.4, price_eur_mwh=40)  # 0.4 cents each
    books.report("hp", 0)
    lines = books.settled()
    assert (sum(nets(lines)), set(nets(lines))) == (Decimal("0.08"), {0, Decimal("0.01")})


def test_rounds_are_one_quantity_and_withdrawn_orders_count_for_nothing(books):
    books.asset("hp")
    books.order("hp", [0], power_kw=1, price_eur_mwh=400)
    books.order("hp", [0], power_kw=3, price_eur_mwh=800, round=1, buyers={"south": 1.0})
    books.order("hp", [0, 1], power_kw=9, round=2, withdrawn=True, fixed_eur=5)
    books.report("hp", 0)
    (line,) = books.settled()
    assert (line.ordered_kw, line.price_eur_mwh, line.net_eur) == (4, 700, Decimal("0.70"))
    charged = [get_statement(books, buyer, buyer.name, MONTH).total.net_eur for buyer in (NORTH, SOUTH)]
    assert charged == [Decimal("0.10"), Decimal("0.60")]


def test_a_fixed_price_is_earned_as_its_call_is_delivered(books):
    for first, metered_kw in ((0, [0, 0]), (10, [0, -4]), (20, [-4, -4])):
        books.order("dairy/tank", [first], fixed_eur=10)
        books.order("dairy/tank", [first + 1])
        books.upload("dairy/tank", dict(enumerate(metered_kw, first)))
    assert [line.fixed_eur for line in books.settled()] == [10, 0, 5, 0, 0, 0]


@pytest.mark.parametrize(("accept_partial", "partial_eur"), [("false", 0), ("true", 1)])
def test_what_is_not_measured_is_neither_paid_nor_penalised(open_books, accept_partial, partial_eur):
    books = open_books(f"[settlement]\naccept_partial = {accept_partial}")
    books.asset("hp")
    books.order("hp", [0, 1, 2])
    books.order("hp", [3], baseline_kw=None)
    books.report("hp", {1: None, 3: 0})
    books.report("hp", {2: 0}, quality="partial")
    lines = books.settled()
    assert nets(lines) == [0, 0, partial_eur, 0]
    assert (lines[0].verified, lines[0].metered_kw, lines[0].delivered_kw) == (False, None, None)
    assert get_statement(books, ALDER, "alder", MONTH).total.unverified_kwh == 4 - partial_eur
    assert "unverified" in books.notices("alder")[0]


def test_a_running_day_is_not_settled(books):
    books.go_to(DAY)
    with pytest.raises(ConflictError, match="before it has ended"):
        settle(books, books.day(DAY))


@pytest.fixture
def fleet(books, monkeypatch):
    monkeypatch.setattr(settling, "_SELLERS_AT_ONCE", 2)
    monkeypatch.setattr("central.store.markets.orders._ORDERS_AT_ONCE", 3)
    for number in range(5):
        books.asset(f"hp-{number}")
        books.order(f"hp-{number}", [0, 1])
        books.report(f"hp-{number}", {0: 0, 1: 0})
    return books


def after_first_batch(monkeypatch, books, action):
    """Runs `action` once, between two of a draft's transactions."""
    add, flag_rises, state = books.store.ledger.add, settling.flag_rises, []

    def adding(*given):
        add(*given)
        state.append("added")

    def flagging(*given):
        if state == ["added"]:
            state.append("acted")
            action()
        return flag_rises(*given)

    monkeypatch.setattr(books.store.ledger, "add", adding)
    monkeypatch.setattr(settling, "flag_rises", flagging)


def test_an_interrupted_settlement_shows_nothing_and_is_then_paid_once(fleet, monkeypatch):
    after_first_batch(monkeypatch, fleet, lambda: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        fleet.settled()
    assert list_lines(fleet, BOSS, DAY) == list_statements(fleet, BOSS) == []
    assert nets(fleet.settled()) == nets(fleet.settled()) == [1] * 10
    assert [each.total.net_eur for each in list_statements(fleet, BOSS)] == [10, 10]


def test_of_two_processes_only_the_later_one_pays(fleet, open_books, monkeypatch):
    after_first_batch(monkeypatch, fleet, open_books().settled)
    with pytest.raises(ConflictError, match="taken over"):
        fleet.settled()
    assert nets(fleet.settled()) == [1] * 10
    assert [each.total.net_eur for each in list_statements(fleet, BOSS)] == [10, 10]


def test_data_that_comes_during_a_settlement_is_not_lost(fleet, monkeypatch):
    after_first_batch(monkeypatch, fleet, lambda: fleet.report("hp-0", {0: -2}))
    fleet.settled()
    assert correct(fleet) == 1


def test_late_and_changed_data_make_lines_that_name_what_they_correct(books):
    books.order("dairy/tank", [0, 1])
    books.upload("dairy/tank", {1: 0})
    first = books.settled()
    for power_kw in (0, -2):
        books.upload("dairy/tank", {0: power_kw, 1: 0})
        assert (correct(books), correct(books)) == (1, 0)
    lines = list_lines(books, DAIRY, DAY)
    assert [(line.step, line.revision, line.corrects, line.net_eur) for line in lines] == [
        (0, 0, None, 0),
        (0, 1, 0, 1),
        (0, 2, 1, Decimal("-0.75")),
        (1, 0, None, 1),
    ]
    assert [line for line in lines if not line.revision] == first
    total = get_statement(books, NORTH, "north", MONTH).total
    assert (total.ordered_kwh, total.delivered_kwh, total.unverified_kwh) == (2, Decimal("1.5"), 0)
    assert "revision 2" in books.notices("north")[0]


def test_nothing_is_measured_again_unless_a_settled_value_changed(fleet, monkeypatch):
    fleet.settled()
    fleet.report("hp-0", {0: 0})
    fleet.report("hp-0", {0: -3}, ago(-1))
    monkeypatch.delattr(settling, "measure")
    assert correct(fleet) == 0


def test_a_closed_month_stays_and_its_corrections_go_to_the_open_one(books):
    books.order("dairy/tank", [0])
    books.settled()
    for day, closed in ((ago(-16), False), (ago(-17), True)):  # 5 and 6 February
        books.go_to(day)
        correct(books)
        assert (january := get_statement(books, DAIRY, "dairy", MONTH)).closed is closed
    books.upload("dairy/tank", {0: 0})
    assert correct(books) == 1
    assert get_statement(books, DAIRY, "dairy", MONTH) == january
    (row,) = get_statement(books, NORTH, "north", "2027-02").days
    assert (row.day, row.revision, row.amounts.net_eur) == (DAY, 1, 1)
    assert [[line.revision for line in list_lines(books, DAIRY, month)] for month in (MONTH, "2027-02")] == [[0], [1]]


def test_a_month_waits_for_its_unsettled_days(books):
    books.order("dairy/tank", [0])
    books.go_to(ago(-30))
    correct(books)
    assert books.settled()[0].month == MONTH


def test_data_after_the_correction_window_changes_nothing_and_says_so(books):
    books.order("dairy/tank", [0])
    books.settled()
    books.go_to(ago(-61))
    correct(books)
    assert "correction window" in books.upload("dairy/tank", {0: 0}).warnings[-1]
    assert correct(books) == 0


def test_the_terms_of_the_gate_outlast_a_change_of_settings(books, open_books):
    freeze(books, books.day(DAY))
    later = open_books("[settlement]\npenalty_factor = 9")
    later.order("dairy/tank", [0])
    later.upload("dairy/tank", {0: -4})
    assert nets(later.settled()) == [Decimal("-0.5")]
