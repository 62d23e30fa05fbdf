"""What happened in a replay."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

import numpy as np

from central.grid.green.phase import QuarterPlan
from central.grid.green.state import GridState
from central.market.marketplace import OfferState, QuarterHour, YellowOffer
from central.market.order import Order
from central.store.parties import Notice
from central.studies.replay.day_folder import DayFolder, PlannedOffer
from protocol.day import STEP_H


@dataclass(frozen=True)
class Change:
    at: datetime
    light: QuarterHour


@dataclass(frozen=True)
class OfferDecision:
    """An offer is submitted anew if a tender opens for it after its last clearing."""

    offer: PlannedOffer
    submitted: Sequence[YellowOffer]

    @property
    def outcome(self) -> str:
        if not self.submitted:
            return "not_invited"
        return OfferState.AWARDED if self.energy_kwh else OfferState.REJECTED

    @property
    def energy_kwh(self) -> float:
        return sum(abs(award.power_kw) for each in self.submitted for award in each.awards) * STEP_H


@dataclass(frozen=True)
class ReplayRecord:
    """The mappings go by step, and lack the quarter hours that had too few forecasts. `plans` are the last ones."""

    given: DayFolder
    plans: Mapping[int, QuarterPlan]
    changes: Mapping[int, Sequence[Change]]
    lights: Mapping[int, QuarterHour]
    decisions: Sequence[OfferDecision]
    orders: Sequence[Order]
    notices: Sequence[Notice]

    @cached_property
    def awarded(self) -> dict[int, GridState]:
        """The grid after the operator's own measures, and with the orders delivered in full."""
        states = {step: plan.after for step, plan in self.plans.items()}
        for order in self.orders:
            if state := states.get(order.step):
                more_kva = np.zeros_like(self.given.green.grid.saved_kva)
                if (bus := state.grid.bus_of[order.node]) >= 0:
                    more_kva[bus] = order.power_kw
                states[order.step] = state.changed(more_kva)
        return states


def cost_eur(order: Order) -> float:
    return abs(order.power_kw) * STEP_H * order.price_eur_mwh / 1000 + order.fixed_eur
