"""Routes for whoever watches the service."""

from dataclasses import dataclass
from typing import Literal

from fastapi import APIRouter, Request, Response

from central.market.party import Role
from central.platform.refusals import require
from central.web.api.routing import Actor, Here
from central.web.http.guard import METRICS_PATH
from central.web.http.metrics import MEDIA_TYPE

router = APIRouter(tags=["monitoring"])


@dataclass(frozen=True)
class Health:
    status: Literal["ok", "trouble"]
    parts: dict[str, str]


@router.head("/healthz", include_in_schema=False)
@router.get("/healthz", responses={503: {"model": Health, "description": "A part is in trouble."}})
def get_healthz(request: Request, response: Response) -> Health:
    """Needs no token, so it says which part is in trouble, but not why."""
    parts = {part: "trouble" if trouble else "ok" for part, trouble in request.app.state.health().items()}
    if "trouble" in parts.values():
        response.status_code = 503
        return Health("trouble", parts)
    return Health("ok", parts)


@router.get("/api/v1/health")
def get_health(request: Request, actor: Actor) -> Health:
    """Each part's trouble in words."""
    require(actor, Role.OPERATOR)
    troubles = request.app.state.health()
    return Health("trouble" if any(troubles.values()) else "ok", {k: text or "ok" for k, text in troubles.items()})


@router.get(METRICS_PATH, response_class=Response, responses={200: {"content": {"text/plain": {}}}})
def get_metrics(request: Request, platform: Here, actor: Actor) -> Response:
    """For Prometheus. It takes an operator's token, unless `open_metrics` is set."""
    if not platform.settings.http.open_metrics:
        require(actor, Role.OPERATOR)
    return Response(request.app.state.metrics.text(), media_type=MEDIA_TYPE)
