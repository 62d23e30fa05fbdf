"""What became of a delivery day, as far as each party may know."""

from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, datetime

from central.market.order import Order, Relief
from central.market.party import Party, Role
from central.operations import reliefs
from central.platform.platform import Platform
from central.platform.refusals import NotFoundError, own_name, require
from central.store.markets.days import StageRecord
from central.store.markets.orders import Key


@dataclass(frozen=True)
class DayView:
    """Only the operator gets a stage's detail and inputs, and the rounds of replacement."""

    day: date
    steps: int
    gate: datetime
    is_open: bool
    stages: list[StageRecord]


def parse_day(text: object) -> date:
    """Raises `ValueError`, also for a year so far off that the days beside it cannot be computed."""
    with suppress(ValueError):
        if 2000 <= (day := date.fromisoformat(str(text))).year < 2999:
            return day
    raise ValueError(f"{str(text)!r:.40} is no day of the years 2000 to 2998; write it like 2026-03-27")


def get_day(platform: Platform, actor: Party, on: date) -> DayView:
    if not 2000 <= on.year < 2999:
        raise NotFoundError(f"there is no market for {on}")
    day, stages = platform.day(on), platform.store.days.stages(on)
    shown = list(stages.values())
    if actor.role is not Role.OPERATOR:
        shown = [replace(each, detail="", inputs={}) for each in shown if not each.stage.startswith("replacement")]
    gate = platform.gate_time(day)
    return DayView(on, day.steps, gate, "gate" not in stages and platform.clock.now() < gate, shown)


def list_days(platform: Platform, actor: Party, before: date | None = None, most: int = 100) -> list[DayView]:
    """Newest first."""
    return [get_day(platform, actor, day) for day in platform.store.days.known(before, most)]


def list_orders(
    platform: Platform, actor: Party, day: date, seller: str | None = None, after: Key = ("", 0, 0), most: int = -1
) -> list[Order]:
    """A seller does not learn who bought. A grid operator sees no orders, since they show the bids."""
    require(actor, Role.OPERATOR, Role.PROVIDER, Role.OWNER)
    orders = platform.store.orders.of_day(day, party=own_name(actor), seller=seller, after=after, most=most)
    return orders if actor.role is Role.OPERATOR else [replace(order, buyers={}) for order in orders]


def list_reliefs(platform: Platform, actor: Party, day: date) -> list[Relief]:
    """Each day-ahead or marketplace problem against what any market has ordered, and what stays unmet."""
    require(actor, Role.OPERATOR, Role.GRID_OPERATOR)
    found = reliefs.of_day(platform, platform.day(day), own_name(actor))
    return found if actor.role is Role.OPERATOR else [replace(each, effects={}) for each in found]


def export_day(platform: Platform, actor: Party, day: date) -> dict[str, str]:
    """The case folder as frozen at the gate, with the day-ahead result in `result/` and later ones in `round-N/`."""
    require(actor, Role.OPERATOR)
    days = platform.store.days
    if not (files := days.files(day, "case")):
        raise NotFoundError(f"{day} has no case: its gate has not closed, or there was no demand")
    number = 0
    while found := days.files(day, f"round-{number}"):
        files |= {f"{f'round-{number}' if number else 'result'}/{name}": text for name, text in found.items()}
        number += 1
    return files
