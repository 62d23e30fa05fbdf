"""All that one day's clearing depends on."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from central.assets.asset import Pool
from central.assets.risk import Risk
from central.market.demand import Effectivity, Problem
from central.market.offer import Offer
from central.market.settings import MarketSettings
from protocol.day import DeliveryDay


@dataclass(frozen=True, eq=False)
class Case:
    """`offers` includes one for each of the `pools`. `warnings` name input that is valid but looks unintended."""

    day: DeliveryDay
    offers: tuple[Offer, ...]
    problems: tuple[Problem, ...]
    effectivity: Effectivity
    settings: MarketSettings = field(default_factory=MarketSettings)
    pools: tuple[Pool, ...] = ()
    warnings: tuple[str, ...] = ()
    # Of the contracted assets.
    risk: Risk | None = None

    @cached_property
    def offers_by_name(self) -> dict[str, Offer]:
        return {offer.name: offer for offer in self.offers}

    @cached_property
    def has_demand(self) -> NDArray[np.bool_]:
        """By step."""
        return np.isin(np.arange(self.day.steps), [step for problem in self.problems for step in problem.demand])
