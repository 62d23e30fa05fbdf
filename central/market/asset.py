"""Long-term contracts, and the pools that offer them."""

from dataclasses import dataclass
from enum import StrEnum

from central.market.offer import Floats, Rebound, Restrictions


class AssetKind(StrEnum):
    HEAT_PUMP = "heat_pump"
    PV = "pv"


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


@dataclass(frozen=True, eq=False)
class Pool:
    """Assets that are called together, as the offer of the same name."""

    name: str
    members: tuple[Asset, ...]
    # By member and step, signed: the power expected without a call.
    baseline_kw: Floats
    # By step: the share of the baseline that heat pumps deliver with the stated confidence; 1 for PV.
    firm_share: Floats
