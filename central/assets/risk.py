"""What the market asks about the uncertainty of contracted assets."""

from collections.abc import Sequence
from typing import Protocol

from central.assets.asset import Asset
from central.assets.kinds import AssetKind
from central.assets.units import Floats

# An estimate's interval is meant to hold the true relief this often.
INTERVAL_CONFIDENCE = 0.9


class Risk(Protocol):
    """A set's members are of one kind. Their `weights`, by member and step, say how much each one's power counts, and
    are 0 where it takes no part. Shares are by step, and are parts of the weighted sum of the members' `baseline_kw`.
    """

    def is_certain(self, kind: AssetKind) -> bool:
        """Whether every set of this kind promises its whole baseline."""

    def is_calibrated(self, asset: Asset) -> bool:
        """Whether its own past errors are known."""

    def standby_kw(self, asset: Asset) -> float:
        """What it draws even while it is blocked."""

    def sure_share(self, members: Sequence[Asset], baseline_kw: Floats, weights: Floats) -> Floats:
        """What is reached with the confidence that is set for their kind."""

    def shares(
        self, members: Sequence[Asset], baseline_kw: Floats, weights: Floats, chances: Sequence[float]
    ) -> Floats:
        """By chance and step: what the sum stays below with that chance."""
