"""Routes for statements and their lines. Amounts are exact decimals, sent as strings."""

from operator import attrgetter
from typing import Annotated, Literal

from fastapi import Path, Query, Request, Response
from fastapi.responses import HTMLResponse

from central.market.party import Role
from central.operations import money
from central.platform.refusals import RefusedError
from central.settlement.conduct import Flag
from central.settlement.statement import Earnings, Line, Statement, StatementSummary
from central.web.api.routing import Actor, Day, Here, Name, Seller, new_router
from central.web.http.files import download
from central.web.http.paging import Number, Page, Paged

router = new_router("money")

_Month = Annotated[str, Path(description="Like 2026-01.")]
_Format = Literal["json", "csv", "html"]
_FORMATS: dict[str, _Format] = {"text/csv": "csv", "text/html": "html"}
_LINE_KEY = tuple[str, str, Number, Number]


@router.get("/statements")
def list_statements(platform: Here, actor: Actor, window: Paged, month: str | None = None) -> Page[StatementSummary]:
    """The newest month first."""
    found = money.list_statements(platform, actor, month, window.start(tuple[str, str], None), window.most)
    return window.page(found, attrgetter("key"))


@router.get(
    "/statements/{month}", response_model=Statement, responses={200: {"content": {key: {} for key in _FORMATS}}}
)
def get_statement(
    request: Request,
    platform: Here,
    actor: Actor,
    month: _Month,
    party: Annotated[str | None, Query(description="Whose statement; by default your own.")] = None,
    format: Annotated[_Format | None, Query(description="By default the first type in `Accept`, or JSON.")] = None,
) -> Statement | Response:
    if party is None and actor.role is Role.OPERATOR:
        raise RefusedError("name the party whose statement you want, with ?party=")
    party = actor.name if party is None else party
    preferred = request.headers.get("accept", "").partition(",")[0].partition(";")[0].strip()
    match format or _FORMATS.get(preferred):
        case "csv":
            # The desk has checked the month before it goes into a header.
            return download(money.statement_csv(platform, actor, party, month), "text/csv", f"statement-{month}.csv")
        case "html":
            return HTMLResponse(money.statement_page(platform, actor, party, month))
    return money.get_statement(platform, actor, party, month)


@router.get("/statements/{month}/lines")
def list_lines_of_month(
    platform: Here, actor: Actor, month: _Month, window: Paged, seller: Seller = None
) -> Page[Line]:
    found = money.list_lines(platform, actor, month, seller, window.start(_LINE_KEY, None), window.most)
    return window.page(found, attrgetter("key"))


@router.get("/days/{day}/lines")
def list_lines_of_day(platform: Here, actor: Actor, day: Day, window: Paged, seller: Seller = None) -> Page[Line]:
    """Each seller's quarter hours as settled, and their corrections."""
    found = money.list_lines(platform, actor, day, seller, window.start(_LINE_KEY, None), window.most)
    return window.page(found, attrgetter("key"))


@router.get("/assets/{asset}/earnings/{month}")
def get_earnings(platform: Here, actor: Actor, asset: Name, month: _Month) -> Earnings:
    return money.earnings(platform, actor, asset, month)


@router.get("/flags")
def list_flags(platform: Here, actor: Actor, window: Paged, day: Day | None = None) -> Page[Flag]:
    """Calls whose baseline looks raised, the newest day first."""
    found = money.list_flags(platform, actor, day, window.start(tuple[str, str, Number], None), window.most)
    return window.page(found, attrgetter("key"))
