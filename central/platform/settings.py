"""platform.toml."""

from datetime import time, timedelta
from typing import Annotated, Self

from pydantic import Field, model_validator

from central.dispatch.settings import LinkSettings
from central.market.settings import MarketSettings
from central.platform.http_settings import HttpSettings
from central.settlement.terms import SettlementSettings
from central.weather.settings import WeatherSettings
from protocol.clock import FastClock
from protocol.settings import LocalTime, Settings


class DailyTimes(Settings):
    """Local times. `settle` is on the day after the delivery, and the others on the day before it."""

    weather: LocalTime = time(9)
    pool: LocalTime = time(11, 30)
    gate: LocalTime = time(12)
    settle: LocalTime = time(6)

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        if not self.weather <= self.pool <= self.gate:
            raise ValueError("weather, pool and gate must come in this order")
        return self


class ClearingSettings(Settings):
    gap: float = Field(default=0.01, ge=0, lt=1)
    time_limit_s: float = Field(default=300, gt=0, le=6 * 3600)
    replacement_time_limit_s: float = Field(default=30, gt=0, le=600)


class WatchSettings(Settings):
    interval_s: float = Field(default=30, ge=1, le=3600)
    silent_after_min: float = Field(default=45, gt=0)
    # A silent gateway is replaced only this far ahead, since it may be back before its later calls.
    look_ahead_h: float = Field(default=2, gt=0, le=48)
    least_delivered_share: Annotated[float, Field(ge=0, le=1)] = 0.5
    # A replacement starts no sooner, which leaves time to clear and dispatch it.
    lead_min: float = Field(default=3, ge=0, le=600)


class TrafficLightSettings(Settings):
    least_forecasts: int = Field(default=18, ge=1, le=1000)
    opens_ahead_h: float = Field(default=6, ge=0.5, le=24, multiple_of=0.25)
    closes_ahead_min: int = Field(default=45, ge=15, multiple_of=15)
    time_limit_s: float = Field(default=30, gt=0, le=300)
    # Of the effectivity of a component's best node. In a real grid hardly any is exactly 0.
    least_effect_share: float = Field(default=0.01, ge=0, le=1)

    @model_validator(mode="after")
    def _opens_first(self) -> Self:
        if self.opens_ahead <= self.closes_ahead:
            raise ValueError("a marketplace must open before it closes; raise opens_ahead_h")
        return self

    @property
    def opens_ahead(self) -> timedelta:
        return timedelta(hours=self.opens_ahead_h)

    @property
    def closes_ahead(self) -> timedelta:
        return timedelta(minutes=self.closes_ahead_min)


class LiveSettings(Settings):
    # Time for a schedule to reach its gateway, and to be sent again.
    closes_ahead_min: int = Field(default=15, ge=1, le=720)
    # On a congested mesh, each trade frees a little room for the next.
    least_trade_kw: float = Field(default=0.1, ge=0.001, le=1000)

    @property
    def closes_ahead(self) -> timedelta:
        return timedelta(minutes=self.closes_ahead_min)


class WebhookSettings(Settings):
    timeout_s: float = Field(default=10, gt=0, le=60)
    # Shorter than any notice is kept.
    give_up_after_h: float = Field(default=24, gt=0, le=48)


class RetentionSettings(Settings):
    """What may still be settled or corrected stays longer. Statements and the audit trail stay for good."""

    readings_days: int = Field(default=90, ge=2, le=36500)
    baselines_days: int = Field(default=14, ge=2, le=36500)
    calls_days: int = Field(default=90, ge=2, le=36500)
    weather_days: int = Field(default=400, ge=2, le=36500)
    notices_days: int = Field(default=400, ge=2, le=36500)
    day_files_days: int = Field(default=400, ge=2, le=36500)
    lines_days: int = Field(default=400, ge=2, le=36500)


class PlatformSettings(Settings):
    timetable: DailyTimes = DailyTimes()
    market: MarketSettings = MarketSettings()
    clearing: ClearingSettings = ClearingSettings()
    watch: WatchSettings = WatchSettings()
    traffic_light: TrafficLightSettings = TrafficLightSettings()
    live: LiveSettings = LiveSettings()
    webhooks: WebhookSettings = WebhookSettings()
    settlement: SettlementSettings = SettlementSettings()
    weather: WeatherSettings = WeatherSettings()
    retention: RetentionSettings = RetentionSettings()
    http: HttpSettings = HttpSettings()
    broker: LinkSettings = LinkSettings()
    clock: FastClock | None = None
