"""A form for each kind of upload, what became of the one just sent, and the earlier ones."""

from dataclasses import replace
from enum import StrEnum

from fastapi import Response

from central.market.order import BaselineMethod
from central.market.party import Role
from central.operations.assets import put_assets
from central.operations.meter_data import put_meter_data
from central.operations.parties import list_parties
from central.operations.weather import put_weather
from central.platform.refusals import RefusedError, require
from central.platform.uploads import File, Taken, list_uploads
from central.procurement.day_ahead.bidding import put_demand, put_effectivity, put_offers
from central.web.pages.page_request import PAGE_ROWS, PageRequest
from central.web.pages.refusing import status_of
from protocol.faults import MAX_FAULTS, InputError


class UploadKind(StrEnum):
    DEMAND = "demand"
    EFFECTIVITY = "effectivity"
    OFFERS = "offers"
    METER_DATA = "meter_data"
    ASSETS = "assets"
    WEATHER = "weather"


def uploads(visit: PageRequest) -> Response:
    return _page(visit, 200)


def upload(visit: PageRequest) -> Response:
    """Answers with the page itself. Reloading sends the file again, which is safe."""
    try:
        if visit.file is None:
            raise RefusedError("choose a file to upload")
        return _page(visit, 200, taken=_put(visit, visit.file))
    except InputError as error:
        return _page(visit, 422, faults=error.faults, most_faults=MAX_FAULTS)
    except RefusedError as error:
        return _page(visit, status_of(error), refusal=str(error))


def _put(visit: PageRequest, file: File) -> Taken:
    platform, actor, party = visit.platform, visit.actor, visit.text("party") or None
    match visit.choice("kind", UploadKind):
        case UploadKind.DEMAND:
            return put_demand(platform, actor, file, party)
        case UploadKind.EFFECTIVITY:
            return put_effectivity(platform, actor, file, visit.given_date(), party)
        case UploadKind.OFFERS:
            if (on := visit.given_date()) is None:
                raise RefusedError("choose the day that the offers are for")
            baseline = visit.choice("baseline", BaselineMethod) or BaselineMethod.NOMINATED
            return put_offers(platform, actor, file, on, baseline, party)
        case UploadKind.METER_DATA:
            return put_meter_data(platform, actor, file, party)
        case UploadKind.ASSETS:
            return put_assets(platform, actor, file)
        case UploadKind.WEATHER:
            return put_weather(platform, actor, file)
        case None:
            raise RefusedError("say which kind of file this is")


def _page(visit: PageRequest, status: int, **outcome: object) -> Response:
    platform, actor = visit.platform, visit.actor
    require(actor, Role.OPERATOR, Role.GRID_OPERATOR, Role.PROVIDER)
    # Without the posted fields, which must not get into the pager's addresses.
    plain = replace(visit, fields={"after": visit.text("after")})
    earlier = list_uploads(platform, actor, plain.number("after"), PAGE_ROWS + 1)
    open_day = platform.today().shifted(1)
    if platform.clock.now() >= platform.gate_time(open_day):
        open_day = open_day.shifted(1)
    return visit.show(
        "uploads.html",
        status,
        earlier=plain.paged(earlier, lambda each: each.id),
        parties=list_parties(platform, actor) if actor.role is Role.OPERATOR else [],
        open_day=open_day.date,
        gate=platform.gate_time(open_day),
        baselines=[each for each in BaselineMethod if each is not BaselineMethod.IRRADIANCE],
        **outcome,
    )
