"""Routes for gateways, their enrolment, and the centre's key."""

from dataclasses import dataclass
from operator import attrgetter
from typing import Annotated

from fastapi import Depends, Request
from fastapi.security import HTTPBearer

from central.operations import gateways
from central.operations.gateways import Enrolment, FleetSummary, GatewayView, Invitation
from central.platform.refusals import ForbiddenError
from central.web.api.routing import Actor, Form, Here, Name, Text, new_router
from central.web.http.guard import bearer, unauthorised
from central.web.http.paging import Page, Paged

router = new_router("gateways")

_CODE = HTTPBearer(scheme_name="code", description="A gateway's one-time code.", auto_error=False)


class GatewayKey(Form):
    public_key: Text


@dataclass(frozen=True)
class CentreKey:
    public_key: str


@router.get("/fleet")
def get_fleet(platform: Here, actor: Actor) -> FleetSummary:
    return gateways.fleet_summary(platform, actor)


@router.get("/gateways")
def list_gateways(platform: Here, actor: Actor, window: Paged) -> Page[GatewayView]:
    return window.page(gateways.list_gateways(platform, actor, window.start(str, ""), window.most), attrgetter("name"))


@router.get("/gateways/{gateway}")
def get_gateway(platform: Here, actor: Actor, gateway: Name) -> GatewayView:
    return gateways.get_gateway(platform, actor, gateway)


@router.post("/gateways/{gateway}/invitation", status_code=201)
def invite_gateway(platform: Here, actor: Actor, gateway: Name) -> Invitation:
    """A one-time code, shown this once. It replaces any earlier one; an enrolled gateway gets a new key with it."""
    return gateways.invite(platform, actor, gateway)


@router.put("/gateways/{gateway}/key")
def put_gateway_key(platform: Here, actor: Actor, gateway: Name, key: GatewayKey) -> Enrolment:
    """Enrols a gateway that is configured by hand."""
    return gateways.register_key(platform, actor, gateway, key.public_key)


@router.delete("/gateways/{gateway}")
def revoke_gateway(platform: Here, actor: Actor, gateway: Name) -> GatewayView:
    """Cancels its calls, and refuses its messages from now on."""
    return gateways.revoke(platform, actor, gateway)


@router.post("/centre-key/rotation")
def rotate_centre_key(platform: Here, actor: Actor) -> CentreKey:
    """The gateways follow by themselves."""
    return CentreKey(gateways.rotate_centre_key(platform, actor))


@router.post("/enrolment")
def enrol(request: Request, platform: Here, key: GatewayKey, _: Annotated[object, Depends(_CODE)]) -> Enrolment:
    """The bearer token is the gateway's one-time code."""
    try:
        return gateways.enrol(platform, bearer(request.headers), key.public_key)
    except ForbiddenError as error:
        raise unauthorised(str(error)) from None
