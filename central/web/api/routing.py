"""What all routes share: who asks, names and days in a URL, and JSON bodies."""

import re
from collections.abc import Callable, Coroutine
from datetime import date
from itertools import accumulate
from typing import Annotated, Any
from urllib.parse import unquote

from fastapi import APIRouter, Depends, Path, Query, Request, Response
from fastapi.routing import APIRoute
from fastapi.security import HTTPBearer
from pydantic import AfterValidator, AwareDatetime, BaseModel, BeforeValidator, ConfigDict, Field
from starlette.datastructures import MutableHeaders
from starlette.exceptions import HTTPException

from central.market.party import Party
from central.operations.results import parse_day
from central.platform.platform import Platform
from central.web.http.bodies import KIB

_STRING = re.compile(rb'"[^"\\]*+(?:\\.?[^"\\]*+)*+"?', re.DOTALL)
_BRACKETS_AS_STEPS = bytes.maketrans(b"[{]}", b"\x01\x01\xff\xff")
_NO_BRACKETS = bytes(set(range(256)) - set(b"[{]}"))


async def _platform(request: Request) -> Platform:
    platform: Platform = request.app.state.platform
    return platform


async def _actor(
    request: Request, _: Annotated[object, Depends(HTTPBearer(scheme_name="token", auto_error=False))]
) -> Party:
    """The guard has checked the token; `HTTPBearer` only puts it into the schema."""
    actor: Party = request.state.actor
    return actor


Here = Annotated[Platform, Depends(_platform)]
Actor = Annotated[Party, Depends(_actor)]
Day = Annotated[date, BeforeValidator(parse_day)]
Moment = Annotated[AwareDatetime, AfterValidator(lambda moment: parse_day(moment.date()) and moment)]
Seller = Annotated[str | None, Query(description="Only this asset, or this PROVIDER/OFFER.")]
Name = Annotated[str, Path(description="Percent-encoded, so a slash is %2F."), AfterValidator(unquote)]
ForParty = Annotated[str | None, Query(description="For the operator: the party on whose behalf it acts.")]
# With a length to check, pydantic also refuses a lone surrogate.
Text = Annotated[str, Field(max_length=1000)]


class Form(BaseModel):
    """The base of a JSON body."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


def new_router(tag: str) -> APIRouter:
    return APIRouter(prefix="/api/v1", tags=[tag], route_class=_Route)


def check_nesting(content: bytes, most: int) -> None:
    steps = memoryview(_STRING.sub(b"", content).translate(_BRACKETS_AS_STEPS, _NO_BRACKETS)).cast("b")
    if any(map(most.__lt__, accumulate(steps))):
        raise HTTPException(422, f"the JSON is nested more deeply than the limit of {most} levels")


class _Route(APIRoute):
    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def handle_json(request: Request) -> Response:
            # `curl -d` calls it a form. No cookie counts here, so taking it opens no way to forge a request.
            MutableHeaders(scope=request.scope)["content-type"] = "application/json"
            request, settings = Request(request.scope, request.receive), request.app.state.platform.settings.http
            request.state.body.limit_to(settings.max_json_kib * KIB)
            check_nesting(await request.body(), settings.max_nesting)
            return await handle(request)

        return handle_json if self.body_field else handle
