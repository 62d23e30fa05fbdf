"""The pages, rendered on the server. They call operations, and never the store."""

from fastapi import APIRouter
from starlette.convertors import PathConvertor, register_url_convertor

from central.platform.platform import Platform
from central.web.pages import assets, congestion, days, fleet, live, marketplaces, money, uploads
from central.web.pages import congestion as pools
from central.web.pages.page_auth import PageAuth
from central.web.pages.page_request import Page
from central.web.pages.refusing import refusal_page

__all__ = ["PAGES", "refusal_page", "router"]

PAGES: dict[tuple[str, str], Page] = {
    ("GET", "/"): days.overview,
    ("GET", "/day"): days.one_day,
    ("POST", "/day/withdraw"): days.withdraw,
    ("GET", "/notices"): days.notices,
    ("GET", "/congestion"): congestion.congestion,
    ("GET", "/promises"): pools.pools,
    ("GET", "/marketplaces"): marketplaces.listing,
    ("GET", "/marketplace"): marketplaces.one_marketplace,
    ("POST", "/marketplace/offer"): marketplaces.submit,
    ("POST", "/marketplace/withdraw"): marketplaces.withdraw,
    ("GET", "/live"): live.listing,
    ("GET", "/live/market"): live.one_market,
    ("POST", "/live/order"): live.submit,
    ("POST", "/live/cancel"): live.cancel,
    ("GET", "/fleet"): fleet.fleet,
    ("GET", "/gateway"): fleet.gateway,
    ("POST", "/gateway/invite"): fleet.invite,
    ("POST", "/gateway/revoke"): fleet.revoke,
    ("GET", "/assets"): assets.listing,
    ("GET", "/asset"): assets.one_asset,
    ("POST", "/asset/state"): assets.set_state,
    ("POST", "/asset/opt-out"): assets.opt_out,
    ("POST", "/asset/opt-in"): assets.opt_in,
    ("GET", "/uploads"): uploads.uploads,
    ("POST", "/uploads"): uploads.upload,
    ("GET", "/statements"): money.statements,
    ("GET", "/statement"): money.printable,
    ("GET", "/statement.csv"): money.as_csv,
    ("GET", "/earnings"): money.earnings,
}


class _OutsideTheApi(PathConvertor):
    regex = "(?!api/|api$).*"


register_url_convertor("outside_the_api", _OutsideTheApi())


def router(platform: Platform) -> APIRouter:
    """Include it last: it answers for every unknown address outside the API."""
    routes, entrance = APIRouter(include_in_schema=False), PageAuth(platform)
    routes.add_api_route("/login", entrance.login_page)
    routes.add_api_route("/login", entrance.login, methods=["POST"])
    routes.add_api_route("/logout", entrance.logout, methods=["POST"])
    for (method, path), page in PAGES.items():
        routes.add_api_route(path, entrance.guarded(page), methods=[method], name=page.__name__)
    routes.add_api_route("/{unknown:outside_the_api}", entrance.not_found)
    return routes
