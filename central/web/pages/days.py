"""Today and tomorrow, any one day, and the notices."""

from dataclasses import dataclass

from fastapi import Response
from markupsafe import Markup

from central.market.party import Role
from central.operations.assets import list_assets
from central.operations.money import list_flags
from central.operations.overview import Purchases, list_calls, purchases
from central.operations.parties import list_notices
from central.operations.results import DayView, get_day
from central.procurement.day_ahead.bidding import list_offers, withdraw_offer
from central.reports.charts import Series, step_chart
from central.web.pages.congestion import ProblemView, problem_chart, standings
from central.web.pages.page_request import PAGE_ROWS, PageRequest
from central.web.pages.rendering import link, redirect
from protocol.day import DeliveryDay

STAGES = ("weather", "pool", "gate", "clear", "dispatch", "watch", "settle")

_FEW = 6
_SELLERS_PER_PAGE = 25
_NOTICES_SEARCHED = 1000


@dataclass(frozen=True)
class _Summary:
    """A seller gets no problems, and a grid operator no purchases."""

    day: DeliveryDay
    view: DayView
    problems: list[ProblemView]
    bought: Purchases | None
    chart: Markup | None
    is_today: bool

    @property
    def outcomes(self) -> dict[str, str]:
        outcomes = dict.fromkeys(STAGES, "pending") | {
            s.stage: s.outcome for s in self.view.stages if s.stage in STAGES
        }
        # The watch is recorded only when it ends.
        return outcomes | ({"watch": "running"} if self.is_today and outcomes["clear"] == "done" else {})


def overview(visit: PageRequest) -> Response:
    platform, actor, today = visit.platform, visit.actor, visit.platform.today()
    summaries = {"Today": _summary(visit, today, 460), "Tomorrow": _summary(visit, today.shifted(1), 460)}
    # On a quiet day, what happened last is the most telling.
    if not summaries["Today"].chart and (yesterday := _summary(visit, today.shifted(-1), 960)).chart:
        summaries["Yesterday"] = yesterday
    return visit.show(
        "overview.html",
        summaries=summaries,
        notices=list_notices(platform, actor, most=_FEW + 1),
        assets=list_assets(platform, actor, most=_FEW + 1) if actor.role is Role.OWNER else [],
        few=_FEW,
    )


def one_day(visit: PageRequest) -> Response:
    platform, actor, day = visit.platform, visit.actor, visit.day()
    summary, calls, offers = _summary(visit, day, width_px=960), None, []
    if summary.bought:
        sellers = list_calls(platform, actor, day.date, visit.text("after"), _SELLERS_PER_PAGE + 1)
        calls = visit.paged(sellers, lambda seller: seller[0], _SELLERS_PER_PAGE)
    if actor.role in (Role.OPERATOR, Role.PROVIDER):
        offers = list_offers(platform, actor, day.date, visit.text("offers_after"), PAGE_ROWS + 1)
    notices = [each for each in list_notices(platform, actor, most=_NOTICES_SEARCHED) if each.day == day.date]
    return visit.show(
        "day.html",
        day=day,
        summary=summary,
        calls=calls,
        offers=visit.paged(offers, lambda bid: bid.seller, field="offers_after"),
        notices=notices,
        flags=list_flags(platform, actor, day.date, most=PAGE_ROWS + 1) if actor.role is Role.OPERATOR else [],
        most_flags=PAGE_ROWS,
        few=_FEW,
    )


def withdraw(visit: PageRequest) -> Response:
    on = visit.day().date
    withdraw_offer(visit.platform, visit.actor, on, visit.text("offer"), visit.text("party") or None)
    return redirect(link("/day", on=on))


def notices(visit: PageRequest) -> Response:
    found = list_notices(visit.platform, visit.actor, visit.number("after"), PAGE_ROWS + 1)
    return visit.show("notices.html", notices=visit.paged(found, lambda notice: notice.id))


def _summary(visit: PageRequest, day: DeliveryDay, width_px: int) -> _Summary:
    platform, actor = visit.platform, visit.actor
    view, is_today = get_day(platform, actor, day.date), day == platform.today()
    problems = standings(visit, day) if actor.role in (Role.OPERATOR, Role.GRID_OPERATOR) else []
    if actor.role is Role.GRID_OPERATOR:
        chart = problem_chart(visit, day, problems[0], None, width_px) if problems else None
        return _Summary(day, view, problems, None, chart, is_today)
    bought = purchases(platform, actor, day.date)
    series = [
        Series("more feed-in or less consumption", bought.up_kw, "blue", "area"),
        Series("less feed-in or more consumption", bought.down_kw, "amber", "area"),
    ]
    shown, title = [each for each in series if any(each.values)], f"Power ordered for {day.date}"
    chart = step_chart(day, shown, "kW", title, width_px=width_px, height_px=220, now_step=visit.now_step(day))
    return _Summary(day, view, problems, bought, chart if shown else None, is_today)
