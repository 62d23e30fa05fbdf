from datetime import date

import pytest

from central.formats.weather import read_weather
from central.operations.weather import put_weather
from central.platform.refusals import ForbiddenError
from central.platform.uploads import File
from central.procurement.weather import refresh, series, weather_csv
from central.weather.fetching import MAX_REPLY_BYTES
from protocol.faults import InputError
from tests.support.platforms.books import BOSS, DAY, NORTH, Books, ago

SOURCES = pytest.mark.parametrize("source", ["open-meteo", "bright-sky"])


def of_case(books, on):
    (path := books.folder / "weather.csv").write_text(weather_csv(books, books.day(on)))
    weather = read_weather(path, books.day(on), True, faults := [])
    assert faults == []
    return weather


def upload(books, rows, header="time,temperature_c,ghi_w_m2", actor=BOSS):
    return put_weather(books, actor, File("weather.csv", "\n".join([header, *rows]).encode()))


@SOURCES
@pytest.mark.parametrize("on", [DAY, date(2027, 3, 28), date(2027, 10, 31)], ids=["96", "92", "100"])
def test_a_services_hours_become_the_days_quarter_hours(fetching, source, on):
    books = fetching(source, "days_ahead = 0")
    day = books.day(on)
    assert refresh(books, day).endswith(f"{on} is covered")
    weather, starts = of_case(books, on), [day.time_of(step) for step in range(day.steps)]
    assert weather.global_horizontal_w_m2 == pytest.approx([(start.hour + 1) % 24 * 10 for start in starts])
    noon = [start.hour for start in starts].index(12)
    assert weather.temperature_c[noon : noon + 4] == pytest.approx([12.125, 12.375, 12.625, 12.875], abs=0.006)
    assert weather.wind_m_s == pytest.approx([10] * day.steps)
    assert (len(weather.daily_mean_temperatures_c), books.notices()) == (4, [])


@SOURCES
def test_nulls_are_gaps_that_erase_nothing(fetching, service, source):
    books = fetching(source)
    day = books.day(DAY)
    service.nulls = nulls = {day.time_of(48), day.time_of(52)}  # 11:00 and 12:00 UTC
    assert "4 quarter hour(s) of 2027-01-20 have no forecast" in refresh(books, day)
    assert series(books, day.time_of(47), day.time_of(49)) == ([10, None], [None, None])
    assert of_case(books, DAY).global_horizontal_w_m2[48] == pytest.approx(120)
    for service.nulls in (set(), nulls):
        refresh(books, day)
    assert series(books, day.time_of(48), day.time_of(49))[1] == [120]


@pytest.mark.parametrize(
    ("source", "replies", "cause"),
    [
        ("open-meteo", [(400, {"error": True, "reason": "Latitude must be in range"})], "400: Latitude must be"),
        ("open-meteo", [(429, {"error": True, "reason": "Daily API request limit exceeded"})], "429: Daily API"),
        ("bright-sky", [(429, b"")], "429: too many requests"),
        ("bright-sky", [(404, {"detail": "No sources match your criteria"})], "404: No sources"),
        ("bright-sky", [(422, {"detail": [{"msg": "Field required"}]})], "422: Field required"),
        ("bright-sky", [(500, b""), (502, b"<html>")], "HTTP 502"),
        ("bright-sky", [(302, b"")], "HTTP 302"),
        ("bright-sky", [(200, {"weather": []})], "no temperature"),
        ("bright-sky", [(200, {"weather": [7]})], "not as documented"),
        ("bright-sky", [(200, {"weather": [{"timestamp": "2027-01-20T10:00", "temperature": 1}]})], "not as doc"),
        ("open-meteo", [(200, {"hourly": None})], "not as documented"),
        ("open-meteo", [(200, {"hourly_units": {"temperature_2m": "°F"}})], "not in °C"),
        ("open-meteo", [(200, b"\xff<html>")], "no JSON"),
        ("open-meteo", [(200, b"[" * 100_000)], "no JSON"),
        ("open-meteo", [(200, b" " * (MAX_REPLY_BYTES + 1))], "larger than"),
    ],
)
def test_a_failed_fetch_keeps_the_last_forecast_and_says_why(fetching, service, source, replies, cause):
    books = fetching(source)
    refresh(books, books.day(ago(1)))
    before, service.scripted = weather_csv(books, books.day(DAY)), list(replies)
    detail = refresh(books, books.day(DAY))
    assert cause in detail
    assert detail.endswith("the last forecast for 2027-01-20 is used")
    assert (books.notices(), len(service.queries)) == ([detail], 1 + len(replies))
    assert weather_csv(books, books.day(DAY)) == before


