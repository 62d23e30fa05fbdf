"""A centre that keeps one gateway busy: receipts for everything, and each day a forecast and a schedule."""

from collections import Counter
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

from nacl.signing import SigningKey, VerifyKey

from edge_agent.simulator.settings import WeatherSettings
from edge_agent.simulator.weather import Weather
from protocol.clock import Clock
from protocol.day import STEP, DeliveryDay
from protocol.envelope import FROM_ALL_GATEWAYS, seal, unseal
from protocol.link import BrokerSettings, Link
from protocol.messages import Acknowledgement, Action, Call, Forecast, Message, Quality, Receipt, Report, Schedule

GATEWAY = "gw-1"
PLANTS = tuple(f"pv-{number}" for number in range(1, 6))
PUMPS = tuple(f"heat-pump-{number}" for number in range(1, 6))


def call(asset: str, start: datetime) -> Call:
    """Two hours: a block, or a cap that changes once."""
    if asset in PUMPS:
        action, limits_w = Action.CAP_CONSUMPTION, (0,) * 8
    else:
        action, limits_w = Action.CAP_FEED_IN, (600,) * 4 + (300,) * 4
    return Call(id=f"{asset}/{start:%FT%R}", asset=asset, action=action, start=start, limits_w=limits_w)


def calls_on(day: DeliveryDay) -> list[Call]:
    """Each heat pump three times, which is the most that the usual contract allows, and each PV plant once."""
    plan = [(pump, hour) for pump in PUMPS for hour in (6, 12, 18)] + [(plant, 11) for plant in PLANTS]
    return [call(asset, day.time_of(4 * hour)) for asset, hour in plan]


class Centre:
    """`tally` counts what shows that the agent did its work."""

    def __init__(self, broker: BrokerSettings, key: SigningKey, gateway_key: VerifyKey, clock: Clock) -> None:
        self.tally: Counter[str] = Counter()
        self.link = Link(broker, FROM_ALL_GATEWAYS, self._received, lambda: None)
        self._key = key
        self._keys = {GATEWAY: gateway_key}
        self._clock = clock
        self._version = 0
        self._planned: DeliveryDay | None = None
        self._forecast: DeliveryDay | None = None

    def tick(self) -> None:
        now = self._clock.now()
        today = DeliveryDay.containing(now)
        if self._forecast != today and today.step_of(now) >= 4 * 8:
            self._forecast = today
            self._send_forecast(today)
        if self._planned != today and today.step_of(now) >= 4 * 14 + 2:
            self._planned = today
            self.schedule([each for each in calls_on(today) + calls_on(today.shifted(1)) if each.start > now])

    def schedule(self, calls: Sequence[Call]) -> None:
        self._version += 1
        self._send(Schedule, version=self._version, calls=tuple(calls))

    def _send_forecast(self, today: DeliveryDay) -> None:
        weather = Weather(WeatherSettings())
        times_s = [(today.start + (step + 0.5) * STEP).timestamp() for step in range(2 * 96)]
        self._send(
            Forecast,
            start=today.start,
            temperature_c=[round(weather.temperature_c(time_s), 1) for time_s in times_s],
            irradiance_w_m2=[round(weather.irradiance_w_m2(time_s, 0, 180)) for time_s in times_s],
        )

    def _send(self, kind: type[Message], **fields: object) -> None:
        now = self._clock.now()
        message = kind(gateway=GATEWAY, issued_at=now, expires_at=now + timedelta(days=2), **fields)
        self.link.publish(*seal(message, self._key), retain=kind is Schedule)

    def _received(self, topic: str, payload: bytes) -> None:
        # Nothing expires: on a busy machine the fast clock runs days ahead of a message.
        message = unseal(topic, payload, self._keys.get, datetime.min.replace(tzinfo=UTC))
        self._send(Receipt, message_ids=(message.id,))
        self.tally[f"{message.kind} messages"] += 1
        if isinstance(message, Acknowledgement):
            self.tally.update("calls accepted" if each.accepted else "calls refused" for each in message.decisions)
        elif isinstance(message, Report):
            for reading in message.readings:
                self.tally["readings missing" if reading.quality is Quality.MISSING else "readings measured"] += 1
                self.tally["readings limited"] += reading.level_percent not in (None, 100)
