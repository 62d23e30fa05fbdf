"""Times, amounts and codes as the pages write them."""

from collections.abc import Callable
from datetime import UTC, date, datetime
from decimal import Decimal

from protocol.day import DeliveryDay

_WORDS = {"pv": "PV", "x_of_y": "X of Y"}


def time_of_day(local: datetime) -> str:
    """The hour that the clock change repeats carries its zone, as in `02:15 CEST`."""
    is_repeated = local.replace(fold=0).utcoffset() != local.replace(fold=1).utcoffset()
    return f"{local:%H:%M %Z}" if is_repeated else f"{local:%H:%M}"


def moment(at: datetime, now: datetime) -> str:
    """In the time zone of `now`, and with as much of the date as differs from it."""
    local = at.astimezone(now.tzinfo or UTC)
    near = {-1: "yesterday", 0: "today", 1: "tomorrow"}.get((local.date() - now.date()).days)
    year = f" {local.year}" if local.year != now.year else ""
    return f"{near or f'{local.day} {local:%b}{year}'} {time_of_day(local)}"


def span(steps: range, day: DeliveryDay) -> str:
    end = "24:00" if steps.stop == day.steps else time_of_day(day.local_time_of(steps.stop))
    return f"{time_of_day(day.local_time_of(steps.start))}\N{EN DASH}{end}"


def long_date(on: date) -> str:
    return f"{on:%A} {on.day} {on:%B %Y}"


def long_month(month: str) -> str:
    return f"{date.fromisoformat(f'{month}-01'):%B %Y}"


def amount(value: float | Decimal | None, unit: str = "", places: int = 1) -> str:
    """What is unknown is a dash, never 0."""
    return "\N{EN DASH}" if value is None else f"{value:z,.{places}f}\N{NO-BREAK SPACE}{unit}".strip()


def kilowatts(power_w: int | None) -> str:
    return amount(None if power_w is None else power_w / 1000, "kW", 2)


def words(code: str) -> str:
    return _WORDS.get(code, code.replace("_", " "))


def sentence(text: str) -> str:
    return f"{text[:1].upper()}{text[1:]}{'' if text.endswith(('.', '?')) else '.'}"


FILTERS: dict[str, Callable[..., str]] = {
    each.__name__: each
    for each in (time_of_day, moment, span, long_date, long_month, amount, kilowatts, words, sentence)
}
