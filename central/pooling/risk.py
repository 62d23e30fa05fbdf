"""How much of their expected power any set of a day's assets can promise together."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from central.assets.asset import Asset
from central.assets.kinds import AssetKind
from central.assets.units import Floats
from central.market.settings import PoolingSettings
from central.pooling.arrays import ratio
from central.pooling.record.day_record import DayRecord
from central.pooling.spreads import cautious_heat_pump_share, cautious_pv_share, share_by_settings


class DayRisk:
    """The market's `Risk`. `unmeasured` names the assets whose baseline rests on no reading at all."""

    def __init__(
        self,
        settings: PoolingSettings,
        records: Mapping[AssetKind, DayRecord] | None = None,
        unmeasured: Collection[str] = (),
    ) -> None:
        self._settings, self._records, self._unmeasured = settings, records or {}, frozenset(unmeasured)

    def is_certain(self, kind: AssetKind) -> bool:
        settings = self._settings
        if kind in self._records and self._records[kind].calibrated:
            return False
        if kind.rules.is_renewable:
            return settings.pv_confidence == 0.5
        return settings.sets_spreads and (
            settings.confidence == 0.5 or not settings.own_spread + settings.common_spread
        )

    def is_calibrated(self, asset: Asset) -> bool:
        return asset.kind in self._records and asset.name in self._records[asset.kind].calibrated

    def standby_kw(self, asset: Asset) -> float:
        return self._records[asset.kind].standby_kw(asset.name) if asset.kind in self._records else 0.0

    def sure_share(self, members: Sequence[Asset], baseline_kw: Floats, weights: Floats) -> Floats:
        chance = 1 - self._settings.confidence_of(members[0].kind)
        share: Floats = np.minimum(self.shares(members, baseline_kw, weights, [chance])[0], 1.0)
        return share

    def shares(
        self, members: Sequence[Asset], baseline_kw: Floats, weights: Floats, chances: Sequence[float]
    ) -> Floats:
        weighted_kw = np.abs(baseline_kw) * weights
        is_calibrated = np.array([self.is_calibrated(asset) for asset in members])
        shares = self._assumed(members, weighted_kw, chances)
        if not is_calibrated.any():
            return shares
        old_kw, new_kw = weighted_kw * is_calibrated[:, None], weighted_kw * ~is_calibrated[:, None]
        recorded = self._recorded(members, np.where(old_kw > 0, weights, 0.0), chances)
        # Adding the two parts' quantiles takes them to have their bad days together, which is the cautious view.
        both_kw = recorded * old_kw.sum(axis=0) + self._assumed(members, new_kw, chances) * new_kw.sum(axis=0)
        both = ratio(both_kw, weighted_kw.sum(axis=0))
        if self._uses_settings(members):
            both = np.where(np.array(chances)[:, None] <= 0.5, np.minimum(both, shares), np.maximum(both, shares))
        return np.where(np.isnan(both), shares, both)

    def _uses_settings(self, members: Sequence[Asset]) -> bool:
        return not members[0].kind.rules.is_renewable and self._settings.sets_spreads

    def _assumed(self, members: Sequence[Asset], weighted_kw: Floats, chances: Sequence[float]) -> Floats:
        if self._uses_settings(members):
            return np.array([share_by_settings(weighted_kw, self._settings, chance) for chance in chances])
        if members[0].kind.rules.is_renewable:
            return np.array([cautious_pv_share(weighted_kw, chance) for chance in chances])
        is_unmeasured = np.array([asset.name in self._unmeasured for asset in members])
        is_by_rating = is_unmeasured & [asset.yearly_heat_kwh is None for asset in members]
        return np.array([cautious_heat_pump_share(weighted_kw, is_unmeasured, is_by_rating, each) for each in chances])

    def _recorded(self, members: Sequence[Asset], weights: Floats, chances: Sequence[float]) -> Floats:
        """The past is summed once for all the steps in which the same members take part."""
        steps_of = defaultdict(list)
        for step in np.flatnonzero(weights.any(axis=0)).tolist():
            steps_of[(weights[:, step] > 0).tobytes()].append(step)
        shares = np.full((len(chances), weights.shape[1]), np.nan)
        for steps in steps_of.values():
            rows = np.flatnonzero(weights[:, steps[0]]).tolist()
            names, mean_weights = [members[row].name for row in rows], weights[np.ix_(rows, steps)].mean(axis=1)
            shares[:, steps] = self._records[members[0].kind].shares(names, mean_weights, steps, chances)
        return shares
