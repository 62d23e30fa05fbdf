"""The weather stage, and the weather as the case and the gateways get it."""

from datetime import datetime, timedelta

from central.formats.weather import weather_text
from central.notices import events
from central.platform.platform import Platform
from central.weather.fetching import WeatherError
from central.weather.services import fetch
from central.weather.steps import WeatherStep, carried
from protocol.day import STEP, DeliveryDay, step_start

_EARLIER_DAYS = 3
_CARRIED_FROM = timedelta(days=7)


def refresh(platform: Platform, day: DeliveryDay) -> str:
    """Fetches the days around `day`, and says how it stands. A failed fetch is a notice, and no error."""
    settings = platform.settings.weather
    failed, detail = False, "the weather comes by upload"
    if settings.source != "upload":
        try:
            steps = fetch(settings, day.shifted(-settings.past_days).start, day.shifted(settings.days_ahead).end)
        except WeatherError as error:
            failed, detail = True, f"the fetch from {settings.source} failed: {error}"
        else:
            platform.store.weather.put(steps)
            detail = f"fetched {len(steps)} quarter hours from {settings.source}"
    if platform.store.weather.nearest(day.end) is None:
        lack: str | None = "there is no forecast at all"
    else:
        lack = _lack(platform, day)
    detail += f"; {lack or (f'the last forecast for {day.date} is used' if failed else f'{day.date} is covered')}"
    # An upload may still come before the gate, and `weather_csv` speaks up if it does not.
    if failed or (lack and settings.source != "upload"):
        platform.notify(None, day.date, events.Diagnosis(detail))
    return detail


def weather_csv(platform: Platform, day: DeliveryDay) -> str | None:
    """The case's weather.csv, with those of the three days before it that are wholly known."""
    weather = platform.store.weather
    if (nearest := weather.nearest(day.end)) is None:
        return None
    known = weather.between(nearest - _CARRIED_FROM, nearest + _CARRIED_FROM)
    temperatures_c, sun_w_m2, wind_m_s = (
        {step.start: value for step in known if (value := getattr(step, name)) is not None}
        for name in WeatherStep._fields[1:]
    )
    first = day
    for earlier in map(day.shifted, range(-1, -_EARLIER_DAYS - 1, -1)):
        if any(earlier.time_of(step) not in temperatures_c for step in range(earlier.steps)):
            break
        first = earlier
    if lack := _lack(platform, day):
        platform.notify(None, day.date, events.Diagnosis(lack))
    starts = _starts(first.start, day.end)
    columns = (carried(values, starts) for values in (temperatures_c, sun_w_m2, wind_m_s))
    steps = (
        WeatherStep(start, temperatures_c[nearest] if temperature_c is None else temperature_c, sun or 0.0, wind)
        for start, temperature_c, sun, wind in zip(starts, *columns, strict=True)
    )
    return weather_text(steps, day.timezone)


def series(platform: Platform, start: datetime, end: datetime) -> tuple[list[float | None], list[float | None]]:
    """Temperature in °C and irradiance in W/m² by quarter hour. Nothing is carried forward: a gap is `None`."""
    start = step_start(start)
    known = {step.start: step for step in platform.store.weather.between(start, end)}
    steps = [known.get(each) or WeatherStep(each, None, None, None) for each in _starts(start, end)]
    return [step.temperature_c for step in steps], [step.ghi_w_m2 for step in steps]


def _lack(platform: Platform, day: DeliveryDay) -> str | None:
    temperatures, suns = (values.count(None) for values in series(platform, day.start, day.end))
    if temperatures:
        return f"{temperatures} quarter hour(s) of {day.date} have no forecast, so the last one is carried forward"
    if suns:
        return f"{suns} quarter hour(s) of {day.date} have no irradiance, so the last is carried forward, or else 0"
    return None


def _starts(start: datetime, end: datetime) -> list[datetime]:
    return [start + step * STEP for step in range(-((start - end) // STEP))]
