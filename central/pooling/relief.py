"""What an asset gives at a level. Offers and their split both start from here, so they add up."""

from collections.abc import Sequence

import numpy as np

from central.assets.asset import Asset
from central.assets.kinds import AssetKind
from central.assets.units import Floats

# No device is switched for less.
LEAST_RELIEF_KW = 0.01


def relief_kw(assets: Sequence[Asset], baseline_kw: Floats, cap_percent: float) -> Floats:
    """By asset and step, as a magnitude; 0 where the asset cannot be called."""
    limit_kw = np.array([one.limit_kw(cap_percent) if cap_percent in one.caps_percent else np.inf for one in assets])
    reliability = np.array([asset.reliability for asset in assets])
    blocked_steps = np.array([min(asset.restrictions.remaining_blocking_steps, 1000) for asset in assets])
    cut_kw = np.maximum(np.abs(baseline_kw) - limit_kw[:, None], 0.0) * reliability[:, None]
    is_free = np.arange(baseline_kw.shape[1]) >= blocked_steps[:, None]
    return np.where(is_free & (cut_kw >= LEAST_RELIEF_KW), cut_kw, 0.0)


def award_level_percent(kind: AssetKind, cap_percent: float) -> float:
    """A renewable offer's level is its cap. Any other's is the share of the offered power."""
    return cap_percent if kind.rules.is_renewable else 100 - cap_percent
