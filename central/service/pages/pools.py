"""Each pool's kept promises."""

from fastapi import Response

from central.service.desks.pools import Verdict, list_pools
from central.service.pages.visit import Visit

_POOLS_PER_PAGE = 50


def pools(visit: Visit) -> Response:
    found = sorted(list_pools(visit.platform, visit.actor), key=lambda pool: pool.verdict is not Verdict.BELOW)
    return visit.show("pools.html", paged=visit.sliced(found, _POOLS_PER_PAGE))
