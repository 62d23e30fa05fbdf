"""A measured day's promised, ordered, reported and true relief."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from markupsafe import Markup

from central.assets.asset import Asset
from central.assets.units import Floats
from central.demo.calls import EstimatedRelief, calls_of_day, kwh_of, with_gaps
from central.platform.platform import Platform
from central.pooling.forecast import expected_with_risk
from central.procurement.record_files import read_records
from central.procurement.records import RECORDS_FOLDER
from central.reports.charts import Series, lane_chart, step_chart
from central.reports.page import render_page
from protocol.day import DeliveryDay


@dataclass(frozen=True, eq=False)
class _OfKind:
    """Arrays are by step, and powers are magnitudes."""

    name: str
    confidence: float
    assets: int
    calibrated: int
    # Of all the assets together, and NaN without a forecast from their readings.
    promised_kw: Floats
    measured_kw: Floats
    relief: EstimatedRelief
    true_kw: Floats

    @property
    def called_steps(self) -> list[int]:
        return list(np.flatnonzero(self.relief.ordered_kw).tolist())


class MeasuredOutcome:
    """`free_kw` is by asset what it did on that day in reality, where nobody limited it."""

    def __init__(
        self, platform: Platform, day: DeliveryDay, assets: Sequence[Asset], free_kw: Mapping[str, Floats]
    ) -> None:
        self._platform, self._day, self._free_kw = platform, day, free_kw
        self._calls = calls_of_day(platform.store, day)
        by_kind = defaultdict(list)
        for asset in assets:
            by_kind[asset.kind].append(asset)
        self._kinds = [self._of_kind(members) for members in by_kind.values()]

    def summary(self) -> dict[str, float]:
        """The energies are over the called steps."""
        return self._calls.summary() | {
            "promised_kwh": round(sum(kwh_of(one.promised_kw[one.called_steps]) for one in self._kinds), 3),
            "true_kwh": round(sum(kwh_of(one.true_kw) for one in self._kinds), 3),
            "called_steps": sum(len(one.called_steps) for one in self._kinds),
            "unmeasured_steps": sum(int(np.isnan(one.true_kw).sum()) for one in self._kinds),
            "steps_with_ordered_relief": sum(
                int((one.true_kw >= one.relief.ordered_kw - 1e-3)[one.called_steps].sum()) for one in self._kinds
            ),
        }

    def lines(self) -> list[str]:
        sums = self.summary()
        measured = sums["called_steps"] - sums["unmeasured_steps"]
        there = f"{sums['steps_with_ordered_relief']} of {measured} called quarter hours"
        if sums["unmeasured_steps"]:
            there += f"; {sums['unmeasured_steps']} more lack a reading, and count in neither relief"
        return [*self._calls.lines(), f"True        {sums['true_kwh']:.1f} kWh; the order was there in {there}"]

    def page(self, name: str, warnings: Sequence[str]) -> str:
        lanes: dict[str, dict[int, float]] = defaultdict(dict)
        for delivery in self._calls.deliveries:
            lanes[delivery.order.asset][delivery.order.step] = delivery.order.power_kw
        return render_page(
            "demo_measured.html",
            name=name,
            day=self._day,
            warnings=warnings,
            calls=self._calls,
            sums=self.summary(),
            kinds=[(one, self._promise_chart(one), self._relief_chart(one)) for one in self._kinds],
            calls_chart=lane_chart(self._day, lanes, "Who was called when"),
        )

    def _of_kind(self, members: list[Asset]) -> _OfKind:
        platform, day, kind, names = self._platform, self._day, members[0].kind, {asset.name for asset in members}
        settings = platform.settings.market.pooling
        records = read_records(platform.folder / RECORDS_FOLDER / day.date.isoformat(), day)
        baseline_kw, risk = expected_with_risk(members, day, None, {}, records, settings)
        promised_kw = risk.sure_share(members, baseline_kw, np.ones(baseline_kw.shape)) * np.abs(baseline_kw).sum(
            axis=0
        )
        metered_w = {
            (reading.asset, day.step_of(reading.start)): reading.mean_power_w
            for reading in platform.store.metering.readings(day.start, day.end)
        }
        true_kw = np.zeros(day.steps)
        for call in (one.order for one in self._calls.deliveries if one.order.asset in names):
            power_w = metered_w.get((call.asset, call.step))
            metered_kw = np.nan if power_w is None else power_w / 1000
            true_kw[call.step] += np.sign(call.power_kw) * (metered_kw - self._free_kw[call.asset][call.step])
        return _OfKind(
            f"{kind.rules.noun[0].upper()}{kind.rules.noun[1:]}s",
            settings.confidence_of(kind),
            len(members),
            sum(map(risk.is_calibrated, members)),
            promised_kw if baseline_kw.any() else np.full(day.steps, np.nan),
            np.abs([self._free_kw[name] for name in names]).sum(axis=0),
            self._calls.relief(names),
            true_kw,
        )

    def _promise_chart(self, one: _OfKind) -> Markup:
        series = [
            Series("promised", with_gaps(one.promised_kw), "blue", "area"),
            Series("measured, without a call", with_gaps(one.measured_kw), "ink"),
        ]
        return step_chart(self._day, series, "kW", f"{one.name}: promised and measured", width_px=480, height_px=190)

    def _relief_chart(self, one: _OfKind) -> Markup:
        def if_called(power_kw: Floats) -> list[float | None]:
            return with_gaps(np.where(one.relief.ordered_kw > 0, power_kw, np.nan))

        series = [
            Series("ordered", if_called(one.relief.ordered_kw), "green", "area"),
            Series("reported", if_called(one.relief.estimated_kw), "amber"),
            Series("true", if_called(one.true_kw), "ink"),
        ]
        return step_chart(self._day, series, "kW", f"{one.name}: relief", width_px=480, height_px=190)
