"""From the forecasts at hand to the operator's own measures, and the outlook of what remains."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from central.formats.outlook import MAX_COMPONENTS, MAX_NODES
from central.grid.demand import WATCHED_SEVERITY
from central.grid.green.forecasts import HORIZON, Forecasts, GridForecast
from central.grid.green.measures import Means
from central.grid.green.powers import ControlVariable, active_levers, reactive_levers, relieve
from central.grid.green.relief import lasting_effectivity
from central.grid.green.state import GridState
from central.grid.green.taps import HOLD, Taps
from central.grid.green.weights import outlier
from central.grid.model import Grid
from central.grid.options import DEFAULT_MARGIN_PERCENT
from central.grid.profiles import saved_elements
from central.market.outlook import Condition, Measure, Outlook, Quarter
from protocol.day import STEP, step_start
from protocol.faults import Fault, InputError

LEAST_FORECASTS = 18
_CLOSES_AHEAD = timedelta(minutes=45)
_STALE_AFTER = timedelta(hours=2)


@dataclass(frozen=True)
class QuarterPlan:
    """One quarter hour. `settings` has, by measure and element, a tap's position or a change in kvar or kW."""

    before: GridState
    settings: Mapping[Measure, Mapping[str, float]]
    after: GridState
    left_out: Sequence[Path]


@dataclass(frozen=True)
class Assessment:
    """Only `outlook` is for the platform."""

    outlook: Outlook
    plans: Sequence[QuarterPlan]
    warnings: Sequence[str]


