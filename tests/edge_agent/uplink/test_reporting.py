import math
from datetime import date

import pytest

from edge_agent.devices.roles import DeviceError, Measurement
from edge_agent.metering.sampling import Sampler
from edge_agent.schedule.timekeeping import Timekeeper
from edge_agent.schedule.timetable import Commitment, Timetable
from edge_agent.store.history import KEPT_FOR
from edge_agent.uplink.reporting import Reporter
from protocol.day import DeliveryDay
from protocol.messages import Baselines, Forecast, Quality, Report
from tests.edge_agent.gateway import DAY, at, block, config, on_disk


class Plant:
    """Both assets' meter and limit, with four samples a quarter hour, and a centre that receipts everything."""

    def __init__(self, store, outbox, uplink, clock):
        self._store, self._outbox, self._uplink, self._clock = store, outbox, uplink, clock
        self.reading_w, self.applied_w, self.timetable, self.sent = 1000, math.inf, Timetable(), []

    def measure(self):
        if isinstance(self.reading_w, Exception):
            raise self.reading_w
        return self.reading_w if isinstance(self.reading_w, Measurement) else Measurement(self.reading_w)

    def start(self, moment):
        self._clock.moment = moment
        time = Timekeeper.simulated(self._clock)
        self.samplers = {
            name: Sampler(name, 10_000, self, lambda: (self.applied_w, None), 4, time) for name in ("pv-1", "hp-1")
        }
        self.reporter = Reporter(config(), self.samplers, self.timetable, self._store, self._outbox, time)
        self._report()

    def sample(self, *readings_w):
        for self.reading_w in readings_w:
            for sampler in self.samplers.values():
                sampler.tick()
            self._clock.advance(225)
        self._report()

    def run(self, hours, power_w):
        self.sample(*[power_w] * round(16 * hours))

    def readings(self, asset="pv-1"):
        reports = [message for message in self.sent if isinstance(message, Report)]
        return [reading for report in reports for reading in report.readings if reading.asset == asset]

    def baselines(self):
        return [message for message in self.sent if isinstance(message, Baselines)]

    def _report(self):
        self.reporter.tick()
        while batch := self._uplink.take():
            self.sent += batch
            self._outbox.receipted(message.id for message in batch)


@pytest.fixture
def plant(store, outbox, uplink, clock):
    return Plant(store, outbox, uplink, clock)


def test_samples_go_to_their_own_quarter_hour_however_late_the_report(plant):
    plant.start(at(0))
    away = DeviceError("does not answer")
    plant.sample(100, 200, 300, 400, 0, 0, 0, away, away, None, 1e30, 50, *[away] * 4, 7)
    assert [(each.start, each.mean_power_w, each.quality) for each in plant.readings()] == [
        (at(0), 250, Quality.GOOD),
        (at(0.25), 0, Quality.GOOD),
        (at(0.5), 50, Quality.PARTIAL),
        (at(0.75), None, Quality.MISSING),
    ]


def test_the_energy_counter_fills_a_gap_but_its_jumps_are_not_booked(plant):
    plant.start(at(0))
    plant.sample(*(Measurement(w, wh) for w, wh in ((500, 5e6), (None, 0), (None, 0), (500, 5e6 + 150))))
    plant.sample(*(Measurement(w, wh) for w, wh in ((500, 5e6 + 200), (None, 1), (None, 6e6), (None, None))))
    assert [(each.mean_power_w, each.quality) for each in plant.readings()] == [(650, "good"), (500, "partial")]


