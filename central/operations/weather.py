"""The operator's own weather."""

from collections.abc import Sequence

from central.formats.weather import read_weather_steps, weather_steps_of, weather_table
from central.market.party import Party, Role
from central.platform.platform import Platform
from central.platform.refusals import require
from central.platform.uploads import File, Taken, checking, reading, recorded
from central.weather.steps import WeatherStep
from protocol.day import STEP


def put_weather(platform: Platform, actor: Party, file: File) -> Taken:
    """weather.csv with a date in each row."""
    require(actor, Role.OPERATOR)
    with reading(file) as (path, faults):
        steps = read_weather_steps(path, platform.timezone, faults)
    return submit_weather(platform, actor, steps, file)


def submit_weather(platform: Platform, actor: Party, steps: Sequence[WeatherStep], file: File | None = None) -> Taken:
    """It replaces what was known of its quarter hours, whatever the source."""
    require(actor, Role.OPERATOR)
    with checking(table := weather_table(steps)) as faults:
        steps = weather_steps_of(table, platform.timezone, faults)
    first, end = steps[0].start, steps[-1].start + STEP
    warnings = []
    if gaps := (end - first) // STEP - len(steps):
        warnings.append(f"{gaps} quarter hour(s) between the first row and the last are not covered")
    if sunless := sum(step.ghi_w_m2 is None for step in steps):
        warnings.append(f"{sunless} quarter hour(s) have no ghi_w_m2, which PV needs")
    period = " to ".join(platform.local(moment).isoformat(" ", "minutes") for moment in (first, end))
    with platform.store.transaction():
        changed = platform.store.weather.put(steps)
        taken = Taken(f"{len(steps)} quarter hour(s) from {period}", bool(changed), None, tuple(warnings))
        return recorded(platform, actor, actor.name, "weather", file, taken)
