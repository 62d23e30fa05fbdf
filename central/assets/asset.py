"""Long-term contracts, and the pools that offer them."""

from dataclasses import dataclass

from central.assets.kinds import AssetKind
from central.assets.restrictions import Rebound, Restrictions
from central.assets.units import Floats

# The share of its rating that an asset may still feed in or draw: the EEG's steps.
CAPS_PERCENT = (0.0, 30.0, 60.0)


@dataclass(frozen=True, slots=True)
class Roof:
    latitude_deg: float
    longitude_deg: float
    tilt_deg: float
    azimuth_deg: float  # clockwise from north


@dataclass(frozen=True, slots=True)
class Asset:
    name: str
    gateway: str
    node: str
    kind: AssetKind
    rated_kw: float
    price_eur_mwh: float
    restrictions: Restrictions = Restrictions()
    provider: str | None = None
    rebound: Rebound | None = None
    roof: Roof | None = None
    yearly_heat_kwh: float | None = None
    # Those of `CAPS_PERCENT` that it can do; `None` is what is usual for its kind.
    levels_percent: tuple[float, ...] | None = None
    floor_kw: float = 0.0
    quiet_hours: tuple[str, ...] = ()
    # The share of its relief that it is trusted to give.
    reliability: float = 1.0

    @property
    def caps_percent(self) -> tuple[float, ...]:
        return self.kind.rules.usual_caps_percent if self.levels_percent is None else self.levels_percent

    @property
    def power_range_kw(self) -> tuple[float, float]:
        """Signed."""
        signed_kw = self.kind.rules.power_sign * self.rated_kw
        return min(signed_kw, 0.0), max(signed_kw, 0.0)

    def limit_kw(self, cap_percent: float) -> float:
        return max(self.rated_kw * cap_percent / 100, self.floor_kw)


@dataclass(frozen=True, eq=False)
class Pool:
    """Assets that are called together, as the offer of the same name."""

    name: str
    members: tuple[Asset, ...]
    # By member and step, signed: the power expected without a call.
    baseline_kw: Floats
    # By step: the share of the baseline that is sure, given the pools that are likely to be called with this one.
    firm_share: Floats
    # By member, if known: what it draws even while it is blocked.
    standby_kw: tuple[float, ...] = ()
    # The share of its expected relief that it offers in any case.
    least_share: float = 0.0
