"""The live market: its depth, and a party's own orders and trades."""

import secrets

from fastapi import Response
from pydantic import ValidationError

from central.formats.outlook import parse_instant
from central.market.live import MAX_LEGS, OrderTerms
from central.platform.refusals import RefusedError
from central.procurement.live import live_markets, live_orders
from central.web.pages.page_request import PAGE_ROWS, PageRequest
from central.web.pages.rendering import link, redirect
from protocol.day import STEP

_LEVELS_SHOWN = 200


def listing(visit: PageRequest) -> Response:
    found = live_markets.list_live_markets(visit.platform, visit.actor, visit.text("after"), PAGE_ROWS + 1)
    return visit.show("live_markets.html", paged=visit.paged(found, lambda each: each.marketplace))


def one_market(visit: PageRequest) -> Response:
    here = (visit.platform, visit.actor, visit.text("name"))
    levels = live_orders.depth(*here)
    return visit.show(
        "live_market.html",
        market=live_markets.get_live_market(*here),
        levels=levels[:_LEVELS_SHOWN],
        more_levels=len(levels[_LEVELS_SHOWN:]),
        orders=visit.sliced(live_orders.list_orders(*here, most=(visit.number("after") or 0) + PAGE_ROWS + 1)),
        trades=live_orders.list_trades(*here, most=PAGE_ROWS),
        # So that a form which is sent twice makes one order.
        new_id=secrets.token_hex(4),
    )


def submit(visit: PageRequest) -> Response:
    def given(*names: str) -> dict[str, str]:
        return {name: text for name in names if (text := visit.text(name).strip())}

    try:
        start, count = parse_instant(visit.text("start")), min(visit.number("quarter_hours") or 1, MAX_LEGS + 1)
        leg = given("direction", "power_kw", "price_eur_mwh", "baseline_kw")
        legs = [leg | {"start": start + index * STEP} for index in range(count)]
        fields = given("id", "side", "node", "unit", "asset", "cap_percent")
        terms = OrderTerms.model_validate(fields | {"legs": legs, "block": count > 1 or bool(visit.text("block"))})
    except ValidationError as error:
        first = error.errors()[0]
        field = "".join(f"{name}: " for name in first["loc"][-1:])
        raise RefusedError(field + first["msg"].removeprefix("Value error, ")) from None
    except ValueError as error:
        raise RefusedError(str(error)) from None
    live_orders.submit_order(visit.platform, visit.actor, visit.text("name"), terms, visit.text("party") or None)
    return _back(visit)


def cancel(visit: PageRequest) -> Response:
    party = visit.text("party") or None
    live_orders.cancel_order(visit.platform, visit.actor, visit.text("name"), visit.text("id"), party)
    return _back(visit)


def _back(visit: PageRequest) -> Response:
    return redirect(link("/live/market", name=visit.text("name")) + "#orders")
