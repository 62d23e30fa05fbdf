"""A date and time as people and spreadsheets write it."""

import re
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

_YEAR_FIRST = re.compile(r"(\d{4})([-/.])(\d\d?)\2(\d\d?)|(\d{4})(\d\d)(\d\d)(?!\d)", re.ASCII)
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)(?![\d:])", re.ASCII)
_TIME = re.compile(
    r"(?:(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?|(?P<packed>\d{4}(?:\d\d)?))"
    r" ?(?P<half>[AP]M)?(?:UHR|H)? ?(?P<utc>Z|UTC|GMT)? ?(?P<offset>[+-] ?\d\d(?::?[0-5]\d)?)?",
    re.ASCII,
)
_RANGE = re.compile(
    r"(?P<start>(?:.*[ ,])?\d\d?:\d\d(?P<seconds>:00)?) ?(?:[-\u2013\u2212]|bis) ?"
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?(seconds):\d\d)(?: ?(?:uhr|h))?",
    re.ASCII | re.IGNORECASE,
)
# Those in use. Any other is more likely the end of a range, as in 0800-0815.
_WESTERN_OFFSET = re.compile(r"-(0\d|1[0-2])(:?00)?|-0[239]:?30")
_SERIAL = re.compile(r"0?[.,]\d+|[2-7]\d{4}([.,]\d+)?", re.ASCII)
_LONGEST = 60
_MINUTE = timedelta(minutes=1)
_AROUND_A_CHANGE = (timedelta(), 75 * _MINUTE)


class NoSuchTimeError(ValueError):
    """The clocks skip it."""


class UnclearTimeError(ValueError):
    """It may well be a time, but could mean more than one."""


def is_time_of_day(text: str) -> bool:
    return ":" in text[:3]


def parse_moments(text: str, timezone: str, day: date | None = None) -> tuple[datetime, ...]:
    """The moment in UTC; two, in order, for a time without offset in the hour that repeats. Raises `ValueError`.

    A time without a date is on `day`. A quarter hour like `8:00-8:15` stands for its start.
    """
    moment = parse_as_written(without_end(text, timezone, day), day)
    if moment.tzinfo is not None:
        return (moment.astimezone(UTC),)
    first, second = (moment.replace(tzinfo=ZoneInfo(timezone), fold=fold).astimezone(UTC) for fold in (0, 1))
    if first > second:
        raise NoSuchTimeError(f"{text} does not exist in {timezone}, where the clocks go forward")
    return (first,) if first == second else (first, second)


def without_end(text: str, timezone: str, day: date | None = None) -> str:
    """The start of a range, or else the text. A range's end looks like an offset west of Greenwich."""
    if len(text) >= _LONGEST or not (found := _RANGE.fullmatch(text.strip())):
        return text
    start = parse_as_written(found["start"], day)
    end = timedelta(hours=int(found["hour"]), minutes=int(found["minute"]))
    if end and -end in (start.replace(tzinfo=ZoneInfo(timezone), fold=fold).utcoffset() for fold in (0, 1)):
        return text
    minutes = (end // _MINUTE - start.hour * 60 - start.minute) % (24 * 60)
    # Some end a minute early. At a clock change, some write the end by the new clock.
    is_changing = len({(start + gap).replace(tzinfo=ZoneInfo(timezone)).utcoffset() for gap in _AROUND_A_CHANGE}) > 1
    if minutes in (14, 15) or (is_changing and minutes in (75, 24 * 60 - 45)):
        return found["start"]
    fix = "give a row for each quarter hour, or for an offset write it like 2026-03-27T06:15-05:00"
    raise UnclearTimeError(f"{text} looks like a range, but is not one quarter hour; {fix}")


def parse_as_written(text: str, day: date | None = None) -> datetime:
    """With an offset only if the text has one. Raises `ValueError`."""
    plain = " ".join(text.replace("\u2212", "-").upper().split()) if len(text) < _LONGEST else ""
    if _SERIAL.fullmatch(plain):
        raise UnclearTimeError(f"{text} is a plain number; format the column as a time, or write it like 6:15")
    moment = None
    try:
        on, rest = (day, plain) if day and is_time_of_day(plain) else _split_date(plain)
        if 1970 < on.year < 3000:
            moment = _at(on, rest)
    except UnclearTimeError:
        raise
    except ValueError:
        pass
    if moment is None:
        raise ValueError(f"{text!r:.40} is not a date and time; write it like 2026-03-27 06:15+01:00")
    return moment


def _split_date(text: str) -> tuple[date, str]:
    if found := _YEAR_FIRST.match(text):
        on = date(*(int(part) for part in found.groups() if part and part.isdigit()))
    elif found := _YEAR_LAST.match(text):
        on = _day_or_month_first(found)
    else:
        raise ValueError
    rest = text[found.end() :]
    if rest[:1].isdigit():
        raise ValueError
    return on, rest.lstrip(" ,T_")


def _day_or_month_first(found: re.Match[str]) -> date:
    first, second, year = int(found[1]), int(found[3]), int(("20" + found[4])[-4:])
    if found[2] == ".":
        return date(year, second, first)
    if len(found[4]) == 2:
        raise UnclearTimeError(f"{found[0]} does not show which part is the year; write it like 2026-03-27")
    meant = set()
    for month, day in ((first, second), (second, first)):
        with suppress(ValueError):
            meant.add(date(year, month, day))
    if len(meant) > 1:
        either = " or ".join(map(str, sorted(meant)))
        raise UnclearTimeError(f"{found[0]} could have the day or the month first; write {either}")
    if not meant:
        raise ValueError
    return meant.pop()


def _at(on: date, clock: str) -> datetime:
    if not (found := _TIME.fullmatch(clock or "0:00")):
        raise ValueError
    hour, minute, second = int(found["hour"] or 0), found["minute"], found["second"]
    if packed := found["packed"]:
        hour, minute, second = int(packed[:2]), packed[2:4], packed[4:]
    if found["half"]:
        if not 1 <= hour <= 12:
            raise ValueError
        hour = hour % 12 + 12 * (found["half"] == "PM")
    offset = (found["offset"] or "").replace(" ", "") or ("Z" if found["utc"] else "")
    if offset.startswith("-") and not _WESTERN_OFFSET.fullmatch(offset):
        raise ValueError
    moment = datetime.fromisoformat(f"{on} {0 if hour == 24 else hour:02}:{minute}:{second or '00'}{offset}")
    if hour == 24 and (moment.minute or moment.second):
        raise ValueError
    return moment + timedelta(days=hour == 24)
