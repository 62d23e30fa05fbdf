"""How far the pools' promises have held."""

from dataclasses import dataclass
from datetime import date
from enum import StrEnum

from central.assets.kinds import AssetKind
from central.market.party import Party, Role
from central.platform.platform import Platform
from central.platform.refusals import own_name, require
from central.procurement.promises import SCORED_DAYS, PoolStanding, standings_of


class Verdict(StrEnum):
    NOT_CALIBRATED = "not_calibrated"
    TOO_FEW_DAYS = "too_few_days"
    KEPT = "kept"
    SLIGHTLY_BELOW = "slightly_below"
    BELOW = "below"


@dataclass(frozen=True)
class KeptPromises:
    """A grid part's assets of one kind. The shares are null until a week of promises has met its readings."""

    grid_operator: str
    grid_part_name: str
    kind: AssetKind
    members: int
    calibrated_members: int
    confidence: float
    days: int
    last_day: date | None
    kept_share: float | None
    sold_share: float | None
    verdict: Verdict


def list_pools(platform: Platform, actor: Party) -> list[KeptPromises]:
    """As of the latest gate."""
    require(actor, Role.OPERATOR, Role.GRID_OPERATOR)
    days = (platform.today().shifted(1 - back).date for back in range(SCORED_DAYS))
    latest = next(filter(None, (standings_of(platform.store, day) for day in days)), [])
    return [_view(one) for one in latest if own_name(actor) in (None, one.grid_operator)]


def _view(one: PoolStanding) -> KeptPromises:
    kept_share, sold_share = (one.total.share, one.total.sold_share) if one.total else (None, None)
    if kept_share is None:
        verdict = Verdict.TOO_FEW_DAYS if one.calibrated_members else Verdict.NOT_CALIBRATED
    elif kept_share >= one.confidence:
        verdict = Verdict.KEPT
    else:
        verdict = Verdict.BELOW if one.is_clearly_below else Verdict.SLIGHTLY_BELOW
    return KeptPromises(
        one.grid_operator,
        one.grid_part_name,
        one.kind,
        one.members,
        one.calibrated_members,
        one.confidence,
        len(one.by_day),
        max(one.by_day, default=None),
        kept_share,
        sold_share,
        verdict,
    )
