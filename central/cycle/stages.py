"""The daily cycle. Each task does whatever has fallen due by the store and the clock, so a restart needs no plan."""

import logging
from collections.abc import Callable
from datetime import datetime, time, timedelta
from functools import partial

from central.cycle import retention
from central.dispatch.port import Dispatch
from central.market.order import AssetState
from central.market.party import SERVICE
from central.notices import events
from central.operations.assets import get_asset, set_state
from central.orders import settling
from central.orders.availability import offer_assets
from central.orders.booking import first_open_step
from central.orders.live_expiry import expire
from central.orders.monitoring import OfflineCheck, unfit_assets, watch, withdraw_reported_opt_outs
from central.platform.platform import Platform
from central.procurement import promises, weather
from central.procurement.day_ahead.buying import buy
from central.procurement.gate_closure import frozen_files
from central.procurement.jobs import Runner, StoppingError
from central.procurement.records import records_of
from central.procurement.traffic_light import phases, tender_clearing
from central.store.markets.days import Outcome, StageRecord, digests
from protocol.day import DeliveryDay, step_start

logger = logging.getLogger(__name__)

RETRY_AFTER = timedelta(minutes=5)
# The days around tomorrow whose weather the gateways get, to relate their history to it.
_FORECAST_DAYS = (-4, 1)


