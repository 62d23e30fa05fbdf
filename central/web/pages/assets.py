"""The assets, one asset's day, and what the operator and the owner may change."""

from collections.abc import Sequence
from itertools import groupby

from fastapi import Response
from markupsafe import Markup

from central.assets.asset import Asset
from central.assets.restrictions import calls_of
from central.market.order import AssetState, Order
from central.operations import assets as operations
from central.operations.money import list_lines
from central.operations.overview import calls_in, sent_calls
from central.operations.results import list_orders
from central.platform.refusals import RefusedError
from central.reports.charts import Series, step_chart
from central.settlement.baselines import runs
from central.settlement.statement import Line
from central.web.pages.page_request import PAGE_ROWS, PageRequest
from central.web.pages.rendering import link, redirect
from protocol.day import DeliveryDay
from protocol.messages import Hindrance, Reading


def listing(visit: PageRequest) -> Response:
    state = visit.choice("state", AssetState)
    found = operations.list_assets(visit.platform, visit.actor, state, visit.text("after"), PAGE_ROWS + 1)
    assets = visit.paged(found, lambda view: view.contract.asset.name)
    return visit.show("assets.html", assets=assets, state=state, states=list(AssetState))


def one_asset(visit: PageRequest) -> Response:
    platform, actor, name, day = visit.platform, visit.actor, visit.text("name"), visit.day()
    view = operations.get_asset(platform, actor, name)
    readings = {
        day.step_of(each.start): each for each in operations.list_readings(platform, actor, name, day.start, day.end)
    }
    orders = list_orders(platform, actor, day.date, seller=name)
    sent = [
        (range(max(day.step_of(each.call.start), 0), min(day.step_of(each.call.end), day.steps)), each)
        for each in sent_calls(platform, actor, name, day.date)
    ]
    ended = range(min(visit.now_step(day), day.steps))
    unmeasured = [step for step in ended if step not in readings or readings[step].mean_power_w is None]
    return visit.show(
        "asset.html",
        view=view,
        day=day,
        chart=_power_chart(visit, day, view.contract.asset, readings, orders),
        calls=calls_in(orders),
        sent=sent,
        limits=_settled_limits(list_lines(platform, actor, day.date, name)),
        gaps=calls_of(unmeasured),
        shortfalls=_shortfalls(day, readings),
    )


def set_state(visit: PageRequest) -> Response:
    if (state := visit.choice("state", AssetState)) is None:
        raise RefusedError("choose the state that the asset is to have")
    if state is AssetState.ENDED and not visit.text("sure"):
        raise RefusedError("an ended contract cannot be taken up again; tick the box to confirm")
    operations.set_state(visit.platform, visit.actor, visit.text("name"), state, waive=bool(visit.text("waive")))
    return _back(visit)


def opt_out(visit: PageRequest) -> Response:
    operations.opt_out(visit.platform, visit.actor, visit.text("name"), visit.number("hours"))
    return _back(visit)


def opt_in(visit: PageRequest) -> Response:
    operations.opt_in(visit.platform, visit.actor, visit.text("name"))
    return _back(visit)


def _back(visit: PageRequest) -> Response:
    return redirect(link("/asset", name=visit.text("name")))


def _power_chart(
    visit: PageRequest, day: DeliveryDay, asset: Asset, readings: dict[int, Reading], orders: Sequence[Order]
) -> Markup | None:
    """Upward is what the asset usually does, so a heat pump's consumption is drawn as positive."""
    sign = asset.kind.rules.power_sign
    unit = "feed-in" if sign > 0 else "consumption"
    metered_kw = {s: sign * r.mean_power_w / 1000 for s, r in readings.items() if r.mean_power_w is not None}
    baseline_kw = {s: sign * r.baseline_w / 1000 for s, r in readings.items() if r.baseline_w is not None}
    limit_kw: dict[int, float] = {}
    for order in orders:
        if order.baseline_kw is not None:
            baseline_kw[order.step] = sign * order.baseline_kw
        if order.limit_kw is not None and not order.withdrawn:
            limit_kw[order.step] = min(order.limit_kw, limit_kw.get(order.step, order.limit_kw))
    steps = range(day.steps)
    series = [
        Series(f"metered {unit}", [metered_kw.get(step) for step in steps], "blue", "area"),
        Series("baseline", [baseline_kw.get(step) for step in steps], "ink", "dashed"),
        Series("limit while called", [limit_kw.get(step) for step in steps], "red"),
    ]
    if not (shown := [each for each in series if any(value is not None for value in each.values)]):
        return None
    return step_chart(day, shown, "kW", f"{asset.name}: {unit} against its baseline", now_step=visit.now_step(day))


def _settled_limits(lines: Sequence[Line]) -> list[tuple[range, Line]]:
    """By each step's latest revision. Neighbours with the same outcome are one."""
    latest = {line.step: line for line in lines if line.limit_kw is not None}
    alike = [
        list(same)
        for call in runs(latest)
        for _, same in groupby(call, lambda step: (latest[step].limit_kept, latest[step].lapsed))
    ]
    return [(range(steps[0], steps[-1] + 1), latest[steps[0]]) for steps in alike]


def _shortfalls(day: DeliveryDay, readings: dict[int, Reading]) -> list[tuple[range, Hindrance]]:
    """Neighbouring quarter hours with the same cause are one, told in the words of the last."""
    hindrances = {step: reading.shortfall for step, reading in readings.items() if reading.shortfall}
    found = []
    for cause, run in groupby(range(day.steps), lambda step: hindrances[step].cause if step in hindrances else None):
        if cause:
            steps = list(run)
            found.append((range(steps[0], steps[-1] + 1), hindrances[steps[-1]]))
    return found
