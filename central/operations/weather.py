"""The operator's own weather."""

from central.formats.weather import read_weather_steps
from central.market.party import Party, Role
from central.platform.platform import Platform
from central.platform.refusals import require
from central.platform.uploads import File, Taken, reading, recorded
from protocol.day import STEP


def put_weather(platform: Platform, actor: Party, file: File) -> Taken:
    """weather.csv with a date in each row. It replaces what was known of its quarter hours, whatever the source."""
    require(actor, Role.OPERATOR)
    with reading(file) as (path, faults):
        steps = read_weather_steps(path, platform.timezone, faults)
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
