from datetime import date

import pytest

from central.operations.meter_data import list_meter_data, put_meter_data
from central.platform.refusals import ForbiddenError
from central.platform.uploads import File, list_uploads
from protocol.faults import InputError
from tests.support.platforms.books import ALDER, BOSS, DAIRY, DAY, MILL, NORTH


def put(books, text, actor=DAIRY, party=None):
    return put_meter_data(books, actor, File("meter.csv", text.encode()), party)


@pytest.mark.parametrize(
    ("columns", "cells", "power_kw"),
    [
        ("power_kw", "-2,5", -2.5),
        ("Energy, kWh", "0,5", 2),
        ("consumption_kw", "3", -3),
        ("consumption_kwh", "3", -12),
        ("feed_in_kwh;consumption_kwh", "1;0,25", 3),
    ],
)
def test_the_column_gives_unit_and_sign(books, columns, cells, power_kw):
    put(books, f"Offer;Time;{columns}\ntank;20.01.2027 6:15;{cells}\n")
    (value,) = list_meter_data(books, DAIRY, DAY)
    assert (value.seller, value.start, value.power_kw) == ("dairy/tank", books.day(DAY).time_of(25), power_kw)


def test_every_fault_is_listed_and_nothing_stored(books):
    rows = ["06:00,1", "06:00,1", "06:10,1", "06:30,-1", "06:45,much", "07:00,1e8"]
    text = "offer,time,consumption_kw\n" + "".join(f"tank,{DAY} {row}\n" for row in rows)
    with pytest.raises(InputError) as refusal:
        put(books, text + f",{DAY} 08:00,1\ntank,2027-01-21 06:00,1\ntank,6:00,1\ntank,{DAY},1\n")
    causes = ["duplicate", "quarter hour", "negative", "not a number", "range", "empty", "not ended", "date", "of day"]
    assert [fault.line for fault in refusal.value.faults] == list(range(3, 12))
    assert all(cause in fault.message for cause, fault in zip(causes, refusal.value.faults, strict=True))
    assert list_meter_data(books, BOSS, DAY) == list_uploads(books, BOSS) == []


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"offer,time\ntank,{DAY} 06:00", "no column holds the values"),
        (f"offer,time,power\ntank,{DAY} 06:00,1", "could be kW or kWh"),
        (f"time,power_kw\n{DAY} 06:00,1", "no offer 'meter'; add it, or name the file after the offer"),
        (f"offer,time,power_kw,energy_kwh\ntank,{DAY} 06:00,4,1", "do not go together"),
        ("offer,time,power_kw\n", "0 rows"),
        ("offer,time,power_kw\ntank,2026-10-25 02:15,1", "repeats this time"),
        ("offer,time,power_kw\ntank,2026-03-29 02:15,1", "does not exist"),
    ],
)
def test_an_unclear_file_is_refused(books, text, cause):
    with pytest.raises(InputError, match=cause):
        put(books, text)


def test_the_repeated_hour_is_read_in_order(books):
    put(books, "offer,time,power_kw\ntank,2026-10-25 02:15,1\ntank,2026-10-25 02:15,2\n")
    day = books.day(date(2026, 10, 25))
    assert [(day.step_of(v.start), v.power_kw) for v in list_meter_data(books, DAIRY, day.date)] == [(9, 1), (13, 2)]


def test_a_repeat_leaves_no_trace_and_doubtful_rows_get_warnings(books):
    text = f"offer,time,power_kw\ntank,{DAY} 06:00,1\ntank,{DAY} 07:00,\ntank,{DAY} 08:00,1\n"
    first, second = put(books, text), put(books, text)
    assert (first.changed, second.changed, len(list_uploads(books, DAIRY))) == (True, False, 1)
    assert all(cause in text for cause, text in zip(["no offer", "empty", "full hours"], first.warnings, strict=True))
    assert len(list_meter_data(books, DAIRY, DAY)) == 2


def test_only_the_provider_and_the_operator_reach_the_data(books):
    books.upload("dairy/tank", {0: 1, 1: 2, 2: 3})
    books.upload("mill/wheel", {0: 9})
    first = list_meter_data(books, DAIRY, DAY, most=2)
    assert [value.power_kw for value in first + list_meter_data(books, DAIRY, DAY, after=first[-1].key)] == [1, 2, 3]
    assert list_meter_data(books, MILL, DAY, "dairy/tank") == []
    for actor in (NORTH, ALDER):
        with pytest.raises(ForbiddenError):
            list_meter_data(books, actor, DAY)
    with pytest.raises(ForbiddenError):
        put(books, f"offer,time,power_kw\ntank,{DAY} 06:00,1", MILL, "dairy")
