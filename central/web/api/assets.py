"""Routes for contracted assets."""

from datetime import timedelta
from operator import attrgetter
from typing import Annotated

from fastapi import Query
from pydantic import Field

from central.market.order import AssetState
from central.operations import assets
from central.operations.assets import AssetView
from central.platform.refusals import NotFoundError
from central.platform.uploads import File, Taken
from central.web.api.routing import Actor, Form, Here, Moment, Name, new_router
from central.web.http.files import upload_route, uploaded
from central.web.http.paging import Page, Paged
from protocol.messages import FieldTest, Reading

router = new_router("assets")


class NewState(Form):
    state: AssetState
    waive: bool = Field(default=False, description="Go on without a passed field test.")


class OptOut(Form):
    hours: float | None = Field(default=None, description="Without it, until further notice.")


@upload_route(router, "/assets")
def put_assets(platform: Here, actor: Actor, file: Annotated[File, uploaded("assets.csv")]) -> Taken:
    """assets.csv with the columns `owner` and `baseline`. Adds or updates its assets; others stay."""
    return assets.put_assets(platform, actor, file)


@router.get("/assets")
def list_assets(platform: Here, actor: Actor, window: Paged, state: AssetState | None = None) -> Page[AssetView]:
    found = assets.list_assets(platform, actor, state, window.start(str, ""), window.most)
    return window.page(found, attrgetter("contract.asset.name"))


@router.get("/assets/{asset}")
def get_asset(platform: Here, actor: Actor, asset: Name) -> AssetView:
    return assets.get_asset(platform, actor, asset)


@router.put("/assets/{asset}/state")
def set_state(platform: Here, actor: Actor, asset: Name, new: NewState) -> AssetView:
    assets.set_state(platform, actor, asset, new.state, waive=new.waive)
    return assets.get_asset(platform, actor, asset)


@router.put("/assets/{asset}/opt-out")
def opt_out(platform: Here, actor: Actor, asset: Name, terms: OptOut | None = None) -> AssetView:
    """Cancels the asset's calls at once, and offers it no more for that long."""
    assets.opt_out(platform, actor, asset, terms.hours if terms else None)
    return assets.get_asset(platform, actor, asset)


@router.delete("/assets/{asset}/opt-out")
def opt_in(platform: Here, actor: Actor, asset: Name) -> AssetView:
    """Calls that the opt-out cancelled stay cancelled."""
    assets.opt_in(platform, actor, asset)
    return assets.get_asset(platform, actor, asset)


@router.get("/assets/{asset}/readings")
def list_readings(
    platform: Here,
    actor: Actor,
    asset: Name,
    window: Paged,
    start: Annotated[Moment | None, Query(description="By default the start of today.")] = None,
    end: Annotated[Moment | None, Query(description="By default the end of the start's day.")] = None,
) -> Page[Reading]:
    start = start or platform.today().start
    end = end or platform.day(platform.local(start).date()).end
    after = window.start(Moment, start - timedelta.resolution)
    found = [each for each in assets.list_readings(platform, actor, asset, start, end) if each.start > after]
    return window.page(found, attrgetter("start"))


@router.get("/assets/{asset}/field-test")
def get_field_test(platform: Here, actor: Actor, asset: Name) -> FieldTest:
    """The latest that its gateway sent."""
    if (test := assets.get_asset(platform, actor, asset).field_test) is None:
        raise NotFoundError(f"{asset!r} has had no field test")
    return test
