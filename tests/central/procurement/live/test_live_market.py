"""The live book: matching, refusals, and what survives a restart."""

import random
import signal
import sqlite3
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from datetime import timedelta
from decimal import Decimal

import pytest
from pydantic import ValidationError

from central.cycle import retention
from central.market.live import Side
from central.market.party import COMMAND_LINE
from central.platform.platform import Platform
from central.platform.refusals import ConflictError, ForbiddenError, NotFoundError, RefusedError, TooLargeError
from central.platform.uploads import File
from central.procurement.live import live_orders
from central.procurement.live.session import session
from central.server import backup
from protocol.faults import InputError
from tests.support.platforms.floor import BUSES, HOUSE_B, LINES, Floor, terms
from tests.support.platforms.square import MILL
from tests.support.platforms.street import BATTERY, DAIRY, DAY, GRID, at, settings_text


def test_price_then_age_at_the_older_price_in_exact_amounts_and_anonymous_depth(floor):
    floor.offer("dear", kw=5, price=60)
    floor.offer("x", kw=0.1, price=50.1)
    floor.offer("x", kw=0.2, price="50.10", who=MILL)
    assert floor.depth(MILL) == [(72, "offer", Decimal("50.1"), Decimal("0.3")), (72, "offer", 60, 5)]
    assert floor.request("x", kw=1.3).state == "filled"
    assert floor.fills(GRID) == [("x", "0.1", "50.1"), ("x", "0.2", "50.1"), ("x", "1", "60")]
    assert floor.fills(MILL) == [("x", "0.2", "50.1")]
    assert floor.depth() == [(72, "offer", 60, 4)]
    (order,) = floor.store.orders.of_day(DAY.date, seller=BATTERY)
    assert (order.power_kw, order.price_eur_mwh, order.market, order.buyers) == (1.1, 59.1, "live", {"grid": 1})
    (told,) = floor.square.told(MILL)
    assert told.kind == "traded" and told.data["trades"][0]["power_kw"] == "0.2"
    assert not any(word in repr(floor.square.told(GRID)) for word in ("mill", "dairy", "far", "battery"))
    assert floor.cancel(DAIRY, "dear").legs[0].filled_kw == 1
    assert (floor.request("more").state, floor.cancel(DAIRY, "x").state) == ("standing", "filled")


def test_a_new_set_point_or_network_keeps_the_trades_on_top_and_tries_what_stands(floor):
    floor.set_points({72: 40})
    floor.offer("o", kw=100)
    floor.request("r", kw=100)
    assert not floor.set_points({72: 40}).changed
    floor.set_points({72: 35})
    floor.set_points({72: 45})
    assert [kw for _, kw, _ in floor.fills(GRID)] == ["10", "5"]
    floor.network(LINES.format(62))
    assert not floor.network(LINES.format(62)).changed
    assert [kw for _, kw, _ in floor.fills(GRID)] == ["10", "5", "2"]


def test_no_trade_is_made_where_a_line_has_room_for_less_than_the_least(floor):
    floor.set_points({72: 49.95})
    floor.offer("o")
    floor.request("r")
    assert floor.trades() == []
    (floor.platform.folder / "platform.toml").write_text(settings_text(live={"least_trade_kw": 0.05}))
    with Platform(floor.platform.folder, floor.clock) as restarted:
        Floor(restarted, ()).request("next", 73)
    assert floor.fills(GRID) == [("r", "0.05", "50")]


def test_a_small_trade_fills_a_meshed_line_after_large_ones(floor):
    """The matcher's rounded shares have by then put the line a few watts below its true flow."""
    floor.network("line,from_bus,to_bus,x_pu,limit_kw\nin,feed,n,1,2e6\nout,n,far,1,5e5\nback,far,feed,1,5e5\n")
    floor.set_points({72: -1_499_999})
    for number in range(3):
        floor.request(f"r{number}", kw=1_000_000)
    for number, kw in enumerate([1_000_000, 1_000_000, 999_998, 2]):
        floor.offer(f"o{number}", kw=kw)
    assert 1 <= floor.trades(GRID)[-1].power_kw < 1.02


def test_the_gate_closes_each_quarter_hour_and_a_block_as_a_whole(floor):
    floor.offer("block", [72, 73])
    floor.offer("late", [73], price=70)
    floor.request("low", price=10)
    floor.clock.moment = at(17.75) - timedelta(microseconds=1)
    floor.request("last", price=60)
    floor.clock.moment = at(17.75)
    # It would have completed the block.
    assert floor.request("next", 73, price=60).state == "standing"
    assert floor.states(DAIRY) == {"block": "expired", "late": "standing"}
    assert floor.square.told(GRID)[0].data["orders"] == ["low", "last"]
    with pytest.raises(ConflictError, match=r"gate for 2027-03-16T18:00\+01:00 closed at 2027-03-16T17:45"):
        floor.offer("over", price=0)
    assert floor.offer("block", [72, 73]).state == "expired"
    assert floor.set_points({72: 1}).warnings == ("1 quarter hour(s) have closed, and were left out",)
    floor.clock.moment = at(18)
    floor.square.cycle.close_live_gates()
    assert floor.store.live_orders.standing("street") == floor.trades() == []


