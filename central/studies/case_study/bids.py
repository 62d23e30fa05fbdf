"""The three ways in which the same flexibility is offered."""

from collections import defaultdict
from collections.abc import Sequence
from enum import StrEnum
from zlib import crc32

import numpy as np

from central.assets.units import DOWN, UP, Floats
from central.market.offer import Mode, Offer, continuous_mode, share_modes
from central.studies.case_study.units import StudyUnit, UnitKind

LEAST_EUR_MWH, MOST_EUR_MWH = 1.0, 250.0


class Supply(StrEnum):
    DIVISIBLE = "div"
    INDIVISIBLE = "indiv"
    AGGREGATED = "agg"


def offers_of(units: Sequence[StudyUnit], supply: Supply, seed: int) -> tuple[Offer, ...]:
    groups: dict[str, list[StudyUnit]] = defaultdict(list)
    for unit in units:
        side = "generation" if unit.kind.generates else "load"
        groups[f"{side} at {unit.node}" if supply is Supply.AGGREGATED else unit.name].append(unit)
    offers = (Offer(name, own[0].node, _modes(own, supply, seed)) for name, own in groups.items())
    return tuple(offer for offer in offers if offer.modes)


def _modes(units: Sequence[StudyUnit], supply: Supply, seed: int) -> tuple[Mode, ...]:
    """The units' summed power, at the mean of their prices weighted by it."""
    is_whole = supply is Supply.INDIVISIBLE or (supply is Supply.DIVISIBLE and units[0].kind is UnitKind.HEAT_PUMP)
    terms, modes = [(unit.flexible_kw(), _price_eur_mwh(unit, seed)) for unit in units], []
    for sign in (UP, DOWN):
        parts = [(by_sign[sign].round(3), price) for by_sign, price in terms if sign in by_sign]
        kw: Floats = np.sum([part_kw for part_kw, _ in parts], axis=0)
        if kw.any():
            mean = np.sum([part_kw * price for part_kw, price in parts], axis=0) / np.where(kw > 0, kw, 1)
            modes += share_modes(sign, kw, mean, [100]) if is_whole else [continuous_mode(sign, kw, mean, None, False)]
    return tuple(modes)


def _price_eur_mwh(unit: StudyUnit, seed: int) -> float:
    """Drawn by name, so that a unit asks the same in every case."""
    return float(np.random.default_rng([seed, 2, crc32(unit.name.encode())]).uniform(LEAST_EUR_MWH, MOST_EUR_MWH))
