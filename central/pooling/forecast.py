"""What each asset is expected to do without a call."""

from collections.abc import Mapping, Sequence

import numpy as np

from central.assets.asset import Asset
from central.assets.kinds import AssetKind
from central.assets.units import Floats
from central.assets.weather import Weather
from central.market.settings import PoolingSettings
from central.pooling.record.day_record import DayRecord
from central.pooling.risk import DayRisk
from protocol.day import DeliveryDay

# A pump that is expected to rest may still run, and must not drop out of its pool for that.
_LEAST_LEARNED_KW = 0.011


def expected_with_risk(
    assets: Sequence[Asset],
    day: DeliveryDay,
    weather: Weather | None,
    reported_kw: Mapping[str, Floats],
    records: Mapping[AssetKind, DayRecord],
    settings: PoolingSettings,
) -> tuple[Floats, DayRisk]:
    """As `expected_power_kw`, with what the assets' own readings have taught."""
    known_kw = with_learned_kw(assets, reported_kw, records)
    unmeasured = [one.name for one in assets if one.name not in known_kw or np.isnan(known_kw[one.name]).all()]
    return expected_power_kw(assets, day, weather, known_kw), DayRisk(settings, records, unmeasured)


def with_learned_kw(
    assets: Sequence[Asset], reported_kw: Mapping[str, Floats], records: Mapping[AssetKind, DayRecord]
) -> dict[str, Floats]:
    """A learned forecast fills the gaps. Once calibrated it comes first, because the known errors are its own."""
    known_kw = dict(reported_kw)
    for asset in assets:
        record = records.get(asset.kind)
        if record is None or (learned_kw := record.expected_kw(asset.name)) is None:
            continue
        rules = asset.kind.rules
        may_run = not rules.follows_sun and learned_kw.max() > _LEAST_LEARNED_KW
        learned_kw = rules.power_sign * np.maximum(learned_kw, _LEAST_LEARNED_KW * may_run)
        given_kw = reported_kw.get(asset.name)
        # A baseline of 0 for the whole day says that the asset is out, which no record can know.
        if given_kw is None or (asset.name in record.calibrated and given_kw.any()):
            known_kw[asset.name] = learned_kw
        else:
            known_kw[asset.name] = np.where(np.isnan(given_kw), learned_kw, given_kw)
    return known_kw


def expected_power_kw(
    assets: Sequence[Asset], day: DeliveryDay, weather: Weather | None, reported_kw: Mapping[str, Floats]
) -> Floats:
    """By asset and step, signed: the reported baseline, else the forecast, else 0, which offers nothing."""
    power_kw = np.full((len(assets), day.steps), np.nan)
    for row, asset in enumerate(assets):
        if asset.name in reported_kw:
            power_kw[row] = reported_kw[asset.name]
    has_gaps = np.isnan(power_kw).any(axis=1)
    for kind in AssetKind:
        rows = [row for row in np.flatnonzero(has_gaps).tolist() if assets[row].kind is kind]
        if weather is not None and rows:
            forecast_kw = kind.rules.forecast_kw([assets[row] for row in rows], weather, day)
            power_kw[rows] = np.where(np.isnan(power_kw[rows]), forecast_kw, power_kw[rows])
    ranges_kw = np.array([asset.power_range_kw for asset in assets]).reshape(-1, 2)
    within_rating_kw: Floats = np.clip(np.nan_to_num(power_kw), ranges_kw[:, :1], ranges_kw[:, 1:])
    return within_rating_kw
