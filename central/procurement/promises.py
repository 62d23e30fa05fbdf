"""What each grid part's assets of a kind promised at the gate, and how often their readings then reached it.

The market's own pools change with every day's demand, and a called step hides what would have been. So the platform
follows these standing pools, in all the steps without a call.
"""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np
from pydantic import TypeAdapter

from central.assets.asset import Asset
from central.assets.history import History
from central.assets.kinds import AssetKind
from central.market.settings import PoolingSettings
from central.notices import events
from central.platform.platform import Platform
from central.pooling.forecast import expected_with_risk
from central.pooling.kept import LEAST_SCORED_DAYS, Kept, is_clearly_below, kept_of
from central.pooling.record.day_record import DayRecord
from central.store.store import Store
from protocol.day import DeliveryDay

# A day's files under this name. The forecast is the weather as it was known at the gate.
FOLDER = "promises"
PROMISES_FILE, STANDINGS_FILE, FORECAST_FILE = "promises.json", "standings.json", "forecast.json"
SCORED_DAYS = 28
# In a large pool some member always lacks a reading. The promise is scaled to those that have one.
_LEAST_READ_SHARE = 0.8


@dataclass(frozen=True)
class Promise:
    grid_part_name: str
    kind: AssetKind
    # The members, each with the energy expected of it.
    expected_kwh: dict[str, float]
    promised_kw: list[float]


@dataclass(frozen=True)
class PoolStanding:
    grid_operator: str
    grid_part_name: str
    kind: AssetKind
    members: int
    calibrated_members: int
    confidence: float
    by_day: dict[date, Kept]

    @property
    def total(self) -> Kept | None:
        """`None` if too few days had a promise."""
        days = sum(bool(day.promised_steps) for day in self.by_day.values())
        return sum(self.by_day.values(), Kept()) if days >= LEAST_SCORED_DAYS else None

    @property
    def is_clearly_below(self) -> bool:
        return is_clearly_below(list(self.by_day.values()), self.confidence)


PROMISES, STANDINGS = TypeAdapter(list[Promise]), TypeAdapter(list[PoolStanding])


def promise_files(
    store: Store,
    day: DeliveryDay,
    assets: Sequence[Asset],
    history: History,
    records: Mapping[AssetKind, DayRecord],
    settings: PoolingSettings,
) -> dict[str, str]:
    """The day's promises, and how the earlier ones stand."""
    kept, promises, standings = _kept_before(store, day, history), [], []
    for (operator, part, kind), members in sorted(_pools(store, day, assets).items()):
        sure = [asset for asset in members if kind in records and asset.name in records[kind].calibrated]
        confidence = settings.confidence_of(kind)
        standings.append(PoolStanding(operator, part, kind, len(members), len(sure), confidence, kept[part, kind]))
        if sure:
            baseline_kw, risk = expected_with_risk(sure, day, None, {}, records, settings)
            sizes_kw = np.abs(baseline_kw)
            promised_kw = risk.sure_share(sure, baseline_kw, np.ones(baseline_kw.shape)) * sizes_kw.sum(axis=0)
            expected_kwh = {one.name: round(float(kw.sum()) / 4, 3) for one, kw in zip(sure, sizes_kw, strict=True)}
            promises.append(Promise(part, kind, expected_kwh, promised_kw.round(3).tolist()))
    forecast = [(day.step_of(step.start), *step[1:3]) for step in store.weather.between(day.start, day.end)]
    return {
        PROMISES_FILE: PROMISES.dump_json(promises).decode(),
        STANDINGS_FILE: STANDINGS.dump_json(standings).decode(),
        FORECAST_FILE: json.dumps(forecast),
    }


def keep_promises(platform: Platform, day: DeliveryDay, records: Path) -> None:
    """Stores them at the gate, and warns of each pool that has newly fallen below its word."""
    paths = (records / name for name in (PROMISES_FILE, STANDINGS_FILE, FORECAST_FILE))
    if not (found := {path.name: path.read_text(encoding="utf-8") for path in paths if path.exists()}):
        return
    platform.store.days.put_files(day.date, FOLDER, found)
    yesterday = standings_of(platform.store, day.shifted(-1).date)
    warned = {(one.grid_part_name, one.kind) for one in yesterday if one.is_clearly_below}
    for one in STANDINGS.validate_json(found[STANDINGS_FILE]):
        if one.is_clearly_below and one.total and (one.grid_part_name, one.kind) not in warned:
            percents = 100 * (one.total.share or 0), 100 * one.confidence
            for party in (None, one.grid_operator):
                platform.notify(
                    party, day.date, events.PromisesBroken(one.kind.rules.noun, one.grid_part_name, *percents)
                )


def standings_of(store: Store, day: date) -> list[PoolStanding]:
    return STANDINGS.validate_json(store.days.files(day, FOLDER).get(STANDINGS_FILE, "[]"))


def _pools(store: Store, day: DeliveryDay, assets: Iterable[Asset]) -> dict[tuple[str, str, AssetKind], list[Asset]]:
    parts_of: dict[str, set[tuple[str, str]]] = defaultdict(set)
    for operator, rows in store.submissions.effectivities(day.date).items():
        for row in rows:
            parts_of[row["node"]].add((operator, row["grid_part_name"]))
    pools = defaultdict(list)
    for asset in assets:
        for operator, part in parts_of[asset.node]:
            pools[operator, part, asset.kind].append(asset)
    return pools


def _kept_before(store: Store, day: DeliveryDay, history: History) -> dict[tuple[str, AssetKind], dict[date, Kept]]:
    kept: dict[tuple[str, AssetKind], dict[date, Kept]] = defaultdict(dict)
    row_of = {name: row for row, name in enumerate(history.assets)}
    for past, promise in _earlier_promises(store, day):
        members, first = [name for name in promise.expected_kwh if name in row_of], -past.step_of(history.start)
        if not members or not (total_kwh := sum(promise.expected_kwh.values())):
            continue
        readings_kw = history.power_kw[[row_of[name] for name in members], first : first + past.steps]
        is_read = ~np.isnan(readings_kw)
        read_share = np.array([promise.expected_kwh[name] for name in members]) @ is_read / total_kwh
        own_kw = np.nansum(np.maximum(readings_kw * promise.kind.rules.power_sign, 0), axis=0)
        real_kw = np.where(read_share >= _LEAST_READ_SHARE, own_kw, np.nan)
        if not np.isnan(real_kw).all():
            of_day = kept_of(read_share * promise.promised_kw, real_kw, is_read.sum(axis=0))
            kept[promise.grid_part_name, promise.kind][past.date] = of_day
    return kept


def _earlier_promises(store: Store, day: DeliveryDay) -> Iterator[tuple[DeliveryDay, Promise]]:
    """Of the days that have ended by this one's gate."""
    for past in map(day.shifted, range(-SCORED_DAYS - 1, -1)):
        for promise in PROMISES.validate_json(store.days.files(past.date, FOLDER).get(PROMISES_FILE, "[]")):
            yield past, promise