class Cycle:
    """Each public method may run on a thread of its own, but not twice at once."""

    def __init__(self, platform: Platform, dispatcher: Dispatch, runner: Runner | None = None) -> None:
        self._platform = platform
        self._store = platform.store
        self._dispatcher = dispatcher
        platform.listening_since = lambda: dispatcher.connected_since
        self._forecast_sent: object = None
        self._tidied_on: DeliveryDay | None = None
        self._replace_after: dict[DeliveryDay, datetime] = {}
        self._looked_back_at: datetime | None = None
        self._unfit: dict[DeliveryDay, set[str]] = {}
        self._lights_turned_for: object = None
        self._runner = runner or Runner()
        self.stopping = self._runner.stopping

    @property
    def tasks(self) -> dict[Callable[[], None], tuple[float, tuple[time, ...]]]:
        """In the order of the flow. A service runs each after so many seconds, and at these local times."""
        settings, times = self._platform.settings, self._platform.settings.timetable
        return {
            self.trade: (30, (times.weather, times.pool, times.gate)),
            self.watch: (settings.watch.interval_s, ()),
            self.replace: (1, ()),
            self.advance_phases: (1, ()),
            self.clear_marketplaces: (1, ()),
            self.close_live_gates: (5, ()),
            self.dispatch: (0.5, ()),
            self.settle: (300, (times.settle,)),
        }

    def run_due(self) -> None:
        """Does all that has fallen due, in this thread. A study moves the clock, and calls it again."""
        for task in self.tasks:
            task()

    def trade(self) -> None:
        """Weather, pool, gate and clearing."""
        platform, timetable, today = self._platform, self._platform.settings.timetable, self._platform.today()
        self._prequalify()
        missed = (platform.day(day) for day in self._store.days.unfinished("clear") if day < today.date)
        for day in (*missed, today, today.shifted(1)):
            for stage, local_time, run in (
                ("weather", timetable.weather, self._fetch_weather),
                ("pool", timetable.pool, self._pool),
                ("gate", timetable.gate, self._close_gate),
                ("clear", timetable.gate, self._clear),
            ):
                if platform.clock.now() < platform.time_on(day.shifted(-1), local_time):
                    break
                if first_open_step(platform, day) == day.steps:
                    run = partial(self._miss, stage)
                # The market can do without fresh weather, but no other stage without the one before it.
                if not self._through(day, stage, run) and stage != "weather":
                    break
        self._send_forecast(today.shifted(1))

    def advance_phases(self) -> None:
        """Opens and closes the marketplaces, and hands over what is red. Only the time and the orders can ask it to."""
        state = (step_start(self._platform.clock.now()), self._store.orders.changes_from(self._platform.today().date))
        if state != self._lights_turned_for:
            phases.advance_all(self._platform)
            self._lights_turned_for = state

    def clear_marketplaces(self) -> None:
        """Clears what `advance_phases` has closed."""
        tender_clearing.clear_closed(self._platform, self._silence, self._runner)

    def close_live_gates(self) -> None:
        for name in self._store.live_markets.names():
            expire(self._platform, name)

    def dispatch(self) -> None:
        for on, mark in self._store.orders.pending("dispatch"):
            calls = self._store.monitoring.asset_calls(on)
            self._dispatcher.dispatch(day := self._platform.day(on), calls)
            with self._store.transaction():
                self._store.orders.mark_done(on, "dispatch", mark)
                gateways = len({call.gateway for call in calls})
                self._record(day, "dispatch", "done", f"{len(calls)} limit(s) for {gateways} gateway(s)")

    def watch(self) -> None:
        today, silence = self._platform.today(), self._silence()
        for day in (today, today.shifted(1)):
            watch(self._platform, day, silence)
        if self._looked_back_at != (step := step_start(self._platform.clock.now())):
            withdraw_reported_opt_outs(self._platform, today)
            self._unfit = {day: self._retry_if_fitter(day, silence) for day in (today, today.shifted(1))}
            self._looked_back_at = step

    def replace(self) -> None:
        platform = self._platform
        for on, mark in self._store.orders.pending("replacement"):
            day, mark_done = platform.day(on), partial(self._store.orders.mark_done, on, "replacement", mark)
            if not self._is_through(day, "clear"):
                continue
            if self._store.days.stages(on)["clear"].outcome == "skipped":
                # All the day's orders are a marketplace's. Its traffic light or its live buyer acts on the loss.
                mark_done()
            # Also once the day is over: nothing is bought then, but the grid operators learn what was lost.
            elif platform.clock.now() >= self._replace_after.get(day, day.shifted(-2).start):
                try:
                    buy(platform, day, self._silence(), self._runner, mark_done)
                    self._replace_after.pop(day, None)
                except StoppingError:
                    return
                except Exception as error:
                    logger.exception("buying a replacement for %s failed", on)
                    self._replace_after[day] = platform.clock.now() + RETRY_AFTER
                    platform.notify(
                        None, on, events.Diagnosis(f"buying a replacement failed, and is tried again: {error}")
                    )
                    for buyer in {relief.buyer for relief in self._store.orders.reliefs(on)}:
                        platform.notify(buyer, on, events.ReplacementDelayed())

    def settle(self) -> None:
        platform, today, settle_time = self._platform, self._platform.today(), self._platform.settings.timetable.settle
        for day in map(platform.day, self._store.days.unfinished("settle")):
            if day.date < today.date and self._is_through(day, "clear"):
                self._through(day, "watch", self._close_watch)
                if platform.clock.now() >= platform.time_on(day.shifted(1), settle_time):
                    self._through(day, "settle", self._settle)
        settling.correct(platform)
        if self._tidied_on != today and platform.clock.now() >= platform.time_on(today, settle_time):
            logger.info("tidied the store: %s", retention.tidy(platform))
            self._tidied_on = today

    def trouble(self) -> str | None:
        today = self._platform.today()
        stages = (each for n in (-1, 0, 1) for each in self._store.days.stages(today.shifted(n).date).values())
        return next(
            (f"the stage {each.stage} of {each.day} failed" for each in stages if each.outcome == "failed"), None
        )

    def _through(self, day: DeliveryDay, stage: str, run: Callable[[DeliveryDay], None]) -> bool:
        """Runs the stage unless it has run. A stage records itself, in the transaction that holds its work."""
        record = self._store.days.stages(day.date).get(stage)
        if record and (record.outcome != "failed" or self._platform.clock.now() < record.at + RETRY_AFTER):
            return record.outcome != "failed"
        try:
            run(day)
        except StoppingError:
            return False
        except Exception as error:
            logger.exception("the stage %s of %s failed", stage, day.date)
            self._record(day, stage, "failed", str(error)[:2000])
            self._platform.notify(
                None, day.date, events.Diagnosis(f"the stage {stage} failed, and is tried again: {error}"[:2000])
            )
            return False
        return True

    def _is_through(self, day: DeliveryDay, stage: str) -> bool:
        record = self._store.days.stages(day.date).get(stage)
        return record is not None and record.outcome != "failed"

    def _record(
        self, day: DeliveryDay, stage: str, outcome: Outcome, detail: str, files: dict[str, str] | None = None
    ) -> None:
        now = self._platform.clock.now()
        self._store.days.record(StageRecord(day.date, stage, outcome, now, detail, digests(files or {})))
        logger.info("stage %s of %s %s: %s", stage, day.date, outcome, detail)

    def _silence(self) -> OfflineCheck:
        return OfflineCheck(self._platform, self._dispatcher.connected_since)

    def _retry_if_fitter(self, day: DeliveryDay, silence: OfflineCheck) -> set[str]:
        """Has unmet demand cleared again when an asset is back. Returns those that are still out."""
        first_step = first_open_step(self._platform, day)
        if not any(any(relief.unmet[first_step:]) for relief in self._store.orders.reliefs(day.date)):
            return set()
        unfit = set(unfit_assets(self._platform, day, silence))
        if self._unfit.get(day, set()) - unfit:
            self._store.orders.mark_pending(day.date, "replacement")
        return unfit

    def _fetch_weather(self, day: DeliveryDay) -> None:
        self._record(day, "weather", "done", weather.refresh(self._platform, day))

    def _pool(self, day: DeliveryDay) -> None:
        files, detail = offer_assets(self._platform, day, self._silence())
        with self._store.transaction():
            self._store.days.put_files(day.date, "pool", files)
            self._record(day, "pool", "done", detail, files)

    def _close_gate(self, day: DeliveryDay) -> None:
        # Waits for an upload that is being stored. A later one is past the gate, so the rest needs no lock.
        with self._store.transaction():
            pass
        records = records_of(self._platform, day, self._runner)
        if not self._store.days.files(day.date, promises.FOLDER):
            promises.keep_promises(self._platform, day, records)
        if (frozen := frozen_files(self._platform, day, records)) is None:
            if self._store.marketplaces.page(most=1):
                settling.prepare(self._platform, day)
                settling.freeze(self._platform, day)
            self._record(day, "gate", "done", "there is no demand")
            return
        case, parties = frozen
        settling.prepare(self._platform, day)
        with self._store.transaction():
            self._store.days.put_files(day.date, "case", case)
            self._store.days.put_files(day.date, "gate", parties)
            settling.freeze(self._platform, day)
            self._record(day, "gate", "done", "the case and the baselines are frozen", case | parties)

    def _clear(self, day: DeliveryDay) -> None:
        if self._store.days.files(day.date, "gate"):
            buy(self._platform, day, self._silence(), self._runner, lambda: None)
        else:
            self._record(day, "clear", "skipped", "there is no demand")

    def _miss(self, stage: str, day: DeliveryDay) -> None:
        with self._store.transaction():
            self._record(day, stage, "skipped", "the day was over before this could run")
            for buyer in self._store.submissions.demands(day.date) if stage == "clear" else ():
                self._platform.notify(buyer, day.date, events.MarketMissed())

    def _close_watch(self, day: DeliveryDay) -> None:
        failed = len(self._store.monitoring.revised_sellers(day.date))
        self._record(day, "watch", "done", f"orders of {failed} seller(s) were withdrawn or at risk")

    def _settle(self, day: DeliveryDay) -> None:
        withdraw_reported_opt_outs(self._platform, day)
        self._record(day, "settle", "done", settling.settle(self._platform, day))

    def _prequalify(self) -> None:
        for name in self._store.contracts.awaiting_prequalification():
            with self._store.transaction():
                view = get_asset(self._platform, SERVICE, name)
                test, contract = view.field_test, view.contract
                is_fit = test and test.passed and test.action is contract.asset.kind.rules.action
                if is_fit and contract.state is AssetState.REGISTERED:
                    set_state(self._platform, SERVICE, name, AssetState.PREQUALIFIED)
                    self._platform.notify(None, None, events.AssetPrequalified(name))

    def _send_forecast(self, tomorrow: DeliveryDay) -> None:
        start, end = (tomorrow.shifted(days).start for days in _FORECAST_DAYS)
        temperature_c, irradiance_w_m2 = weather.series(self._platform, start, end)
        forecast = (start, temperature_c, irradiance_w_m2)
        if forecast != self._forecast_sent and any(value is not None for value in temperature_c):
            self._dispatcher.send_forecast(*forecast)
            self._forecast_sent = forecast
