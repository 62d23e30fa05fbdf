"""The demo's page and its closing lines."""

from collections import defaultdict

import numpy as np
from markupsafe import Markup

from central.assets.kinds import AssetKind
from central.demo.calls import Calls, with_gaps
from central.demo.village.outcome import VillageOutcome, overloaded_steps, peak_percent
from central.demo.village.place import BATTERY, DAY, DEVICES, GATEWAYS, LIMIT_A, TARGET_A
from central.reports.charts import Colour, Series, lane_chart, step_chart
from central.reports.page import render_page
from protocol.day import STEP_H


def report_page(outcome: VillageOutcome) -> str:
    currents_a = (outcome.without_calls_a, outcome.with_calls_a)
    return render_page(
        "demo.html",
        outcome=outcome,
        calls=outcome.calls,
        sums=outcome.calls.summary(),
        day=DAY,
        assets=len(DEVICES),
        gateways=len(GATEWAYS),
        target_a=TARGET_A,
        peaks_percent=[peak_percent(current_a) for current_a in currents_a],
        overloaded_steps=[overloaded_steps(current_a) for current_a in currents_a],
        battery_kwh=_battery_kwh(outcome),
        load_chart=_load_chart(outcome),
        pv_chart=_relief_chart(outcome.calls, AssetKind.PV, "amber", "PV"),
        heat_pump_chart=_relief_chart(outcome.calls, AssetKind.HEAT_PUMP, "blue", "Heat pumps"),
        calls_chart=_calls_chart(outcome),
    )


def closing_lines(outcome: VillageOutcome) -> list[str]:
    before_a, after_a = outcome.without_calls_a, outcome.with_calls_a
    unmetered = f" ({outcome.unmetered_steps} not fully metered)" if outcome.unmetered_steps else ""
    return [
        f"Peak load   {peak_percent(before_a):.0f} % of the limit without calls, {peak_percent(after_a):.0f} % with",
        f"Overloaded  {overloaded_steps(before_a)} quarter hours without calls,"
        f" {overloaded_steps(after_a)} with{unmetered}",
        *outcome.calls.lines(),
        f"Ordered     {outcome.cost_eur:.2f} EUR, with {_battery_kwh(outcome):.1f} kWh from an unmetered battery",
    ]


def _battery_kwh(outcome: VillageOutcome) -> float:
    return sum(order.power_kw for order in outcome.battery_orders) * STEP_H


def _load_chart(outcome: VillageOutcome) -> Markup:
    series = [
        Series("without calls, expected", with_gaps(np.abs(outcome.without_calls_a)), "grey", "area"),
        Series("with calls, from the meters", with_gaps(np.abs(outcome.with_calls_a)), "green"),
        Series("limit", [LIMIT_A] * DAY.steps, "red", "dashed"),
    ]
    return step_chart(DAY, series, "A", "The cable's current with and without the calls", height_px=270)


def _relief_chart(calls: Calls, kind: AssetKind, colour: Colour, name: str) -> Markup:
    relief = calls.relief({device.name for device in DEVICES if device.kind is kind})
    series = [
        Series("90 % interval", with_gaps(relief.high_kw), "grey", "area", np.nan_to_num(relief.low_kw).tolist()),
        Series("ordered", with_gaps(relief.ordered_kw), colour, "area"),
        Series("estimated", with_gaps(relief.estimated_kw), "ink"),
    ]
    return step_chart(DAY, series, "kW", f"{name}: ordered and estimated relief", width_px=480, height_px=170)


def _calls_chart(outcome: VillageOutcome) -> Markup:
    lanes: dict[str, dict[int, float]] = defaultdict(dict)
    for call in sorted((each.order for each in outcome.calls.deliveries), key=lambda o: (o.power_kw > 0, o.asset)):
        lanes[call.asset][call.step] = call.power_kw
    for order in outcome.battery_orders:
        lanes[f"{BATTERY} (no meter)"][order.step] = order.power_kw
    return lane_chart(DAY, lanes, "Who was called when")