class GreenPhase:
    def __init__(self, grid: Grid, forecasts: Forecasts, means: Means) -> None:
        self.grid, self.forecasts = grid, forecasts
        self._taps = Taps(grid, means.tap_changer)
        self._reactive = reactive_levers(grid, means.reactive_power)
        self._active = active_levers(grid, means.active_power)
        self._saved = saved_elements(grid)

    def assess(self, at: datetime) -> Assessment:
        """Judges each quarter hour from `at` that enough forecasts issued by then speak of. Raises `InputError`."""
        # The hour gone by tells where the taps stand.
        first = step_start(at) - HOLD
        at_hand = self.forecasts.between(first - HORIZON, at)
        if not at_hand:
            message = f"no forecast was issued in the 24 hours before {self._shown(at)}; add some, or name another time"
            raise InputError([Fault(self.forecasts.folder, message)])
        left_out: dict[tuple[Path, bool], list[GridState]] = defaultdict(list)
        starts = (first + step * STEP for step in range((HOLD + HORIZON) // STEP))
        states = [state for start in starts if (state := self._sifted(start, at_hand, left_out))]
        plans = [
            self._plan(before, positions, tapped, at_hand)
            for before, (positions, tapped) in zip(states, self._taps.plan(states), strict=True)
            if before.start >= step_start(at)
        ]
        warnings = [
            self._why_left_out(path, converges, coming)
            for (path, converges), own in left_out.items()
            if (coming := [state for state in own if state.start >= step_start(at)])
        ]
        if not plans:
            warnings.append(f"no quarter hour has {LEAST_FORECASTS} usable forecasts yet, so none is judged")
        if at - at_hand[-1].issued_at > _STALE_AFTER:
            warnings.append(f"the newest forecast is from {self._shown(at_hand[-1].issued_at)}")
        rows = _rows_to_tell([plan.after for plan in plans])
        buses = {name for each in at_hand for name in each.profiles.feed_in_kva if name.startswith("bus-")}
        nodes = list(dict.fromkeys([*self.grid.nodes, *(self.grid.options.prefix + name for name in sorted(buses))]))
        closed = _closed(at, [plan.after for plan in plans])
        quarters = (_quarter(plan, rows, nodes, is_closed=plan.after.start in closed) for plan in plans)
        return Assessment(Outlook(at, tuple(quarters)), plans, warnings)

    def _sifted(
        self, start: datetime, at_hand: Sequence[GridForecast], left_out: dict[tuple[Path, bool], list[GridState]]
    ) -> GridState | None:
        """Without the forecasts that have no solution, and without an outlier. `None` if too few remain."""
        state = GridState(self.grid, start, [each for each in at_hand if each.step_at(start) is not None])
        if len(state.forecasts) < LEAST_FORECASTS:
            return None
        converges = np.asarray(np.isfinite(state.each).all(axis=1))
        if converges.mean() <= 0.5:
            newest = replace(state, forecasts=[state.forecasts[np.flatnonzero(~converges)[-1]]])
            failure = f"{(~converges).sum()} of {len(converges)} forecasts fail: {self._failure([newest])}"
            raise InputError([Fault(newest.forecasts[0].profiles.path, failure)])
        kept = converges.copy()
        if (apart := outlier(state.each[converges], self.grid.reach)) is not None:
            kept[np.flatnonzero(converges)[apart]] = False
        for position in np.flatnonzero(~kept).tolist():
            alone = replace(state, forecasts=[forecast := state.forecasts[position]])
            left_out[forecast.profiles.path, bool(converges[position])].append(alone)
        return state.keeping(kept) if kept.sum() >= LEAST_FORECASTS else None

    def _plan(
        self, before: GridState, positions: Mapping[str, float], state: GridState, at_hand: Sequence[GridForecast]
    ) -> QuarterPlan:
        reactive_kvar, state = relieve(state, self._reactive)
        levers = [self._within_forecast(lever, state) for lever in self._active] if state.violated.any() else []
        active_kw, state = relieve(state, levers)
        settings = zip(Measure, (positions, reactive_kvar, active_kw), strict=True)
        unused = (each for each in at_hand if each.step_at(state.start) is not None and each not in state.forecasts)
        return QuarterPlan(
            before, {key: own for key, own in settings if own}, state, [each.profiles.path for each in unused]
        )

    def _within_forecast(self, lever: ControlVariable, state: GridState) -> ControlVariable:
        """A generator cannot give up more than it is expected to feed in, nor a load more than it draws."""
        kind = lever.element.partition("-")[0]
        if kind not in ("sgen", "gen", "load"):
            return lever
        each_kw = np.full(len(state.forecasts), self._saved[lever.element].feed_in_kva.real)
        for position, forecast in enumerate(state.forecasts):
            if (series := forecast.profiles.feed_in_kva.get(lever.element)) is not None:
                each_kw[position] = series[forecast.step_at(state.start)].real
        feed_in_kw = float(state.weights @ each_kw)
        if kind == "load":
            return replace(lever, most=min(lever.most, max(-feed_in_kw, 0.0)))
        return replace(lever, least=max(lever.least, min(-feed_in_kw, 0.0)))

    def _why_left_out(self, path: Path, converges: bool, alone: Sequence[GridState]) -> str:
        if not converges:
            return f"{path.name} is left out where {self._failure(alone)}"
        others = f" and {len(alone) - 1} more quarter hour(s)" * (len(alone) > 1)
        return f"{path.name} is left out at {self._shown(alone[0].start)}{others}: it is far from all other forecasts"

    def _failure(self, alone: Sequence[GridState]) -> str:
        labels = [self._shown(state.start) for state in alone]
        try:
            self.grid.voltages_pu(np.array([state.mean_kva for state in alone]), labels, self.forecasts.folder)
        except InputError as error:
            return error.faults[0].message
        return f"the power flow does not converge at {labels[0]}"

    def _shown(self, moment: datetime) -> str:
        return moment.astimezone(ZoneInfo(self.forecasts.timezone)).isoformat(" ", "minutes")


def _rows_to_tell(states: Sequence[GridState]) -> list[int]:
    """None while all is well. Else also those near a limit, so that no call pushes them over it."""
    if not any(state.violated.any() for state in states):
        return []
    worst = np.max([state.severity for state in states], axis=0)
    return sorted(row for row in np.argsort(-worst)[:MAX_COMPONENTS].tolist() if worst[row] > WATCHED_SEVERITY)


def _closed(at: datetime, states: Sequence[GridState]) -> set[datetime]:
    """The quarter hours for which the marketplace has closed. A run of congested ones closes as one."""
    congested, closed = {state.start for state in states if state.violated.any()}, set()
    for start in (state.start for state in states):
        if start - at <= _CLOSES_AHEAD or ({start, start - STEP} <= congested and start - STEP in closed):
            closed.add(start)
    return closed


def _quarter(plan: QuarterPlan, rows: Sequence[int], nodes: Sequence[str], *, is_closed: bool) -> Quarter:
    state, grid, conditions = plan.after, plan.after.grid, []
    # The margin was bought for the forecasts' drift. To ask for it anew would turn the least drift red.
    low, high = grid.aims(min(DEFAULT_MARGIN_PERCENT / grid.options.margin_percent, 1.0) if is_closed else 1.0)
    # Neither the margin nor a single forecast is a reason to buy.
    values = np.where(state.violated, state.values, state.values.clip(low, high))
    demand = values.clip(low, high) - values
    effects = lasting_effectivity(state, grid.buses_of(nodes), demand)[list(rows)] if rows else ()
    for row, own in zip(rows, effects, strict=True):
        least, most = round(float(low[row] - values[row]), 6), round(float(high[row] - values[row]), 6)
        strongest = sorted(np.argsort(-np.abs(own))[:MAX_NODES])
        conditions.append(
            Condition(
                grid.components[row],
                demand=least if least > 0 else min(most, 0.0),
                rise=most if most >= 0 else None,
                fall=abs(least) if least <= 0 else None,
                effectivity={nodes[node]: float(f"{own[node]:.6g}") for node in strongest if own[node]},
            )
        )
    return Quarter(state.start, len(state.forecasts), tuple(plan.settings), tuple(conditions))
