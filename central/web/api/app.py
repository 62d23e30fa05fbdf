"""The routes and the pages as one application."""

from importlib.metadata import version
from typing import Any

from fastapi import FastAPI

from central.platform.platform import Platform
from central.web import pages
from central.web.api import (
    assets,
    bidding,
    gateways,
    live,
    marketplaces,
    metering,
    money,
    monitoring,
    parties,
    results,
    webhooks,
)
from central.web.http.guard import RequestGuard
from central.web.http.metrics import CounterSource, HealthSource, Metrics
from central.web.http.problems import MEDIA_TYPE, Problem, answer_errors

ROUTERS = [
    each.router
    for each in (bidding, marketplaces, live, assets, gateways, metering, results, money, parties, webhooks, monitoring)
]
_REFUSAL = {
    "description": "Refused; nothing was stored.",
    "content": {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}},
}


def create_app(platform: Platform, health: HealthSource, counters: CounterSource) -> FastAPI:
    app = FastAPI(
        title="flexclear",
        summary="A local flexibility market. Positive power is feed-in, and times are UTC.",
        version=version("flexclear"),
        # Both would load their scripts from a CDN.
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.platform, app.state.health = platform, health
    app.state.metrics = metrics = Metrics(platform, health, counters)
    answer_errors(app)
    app.add_middleware(RequestGuard, platform=platform, metrics=metrics)
    for router in ROUTERS:
        app.include_router(router, responses={"4XX": _REFUSAL})
    app.include_router(pages.router(platform), include_in_schema=False)
    _describe_problems(app)
    return app


def _describe_problems(app: FastAPI) -> None:
    """FastAPI would list a model under application/json too, which a refusal never is."""
    describe = app.openapi

    def openapi() -> dict[str, Any]:
        schema = describe()
        problem = Problem.model_json_schema(ref_template="#/components/schemas/{model}")
        schema["components"]["schemas"] |= {**problem.pop("$defs"), "Problem": problem}
        return schema

    app.openapi = openapi  # type: ignore[method-assign]
