"""Steps an asset through its levels, and measures how soon and how far its power follows."""

import time as real_time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import timedelta
from statistics import fmean

from edge_agent.config.limits import CallSpan
from edge_agent.config.settings import AssetSettings
from edge_agent.control.asset import AssetRuntime
from edge_agent.control.guard import ControlDecision, LimitRequest
from edge_agent.devices.roles import Cap, DeviceError
from edge_agent.metering.effect import PowerSample, flow_w, is_within
from edge_agent.schedule.timekeeping import Timekeeper
from edge_agent.store.safety_state import Hold
from protocol.messages import Action, Trial

_LEVELS_PERCENT = (60, 30, 0)
_SAMPLE_EVERY_S = 1.0
_STEADY_S = 10.0
_RELEASE_ATTEMPTS = 3


@dataclass(frozen=True)
class FieldTestPlan:
    """Each level is held for `steady_s` once the power is within it, and given up after `patience_s`."""

    action: Action
    limits_w: tuple[int, ...]
    patience_s: float
    steady_s: float = _STEADY_S

    @classmethod
    def of(cls, asset: AssetSettings, patience_s: float | None = None) -> "FieldTestPlan":
        abilities = asset.abilities
        shares_w = (max(round(asset.rated_w * percent / 100), abilities.lowest_w) for percent in _LEVELS_PERCENT)
        limits_w = tuple(sorted(set(abilities.levels_w or shares_w), reverse=True))
        return cls(abilities.actions[0], limits_w, patience_s or max(2 * abilities.reaction_s, 60))

    @property
    def longest_s(self) -> float:
        return len(self.limits_w) * (self.patience_s + self.steady_s)


class Tester:
    """Works through the asset's own controller and guard, so the ledger and the owner's limits hold as in a call."""

    def __init__(
        self, asset: AssetRuntime, plan: FieldTestPlan, time: Timekeeper, should_stop: Callable[[], bool]
    ) -> None:
        self._asset = asset
        self._plan = plan
        self._time = time
        self._should_stop = should_stop
        self._order: LimitRequest | None = None
        asset.controller.rule = self._rule

    def objection(self) -> str | None:
        """Why the device or the owner's limits do not allow the test now."""
        try:
            self._asset.limiter.own_setting()
        except DeviceError as error:
            return str(error)
        self._asset.read_temperature()
        now = self._time.now()
        return self._asset.guard.objection_to_test(CallSpan(now, now + timedelta(seconds=self._plan.longest_s + 60)))

    def mean_power_w(self) -> int | None:
        return _mean_w(list(self._samples(self._plan.steady_s)))

    def trials(self, before_w: int) -> Iterator[Trial]:
        """From the mildest level down, without a release in between. Call `release` afterwards, whatever happens."""
        until = self._time.now() + timedelta(seconds=self._plan.longest_s + 30)
        for limit_w in self._plan.limits_w:
            self._order = LimitRequest(Cap(self._plan.action, limit_w), until, until)
            trial = self._trial(self._order.cap, before_w)
            if self._should_stop():
                return
            yield trial

    def release(self) -> bool:
        self._order = None
        return any(self._asset.controller.stop() for _ in range(_RELEASE_ATTEMPTS))

    def _rule(self, _hold: Hold | None) -> ControlDecision:
        ruling = ControlDecision(self._order if self._order and self._time.now() < self._order.until else None)
        hindrance = self._asset.guard.unavailable(needs_time=False)
        return replace(ruling, order=None, shortfall=hindrance) if hindrance else ruling

    def _trial(self, cap: Cap, before_w: int) -> Trial:
        rated_w, started_s = self._asset.settings.rated_w, self._time.monotonic_s()
        within: list[PowerSample] = []
        last: list[PowerSample] = []
        for sample in self._samples(self._plan.patience_s + self._plan.steady_s):
            last = [each for each in (*last, sample) if each.at_s >= sample.at_s - self._plan.steady_s]
            within = [*within, sample] if is_within(cap, sample.power_w, rated_w) else []
            if within and sample.at_s - within[0].at_s >= self._plan.steady_s:
                break
        else:
            within = []
        power_w, shortfall = _mean_w(within or last), self._asset.controller.shortfall
        delivered_w = None if power_w is None else round(flow_w(cap.action, before_w - power_w))
        trial = Trial(limit_w=cap.limit_w, power_w=power_w, delivered_w=delivered_w, reaction_s=None, outcome="failed")
        if shortfall or not within:
            detail = shortfall.detail if shortfall else "the power did not stay within the limit"
            return trial.model_copy(update={"detail": detail})
        if is_within(cap, before_w, rated_w):
            return trial.model_copy(update={"outcome": "inconclusive", "detail": "the power was that low before"})
        reaction_s = round(max(within[0].at_s - started_s, 0.0), 1)
        return trial.model_copy(update={"outcome": "passed", "reaction_s": reaction_s})

    def _samples(self, lasts_s: float) -> Iterator[PowerSample]:
        until_s, asset = self._time.monotonic_s() + lasts_s, self._asset
        while self._time.monotonic_s() <= until_s and not self._should_stop():
            asset.controller.tick()
            seen = asset.sampler.latest
            asset.sampler.tick()
            asset.read_temperature()
            if (sample := asset.sampler.latest) is not None and sample is not seen:
                yield sample
            real_time.sleep(self._time.real_duration_s(_SAMPLE_EVERY_S))


def _mean_w(samples: list[PowerSample]) -> int | None:
    return round(fmean(sample.power_w for sample in samples)) if samples else None