def test_a_passing_error_is_tried_again(fetching, service):
    books, service.scripted = fetching("open-meteo"), [(503, b"")]
    assert refresh(books, books.day(DAY)).startswith("fetched 768 quarter hours")


def test_a_service_that_hangs_is_given_up(fetching, service):
    books, service.scripted = fetching("open-meteo", "timeout_s = 0.1\nattempts = 1"), [(None, b"")]
    assert refresh(books, books.day(DAY)).endswith("did not answer within 0.1 s; there is no forecast at all")
    assert weather_csv(books, books.day(DAY)) is None


def test_the_key_is_sent_and_never_shown(fetching, service):
    books, service.scripted = fetching("open-meteo", 'api_key = "sesame"'), [(400, {"reason": "sesame is invalid"})]
    assert "sesame" not in refresh(books, books.day(DAY)) + str(books.notices()) + repr(books.settings)
    assert service.queries[0]["apikey"] == "sesame"


def test_with_uploads_nothing_is_fetched(fetching, service):
    books = fetching("upload")
    assert refresh(books, books.day(DAY)) == "the weather comes by upload; there is no forecast at all"
    assert service.queries == []


@pytest.mark.parametrize("later", [ago(-1), date(2027, 10, 31), ago(30)])
def test_an_uncovered_day_gets_the_last_forecast_by_the_suns_time(fetching, later):
    books = fetching("upload")
    rows = [f"{DAY} {hour}:00,{hour},{500 * (hour == 12)}" for hour in range(24)]
    assert (upload(books, rows).changed, upload(books, rows).changed) == (True, False)
    assert of_case(books, DAY).temperature_c[:5] == pytest.approx([0, 0, 0, 0, 1])
    assert books.notices() == []
    sunny = of_case(books, later).global_horizontal_w_m2.round(3).nonzero()[0].tolist()
    assert [books.day(later).time_of(step).hour for step in sunny] == [11] * 4
    assert "carried forward" in books.notices()[0]


def test_an_upload_may_have_any_interval_gaps_and_no_sun(fetching):
    books = fetching("upload")
    day, times = books.day(DAY), ["0:00", "0:10", "0:20", "3:00", "3:10", "3:20"]
    taken = upload(books, [f"{DAY} {time},{3 * n}" for n, time in enumerate(times)], "time,temperature_c")
    assert series(books, day.start, day.time_of(15)) == ([1, 5, *[None] * 10, 10, 14, None], [None] * 15)
    assert len(taken.warnings) == 2
    assert not of_case(books, DAY).global_horizontal_w_m2.any()


@pytest.mark.parametrize(
    ("rows", "causes"),
    [
        ([f"{DAY} 0:00,280,0", f"{DAY} 0:00,1,-1", "1:00,1,0"], ["range", "duplicate", "negative", "not a date"]),
        ([], ["cover no quarter hour"]),
        ([f"{DAY} 0:00,1,0", f"{DAY} 1:00,1,0", "2207-01-20 2:00,1,0"], ["check the year"]),
    ],
)
def test_a_faulty_upload_lists_every_fault_and_stores_nothing(fetching, rows, causes):
    books = fetching("upload")
    with pytest.raises(InputError) as refusal:
        upload(books, rows)
    assert all(cause in fault.message for cause, fault in zip(causes, refusal.value.faults, strict=True))
    assert weather_csv(books, books.day(DAY)) is None
    with pytest.raises(ForbiddenError):
        upload(books, rows, actor=NORTH)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [('source = "open-meteo"', "needs latitude_deg"), ('base_url = "api.example"', "must be an address")],
)
def test_bad_settings_name_their_cause(tmp_path, settings, cause):
    with pytest.raises(InputError, match=cause):
        Books(tmp_path, f"[weather]\n{settings}")