def test_a_resend_changes_nothing_also_from_many_threads(floor):
    floor.request("r", kw=30)
    with ThreadPoolExecutor(8) as pool:
        answers = list(pool.map(lambda n: floor.offer(f"o{n % 20}", kw="2.0" if n % 3 else 2), range(60)))
    assert [order.state for order in answers].count("filled") == 45
    assert [kw for _, kw, _ in floor.fills(DAIRY)] == ["2"] * 15
    assert floor.square.ordered_kw("live") == {BATTERY: {72: 30}}
    stored = floor.dump()
    assert floor.request("r", kw=30).state == "filled"
    with pytest.raises(ConflictError, match="another of your orders"):
        floor.request("r", kw=31)
    assert floor.dump() == stored


def test_nobody_trades_with_itself(floor):
    with pytest.raises(ForbiddenError):
        floor.offer("o", who=GRID)
    with pytest.raises(ForbiddenError):
        floor.submit(DAIRY, terms("r", [72], 4, 100, side="request", node="n"))
    # The roles keep the sides apart; the book must not depend on that.
    own = replace(floor.offer("o"), id="own", side=Side.REQUEST, seller=None)
    with session(floor.platform, floor.store.marketplaces.named("street")) as turn:
        turn.submit(floor.store.live_orders.add("street", terms("own", [72], 4, 50, side="request", node="n"), own))
    assert floor.trades() == []
    assert floor.offer("other", who=MILL).state == "filled"


def test_refusals_say_why_and_store_nothing(floor, monkeypatch):
    floor.offer("up", [72, 73])
    monkeypatch.setattr(live_orders, "MAX_STANDING_LEGS", 4)
    stored, lines = floor.dump(), LINES.format(50)
    for error, words, attempt in (
        (ValidationError, "multiple of 0.001", lambda: floor.offer("o", kw=1.0001)),
        (ValidationError, "multiple of 0.000001", lambda: floor.offer("o", price="1e-999999999")),
        (ValidationError, "from 0.01 to 1000000", lambda: floor.offer("o", kw="1e999999999")),
        (ValidationError, "from 0 to", lambda: floor.offer("o", price=-1)),
        (ValidationError, "start of a quarter hour", lambda: floor.offer("o", [72.5])),
        (ValidationError, "at most 100 items", lambda: floor.offer("o", range(101))),
        (ValidationError, "^1 validation error", lambda: floor.offer("o", kw="much")),
        (ValidationError, "at least one leg", lambda: floor.offer("o", [])),
        (ValidationError, "only one leg", lambda: floor.offer("o", [72, 72])),
        (ValidationError, "only a block", lambda: floor.offer("o", [72, 73], block=False)),
        (ValidationError, "is no block", lambda: floor.request("r", block=True)),
        (TooLargeError, "4 legs standing", lambda: floor.offer("o", [74, 75, 76])),
        (ConflictError, "no set point", lambda: floor.offer("o", [96])),
        (ConflictError, "not prequalified", lambda: floor.offer("o", node="far")),
        (ConflictError, "other direction at 18:15", lambda: floor.offer("o", [73], way="down")),
        (ConflictError, "not in this market's network", lambda: floor.request("r", node="moon")),
        (NotFoundError, "no asset 'a'", lambda: floor.offer_asset("o", [72], HOUSE_B)),
        (RefusedError, "only go up", lambda: floor.offer_asset("o", [72], way="down")),
        (ConflictError, "levels are 0 %", lambda: floor.offer_asset("o", [72], cap_percent=30)),
        (ConflictError, "today and tomorrow", lambda: floor.set_points({0: 0}, day=DAY.shifted(1))),
        (RefusedError, "0 to 95", lambda: floor.set_points({96: 0})),
        (InputError, "points.csv, line 2.*unknown bus", lambda: floor.set_points({1: 0}, "moon")),
        (InputError, "mine.csv, line 3.*reactance is zero", lambda: floor.network(lines.replace("0.1,20", "0,20"))),
        (ConflictError, "'far' is missing", lambda: floor.network(lines[:-17], File("b", BUSES.content[:-6]))),
    ):
        with pytest.raises(error, match=words):
            attempt()
    assert floor.dump() == stored


@pytest.mark.parametrize("failing", ["notices", "audit"])
def test_after_a_failed_write_the_book_is_not_ahead_of_the_disk(floor, failing):
    """The notice is written during the turn at the book, and the audit entry after it."""
    floor.offer("o")
    stored, connection = floor.dump(), floor.store._connection
    trigger = f"CREATE TEMP TRIGGER full BEFORE INSERT ON {failing} BEGIN SELECT RAISE(ABORT, 'disk full'); END"
    with connection.transaction():
        connection.read(trigger)
    with pytest.raises(sqlite3.Error, match="disk full"):
        floor.request("r")
    assert floor.dump() == stored
    with connection.transaction():
        connection.read("DROP TRIGGER full")
    assert floor.request("r").state == "filled"
    assert floor.fills(DAIRY) == [("o", "4", "50")]


