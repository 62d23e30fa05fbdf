"""The fleet's health, and one gateway with its enrolment."""

from dataclasses import replace

from fastapi import Response

from central.operations import gateways as operations
from central.operations.overview import GatewayHealth, gateways_by_health
from central.platform.refusals import RefusedError
from central.web.pages.page_request import PageRequest
from central.web.pages.rendering import link, redirect


def fleet(visit: PageRequest) -> Response:
    by_health = gateways_by_health(visit.platform, visit.actor)
    chosen, sought = visit.choice("health", GatewayHealth), visit.text("search").strip().casefold()
    ranked = [
        name
        for health, names in by_health.items()
        for name in names
        if chosen in (None, health) and sought in name.casefold()
    ]
    paged = visit.sliced(ranked)
    return visit.show(
        "fleet.html",
        counts={health: len(names) for health, names in by_health.items()},
        chosen=chosen,
        found=len(ranked),
        paged=paged,
        views=[operations.get_gateway(visit.platform, visit.actor, name) for name in paged.rows],
    )


def gateway(visit: PageRequest, invitation: operations.Invitation | None = None) -> Response:
    view = operations.get_gateway(visit.platform, visit.actor, visit.text("name"))
    return replace(visit, path="/gateway").show("gateway.html", view=view, invitation=invitation)


def invite(visit: PageRequest) -> Response:
    """Answers with the page itself, so that the code gets into no address."""
    known = operations.get_gateway(visit.platform, visit.actor, visit.text("name"))
    return gateway(visit, operations.invite(visit.platform, visit.actor, known.name))


def revoke(visit: PageRequest) -> Response:
    if not visit.text("sure"):
        raise RefusedError("a revoked gateway must enrol anew; tick the box to confirm")
    return redirect(link("/gateway", name=operations.revoke(visit.platform, visit.actor, visit.text("name")).name))
