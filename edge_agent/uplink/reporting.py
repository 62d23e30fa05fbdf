"""What the agent tells the centre unasked: a report each quarter hour, and tomorrow's baselines each day."""

import logging
from collections.abc import Mapping
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from edge_agent.config.settings import AgentConfig
from edge_agent.metering import baselines
from edge_agent.metering.sampling import Sampler
from edge_agent.schedule.timekeeping import Timekeeper
from edge_agent.schedule.timetable import Timetable
from edge_agent.store.database import GatewayStore
from edge_agent.store.history import KEPT_FOR, StepRecord
from edge_agent.uplink.outbox import Outbox
from protocol.day import STEP, DeliveryDay, step_start
from protocol.messages import AssetBaseline, Baselines, Forecast, Reading, Report

logger = logging.getLogger(__name__)

REPORT_LIFE = KEPT_FOR
# Of a longer downtime, only this much is reported as missing.
LONGEST_GAP = timedelta(days=1)


_ByAsset = dict[str, tuple[int | None, ...]]


class Reporter:
    def __init__(
        self,
        config: AgentConfig,
        samplers: Mapping[str, Sampler],
        timetable: Timetable,
        store: GatewayStore,
        outbox: Outbox,
        time: Timekeeper,
    ) -> None:
        self._config = config
        self._samplers = samplers
        self._timetable = timetable
        self._store = store
        self._outbox = outbox
        self._time = time
        self._started = time.mark()
        self._unreported: datetime | None = None
        self._round_due_at: datetime | None = None
        self._has_new_weather = False
        self._expected: tuple[DeliveryDay, _ByAsset] | None = None

    def tick(self) -> None:
        """Does all that has fallen due, however late it is called. Raises `StoreError`, and then loses nothing."""
        if self._time.doubt:
            return
        now = self._time.now()
        # After a correction of the time, what was noted as next may lie far ahead.
        if self._unreported is None or self._unreported > now + STEP:
            last = self._store.last_recorded_step(before=step_start(now) + STEP)
            self._unreported = step_start(self._time.time_of(self._started)) if last is None else last + STEP
            self._round_due_at = None
        if now >= self._unreported + STEP:
            self._report_steps(self._unreported, now)
        if self._round_due_at is None or now >= self._round_due_at or self._has_new_weather:
            self._daily_round(now)

    def take_forecast(self, forecast: Forecast) -> None:
        """Raises `StoreError`."""
        if self._store.add_weather(forecast):
            self._has_new_weather = True

    def _report_steps(self, unreported: datetime, now: datetime) -> None:
        current = step_start(now)
        sampled = (step for sampler in self._samplers.values() if (step := sampler.earliest_step()))
        step = max(unreported, min([current - LONGEST_GAP, *sampled]))
        # One commit for all assets and steps, to spare the card.
        with self._store.transaction():
            while step < current:
                self._report(step, now)
                step += STEP
        self._unreported = current
        for sampler in self._samplers.values():
            sampler.forget_before(current)
        self._outbox.send()

    def _report(self, step: datetime, now: datetime) -> None:
        day = DeliveryDay.containing(step, self._config.timezone)
        expected_w = self._expected_on(day)
        records, readings = {}, []
        for asset, sampler in self._samplers.items():
            tally = sampler.tally(step)
            called = tally.was_restricted or self._timetable.is_called(asset, step, step + STEP)
            records[asset] = StepRecord(step, tally.mean_power_w, tally.quality, called)
            readings.append(
                Reading(
                    asset=asset,
                    start=step,
                    mean_power_w=tally.mean_power_w,
                    baseline_w=expected_w[asset][day.step_of(step)],
                    level_percent=tally.level_percent,
                    quality=tally.quality,
                    shortfall=tally.shortfall,
                )
            )
        self._store.add_history(records)
        self._outbox.put(
            Report(gateway=self._config.gateway, issued_at=now, expires_at=now + REPORT_LIFE, readings=tuple(readings))
        )

    def _expected_on(self, day: DeliveryDay) -> _ByAsset:
        """The published baselines, since the market traded on them; where there are none, what history gives."""
        if self._expected is None or self._expected[0] != day:
            expected_w = self._learn(day)
            for asset, published_w in self._store.published_baselines(day.start).items():
                if asset in expected_w and len(published_w) == day.steps:
                    pairs = zip(published_w, expected_w[asset], strict=True)
                    expected_w[asset] = tuple(
                        learned if published is None else published for published, learned in pairs
                    )
            self._expected = (day, expected_w)
        return self._expected[1]

    def _daily_round(self, now: datetime) -> None:
        today = DeliveryDay.containing(now, self._config.timezone)
        is_new_weather, self._has_new_weather, self._round_due_at = self._has_new_weather, False, None
        if now < self._baseline_time_on(today):
            self._round_due_at = self._baseline_time_on(today)
            return
        # Tidying comes first, as it may be what makes room on the disk.
        self._store.forget_before(now - KEPT_FOR)
        self._outbox.drop_expired()
        self._publish_baselines(today.shifted(1), now, is_new_weather)
        self._round_due_at = self._baseline_time_on(today.shifted(1))

    def _publish_baselines(self, day: DeliveryDay, now: datetime, is_new_weather: bool) -> None:
        published = self._store.published_baselines(day.start)
        # Once the day has calls, the market has traded on what was published.
        is_traded = any(self._timetable.is_called(asset, day.start, day.end) for asset in self._samplers)
        if published and (is_traded or not is_new_weather):
            return
        assets = tuple(
            AssetBaseline(asset=asset, power_w=power_w)
            for asset, power_w in self._learn(day).items()
            if any(value is not None for value in power_w)
        )
        if not assets:
            logger.info("there is no history yet for the baselines of %s", day.date)
            return
        if published == {each.asset: list(each.power_w) for each in assets}:
            return
        message = Baselines(
            gateway=self._config.gateway, issued_at=now, expires_at=day.end, start=day.start, assets=assets
        )
        with self._store.transaction():
            self._store.add_baselines(message)
            self._outbox.put(message)
        logger.info("published the baselines of %s", day.date)
        self._outbox.send()

    def _learn(self, day: DeliveryDay) -> _ByAsset:
        since = day.start - baselines.LOOK_BACK
        weather = self._store.weather(since, day.end)
        return {
            asset.name: baselines.learn(
                self._store.history(asset.name, since, day.start),
                weather,
                day,
                asset.kind.rules.baseline_model,
                asset.rated_w,
            )
            for asset in self._config.assets
        }

    def _baseline_time_on(self, day: DeliveryDay) -> datetime:
        return datetime.combine(day.date, self._config.timing.baseline_time, ZoneInfo(day.timezone))
