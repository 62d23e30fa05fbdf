"""Routes for meter data and weather."""

from operator import attrgetter
from typing import Annotated

from fastapi import Query

from central.market.party import Role
from central.operations import meter_data, weather
from central.platform.uploads import File, Taken
from central.store.metering.meter_data import MeterValue
from central.store.pruning import DailyEnergy
from central.web.api.routing import Actor, Day, ForParty, Here, Moment, Seller, new_router
from central.web.http.files import upload_route, uploaded
from central.web.http.paging import Page, Paged

router = new_router("metering")


@upload_route(router, "/meter-data")
def put_meter_data(
    platform: Here,
    actor: Actor,
    file: Annotated[File, uploaded("meter-data.csv", Role.PROVIDER)],
    party: ForParty = None,
) -> Taken:
    """Each value replaces an earlier one. On a settled day that leads to a correction."""
    return meter_data.put_meter_data(platform, actor, file, party)


@router.get("/days/{day}/meter-data")
def list_meter_data(platform: Here, actor: Actor, day: Day, window: Paged, seller: Seller = None) -> Page[MeterValue]:
    after = window.start(tuple[str, Moment], None)
    return window.page(meter_data.list_meter_data(platform, actor, day, seller, after, window.most), attrgetter("key"))


@router.get("/daily-energy")
def list_daily_energy(
    platform: Here,
    actor: Actor,
    seller: Annotated[str, Query(description="An asset, or PROVIDER/OFFER.")],
    first: Day,
    last: Day,
    window: Paged,
) -> Page[DailyEnergy]:
    """The days whose quarter hours have been rolled up."""
    after, found = window.start(Day, None), meter_data.list_daily_energy(platform, actor, seller, first, last)
    return window.page([each for each in found if after is None or each.day > after], attrgetter("day"))


@upload_route(router, "/weather")
def put_weather(platform: Here, actor: Actor, file: Annotated[File, uploaded("weather.csv")]) -> Taken:
    """weather.csv with a date in each row. It replaces what was known of its quarter hours."""
    return weather.put_weather(platform, actor, file)
