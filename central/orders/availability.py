"""The pool stage: which contracted assets are offered for a day, and on what terms."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import datetime

from pydantic import TypeAdapter

from central.assets.asset import Asset
from central.assets.restrictions import Restrictions
from central.formats.writing import table_text
from central.market.order import AssetState, Contract
from central.orders import settling
from central.orders.monitoring import OfflineCheck
from central.platform.platform import Platform
from central.pooling.abilities import limited_to_device, why_not_offered
from protocol.day import STEP, DeliveryDay

CONTRACTS = TypeAdapter(list[Contract])
LOOK_BACK_DAYS = 8


def offer_assets(platform: Platform, day: DeliveryDay, silence: OfflineCheck) -> tuple[dict[str, str], str]:
    """The stage's files, and its summary."""
    offered, left_out = on_offer(platform, day, silence, platform.store.contracts.page(state=AssetState.ACTIVE))
    files = {
        "contracts.json": CONTRACTS.dump_json(offered).decode(),
        "left-out.csv": table_text(left_out, ("asset", "reason"), ("asset", "reason")),
    }
    examples = "".join(f"; {row['asset']}: {row['reason']}" for row in left_out[:5])
    return files, f"{len(offered)} asset(s) offered, {len(left_out)} left out{examples}"


def on_offer(
    platform: Platform, day: DeliveryDay, silence: OfflineCheck, contracts: Iterable[Contract], first_step: int = 0
) -> tuple[list[Contract], list[dict[str, str]]]:
    """Those that can be called from that step on, with the terms that hold then; and the others, with a reason."""
    since, offered, left_out = day.time_of(first_step), [], []
    reliability, ends = settling.reliability(platform, day), last_call_ends(platform, day)
    for contract in contracts:
        if isinstance(asset := as_offered(platform, contract, silence, since), str):
            left_out.append({"asset": contract.asset.name, "reason": asset})
            continue
        asset = replace(
            asset,
            restrictions=carried_over(asset.restrictions, ends, asset.name, day),
            reliability=round(asset.reliability * reliability.get(asset.name, 1.0), 4),
        )
        offered.append(replace(contract, asset=asset))
    return offered, left_out


def as_offered(platform: Platform, contract: Contract, silence: OfflineCheck, since: datetime) -> Asset | str:
    """The asset as far as its device is able, or else why it cannot be called from then on."""
    asset = contract.asset
    statuses = platform.store.gateway_status.of_assets(asset.gateway)
    status = (statuses or {}).get(asset.name)
    reason = silence.why_unreachable(asset.gateway)
    if contract.opted_out_until and contract.opted_out_until > since:
        reason = "the owner has opted out"
    elif status is None and statuses is not None:
        reason = "its gateway knows no asset of this name"
    elif status:
        reason = reason or why_not_offered(asset, status, since)
    return reason or (limited_to_device(asset, status) if status else asset)


def last_call_ends(platform: Platform, day: DeliveryDay) -> dict[str, datetime]:
    """By seller, on the days before `day`."""
    return {
        seller: earlier.time_of(last + 1)
        for earlier in map(day.shifted, range(-LOOK_BACK_DAYS, 0))
        for seller, (_, last) in platform.store.monitoring.first_and_last_steps(earlier.date).items()
    }


def carried_over(limits: Restrictions, ends: Mapping[str, datetime], seller: str, day: DeliveryDay) -> Restrictions:
    if seller not in ends:
        return limits
    left_steps = limits.pause_steps - (day.start - ends[seller]) // STEP
    return replace(limits, remaining_blocking_steps=max(limits.remaining_blocking_steps, left_steps))