def test_a_new_forecast_renews_tomorrows_baseline_until_the_day_has_calls(plant):
    def forecast(hours, tomorrow_w_m2):
        sun = (500.0,) * 96 + (tomorrow_w_m2,) * 96
        times = {"issued_at": at(hours), "expires_at": at(99), "start": at(0)}
        plant.reporter.take_forecast(Forecast(gateway="gw-1", temperature_c=(), irradiance_w_m2=sun, **times))
        plant.run(0.25, 2000)
        return plant.baselines()[-1].assets[0].power_w[20]

    plant.start(at(0))
    plant.run(10, 2000)
    dull_w = forecast(10, 250.0)
    assert dull_w < 1500 and forecast(9, 500.0) == dull_w
    plant.timetable.commitments = (Commitment(block(30, 1), at(30), at(31)),)
    assert forecast(11, 500.0) == dull_w


def test_the_level_is_the_one_that_was_really_applied(plant):
    plant.start(at(0))
    for plant.applied_w in [*[math.inf] * 4, math.inf, 2960, 2960, 2960, *[None] * 4, *[0] * 4]:
        plant.sample(1000)
    assert [each.level_percent for each in plant.readings()] == [100, 30, None, 0]


def test_downtime_is_reported_as_missing_and_no_step_twice(plant):
    plant.start(at(0))
    plant.run(0.25, 500)
    plant.start(at(0.3))
    plant.start(at(0.75))
    assert [(each.start, each.mean_power_w, each.level_percent) for each in plant.readings()] == [
        (at(0), 500, 100),
        (at(0.25), None, None),
        (at(0.5), None, None),
    ]


def test_a_tick_with_nothing_due_reads_no_store(plant, store):
    plant.start(at(0))
    plant.run(0.25, 500)
    store.close()
    plant.sample(1, 2, 3)
    assert len(plant.sent) == 1


@pytest.mark.parametrize("day", [DAY, DeliveryDay(date(2026, 3, 29)), DeliveryDay(date(2026, 10, 25))], ids=str)
def test_tomorrows_baseline_goes_out_once_at_its_time_from_one_day_of_history(plant, day):
    plant.start(at(10, day.shifted(-2)))
    plant.run(23.75, 700)
    assert plant.baselines() == []
    plant.run(0.25, 700)
    plant.start(at(11, day.shifted(-1)))
    [message] = plant.baselines()
    assert (message.issued_at, message.start) == (at(10, day.shifted(-1)), day.start)
    assert [(each.asset, each.power_w) for each in message.assets] == [
        (name, (700,) * day.steps) for name in ("pv-1", "hp-1")
    ]


def test_a_reading_carries_the_published_baseline_else_what_history_gives(plant):
    plant.start(at(-36))
    plant.run(0.25, 100)
    plant.start(at(-14))
    plant.run(2.5, 900)
    plant.start(at(12))
    plant.run(0.75, 5)
    [message] = [each for each in plant.baselines() if each.start == DAY.start]
    assert message.assets[0].power_w[48:50] == (100, None)
    assert [each.baseline_w for each in plant.readings()[-3:]] == [100, 900, None]


def test_a_called_step_and_a_late_release_stay_out_of_the_baseline(plant):
    plant.timetable.commitments = (Commitment(block(1, 0.25), at(1), at(1.25)),)
    plant.start(at(0))
    plant.run(5, 700)
    plant.applied_w = 0
    plant.sample(0)
    plant.applied_w = math.inf
    plant.run(5, 700)
    pv, pump = ([step for step in range(40) if each.power_w[step] is None] for each in plant.baselines()[0].assets)
    assert (pv, pump) == ([20], [*range(4, 9), *range(20, 25)])


def test_history_is_bounded(plant, store_path):
    plant.start(at(9))
    plant.run(1, 700)
    assert on_disk(store_path, "SELECT count(*) FROM baselines") == [(2,)]
    plant.start(at(24 * 40 + 10))
    [(oldest_s,)] = on_disk(store_path, "SELECT min(start_s) FROM history")
    assert oldest_s >= (at(24 * 40 + 10) - KEPT_FOR).timestamp()
    assert on_disk(store_path, "SELECT count(*) FROM baselines") == [(0,)]
    assert len(plant.readings()) == 4 + 96