def random_action(floor, rng, name):
    step, kw, price = rng.randrange(72, 75), rng.randint(1000, 15_000) / 1000, rng.choice([40, 50, 60])
    way, who, kind = rng.choice(["up", "down"]), rng.choice([DAIRY, MILL]), rng.random()
    if kind < 0.4:
        floor.request(name, step, kw, price + 10, rng.choice(["feed", "n", "far"]), way=way)
    elif kind < 0.8:
        floor.offer(name, range(step, step + rng.choice([1, 1, 2])), kw, price, who, way=way, unit=way)
    elif kind < 0.9:
        floor.set_points({step: rng.randint(-25, 25)}, "far")
    elif own := sorted(floor.states(who)):
        floor.cancel(who, rng.choice(own))


@pytest.mark.parametrize("seed", range(2))
def test_restarts_and_a_second_process_give_the_uninterrupted_book(open_floor, seed):
    steady, broken = open_floor("steady"), open_floor("broken")
    steady.clock.moment = at(17)
    steady.network(ring := LINES.format(12) + "back,far,feed,0.3,6\n")
    broken.network(ring)
    rng, same_rng, chance = random.Random(seed), random.Random(seed), random.Random(seed)
    held = steady.platform.books["street"].book
    for number in range(120):
        steady.clock.moment = broken.clock.moment = at(17.7 + number / 1500)
        for each, own_rng in ((steady, rng), (broken, same_rng)):
            with ExitStack() as stack:
                is_other = each is broken and chance.random() < 0.3
                here = Floor(stack.enter_context(Platform(each.platform.folder, each.clock)), ()) if is_other else each
                try:
                    random_action(here, own_rng, f"o{number}")
                except ConflictError as error:
                    assert "closed at" in str(error)
    assert steady.platform.books["street"].book is held
    assert (broken.orders(), broken.trades()) == (steady.orders(), steady.trades())
    assert len(steady.trades()) > 30 and {"standing", "expired"} < {order.state for order in steady.orders()}


def test_what_was_acknowledged_before_a_kill_keeps_its_priority(floor):
    program = """if True:
        import os, pathlib, signal, sys
        from central.market.live import OrderTerms
        from central.market.party import COMMAND_LINE
        from central.procurement.live.live_orders import submit_order
        from central.platform.platform import Platform
        from tests.support.clocks import HandClock
        first, second = map(OrderTerms.model_validate_json, sys.argv[2:])
        platform = Platform(pathlib.Path(sys.argv[1]), HandClock(first.legs[0].start.replace(hour=1)))
        submit_order(platform, COMMAND_LINE, "street", first, "mill")
        platform.audit = lambda *_: os.kill(os.getpid(), signal.SIGKILL)
        submit_order(platform, COMMAND_LINE, "street", second, "grid")
    """
    sent = (
        terms("old", [72], 4, 50, side="offer", node="far", unit="u"),
        terms("r", [72], 4, 60, side="request", node="n"),
    )
    words = [sys.executable, "-c", program, floor.platform.folder, *(each.model_dump_json() for each in sent)]
    assert subprocess.run(words, check=False).returncode == -signal.SIGKILL
    assert floor.trades() == floor.orders(GRID) == []
    floor.offer("young")
    floor.submit(GRID, sent[1])
    assert (floor.states(MILL), floor.states(DAIRY)) == ({"old": "filled"}, {"young": "standing"})


def test_a_restore_keeps_the_trades_and_drops_what_stood(floor, tmp_path, monkeypatch):
    monkeypatch.setattr("central.platform.platform.SystemClock", lambda: floor.clock)
    floor.offer("o", kw=100)
    floor.request("r", kw=45)
    backup.back_up(floor.platform, COMMAND_LINE, tmp_path / "backup.zip")
    backup.restore(tmp_path / "new", tmp_path / "backup.zip", 0)
    with Platform(tmp_path / "new") as platform:
        restored = Floor(platform, ())
        assert restored.states(DAIRY) == {"o": "dropped"}
        restored.request("more", kw=45)
        restored.offer("again", kw=100)
        assert [kw for _, kw, _ in restored.fills(GRID)] == ["45", "5"]


def test_old_orders_trades_and_set_points_are_removed(floor):
    floor.offer("o")
    floor.request("r")
    floor.square.turn(-11)
    floor.clock.moment = at(31)
    floor.square.cycle.settle()
    floor.clock.moment = at(24 * 500)
    floor.square.cycle.settle()
    retention.tidy(floor.platform)
    assert floor.orders() == floor.trades() == floor.store.live_markets.starts("street", DAY.start) == []
