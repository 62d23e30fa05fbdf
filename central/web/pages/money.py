"""Monthly statements, and what each asset has earned."""

from datetime import date, timedelta

from fastapi import Response

from central.operations import money as operations
from central.operations.assets import list_assets
from central.platform.refusals import RefusedError
from central.settlement.statement import month_after, month_of
from central.web.pages.page_request import PAGE_ROWS, PageRequest
from central.web.pages.rendering import document, download

_ASSETS_PER_PAGE = 10


def statements(visit: PageRequest) -> Response:
    month, _, party = visit.text("after").partition("/")
    found = operations.list_statements(
        visit.platform, visit.actor, None, (month, party) if month else None, PAGE_ROWS + 1
    )
    return visit.show("statements.html", statements=visit.paged(found, lambda each: "/".join(each.key)))


def printable(visit: PageRequest) -> Response:
    html = operations.statement_page(visit.platform, visit.actor, visit.text("party"), visit.text("month"))
    # The second holds the rules for paper.
    return document(html, style_sheets=2)


def as_csv(visit: PageRequest) -> Response:
    party, month = visit.text("party"), visit.text("month")
    return download(
        operations.statement_csv(visit.platform, visit.actor, party, month), f"statement-{month}-{party}.csv"
    )


def earnings(visit: PageRequest) -> Response:
    platform, actor, first_day = visit.platform, visit.actor, _first_of_month(visit)
    month = month_of(first_day)
    found = list_assets(platform, actor, None, visit.text("after"), _ASSETS_PER_PAGE + 1)
    assets = visit.paged([view.contract.asset.name for view in found], str, _ASSETS_PER_PAGE)
    return visit.show(
        "earnings.html",
        month=month,
        earlier=month_of(first_day - timedelta(days=1)),
        later=month_after(month),
        assets=assets,
        earnings=[operations.earnings(platform, actor, name, month) for name in assets.rows],
    )


def _first_of_month(visit: PageRequest) -> date:
    month = visit.text("month") or month_of(visit.platform.today().date)
    try:
        if (first_day := date.fromisoformat(f"{month}-01")).year in range(2000, 2999):
            return first_day
    except ValueError:
        pass
    raise RefusedError(f"{month!r:.40} is not a month; write it like 2027-03")
