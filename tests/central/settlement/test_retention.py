from datetime import date

import pytest

from central.cycle.retention import tidy
from central.operations.meter_data import list_daily_energy
from central.operations.money import list_lines, statement_csv
from central.orders.settling import correct
from central.platform.refusals import NotFoundError
from central.store.pruning import DailyEnergy
from central.weather.steps import WeatherStep
from protocol.messages import AssetBaseline, Call, Schedule
from tests.support.platforms.books import ALDER, BIRCH, BOSS, DAIRY, DAY, MILL, MONTH, ago

SHORTEST = "[settlement.x_of_y]\nlook_back_days = 2\n[retention]\n" + "".join(
    f"{name}_days = 2\n" for name in ("readings", "baselines", "calls", "weather", "notices", "day_files", "lines")
)


def test_old_quarter_hours_become_daily_sums_once(books, monkeypatch):
    monkeypatch.setattr("central.store.pruning._ROWS_AT_ONCE", 30)
    long_day = date(2026, 10, 25)
    books.asset("hp")
    books.report("hp", dict.fromkeys(range(100), -2) | {0: 4, 1: None}, long_day)
    books.upload("dairy/tank", {0: 8}, long_day)
    books.go_to(date(2027, 1, 24))
    books.report("hp", -1, kept := ago(90, date(2027, 1, 24)))
    tidy(books)
    books.report("hp", -2, long_day)
    assert tidy(books) == "removed 100 readings"
    assert list_daily_energy(books, ALDER, "hp", long_day, kept) == [DailyEnergy(long_day, 99, 1, 49, -2, 4)]
    assert list_daily_energy(books, DAIRY, "dairy/tank", long_day, kept) == [DailyEnergy(long_day, 1, 2, 0, 8, 8)]
    assert len(books.store.metering.readings(books.day(long_day).start, books.now)) == 96
    for actor, seller in ((BIRCH, "hp"), (MILL, "dairy/tank")):
        with pytest.raises(NotFoundError):
            list_daily_energy(books, actor, seller, long_day, kept)


def test_what_settlement_needs_outlasts_the_settings_and_statements_outlast_all(open_books):
    books = open_books(SHORTEST)
    store, day = books.store, books.day(DAY)
    books.asset("hp", "meter_before")
    books.order("hp", [0, 1])
    books.report("hp", -4, ago(1))
    books.report("hp", {0: 0})
    store.days.put_files(DAY, "case", {"demand.json": "{}"})
    store.submissions.put_effectivity(None, "north", [{"node": "street"}])
    store.metering.put_baselines([AssetBaseline(asset="hp", power_w=[1])], day.start, day.start)
    store.weather.put([WeatherStep(books.day(each).start, 1, 1, 1) for each in (ago(30), DAY)])
    call = Call(id="1", asset="hp", action="cap_consumption", start=day.start, limits_w=[0])
    store.schedules.replace(
        Schedule(gateway="gateway", issued_at=day.start, expires_at=day.end, version=1, calls=[call])
    )

    books.go_to(ago(-30))
    assert tidy(books) == "removed 1 baselines, 1 weather"
    assert [line.net_eur for line in books.settled()] == [1, 0]
    books.go_to(ago(-60))
    correct(books)
    tidy(books)
    books.report("hp", {1: 0})
    assert correct(books) == 1

    books.go_to(ago(-70))
    correct(books)
    statement, trail = statement_csv(books, ALDER, "alder", MONTH), store.parties.audit_trail(None, -1)
    assert tidy(books) == "removed 98 readings, 1 calls, 2 notices, 1 day_files, 2 orders, 3 lines, 1 performances"
    assert tidy(books) == "nothing was old enough to remove"
    assert books.settled() == list_lines(books, BOSS, MONTH) == []
    assert statement_csv(books, ALDER, "alder", MONTH) == statement
    assert store.parties.audit_trail(None, -1)[1:] == trail
    assert store.submissions.effectivities(None) == {"north": [{"node": "street"}]}
    assert store.weather.nearest(books.now) == day.start
