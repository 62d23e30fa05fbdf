"""Narrows a contract to what the asset's gateway says that the device can really do, and its owner allows."""

from dataclasses import replace
from datetime import datetime

from central.assets.asset import Asset
from central.assets.restrictions import Restrictions
from central.pooling.similarity import strictest
from protocol.messages import AssetStatus, Cause


def limited_to_device(asset: Asset, status: AssetStatus) -> Asset:
    """It may be left with no level at all."""
    # A ripple-control table that lacks 0 % has no such level. A pump that can only dim is dimmed by a block.
    has_floor = status.levels_w is None or not asset.kind.rules.is_renewable
    own = status.limits
    held = Restrictions.of_hours(
        own.max_calls_per_day, own.max_hours_per_day, own.blocking_h, own.max_call_h, own.min_call_h
    )
    able = replace(
        asset,
        restrictions=strictest([asset.restrictions, held]),
        floor_kw=max(asset.floor_kw, status.lowest_w / 1000 if has_floor else 0.0),
        quiet_hours=tuple(sorted({*asset.quiet_hours, *status.quiet_hours})),
    )
    caps = (cap for cap in able.caps_percent if status.takes(round(1000 * able.limit_kw(cap))))
    is_useful = asset.kind.rules.action in status.actions and able.floor_kw < able.rated_kw
    return replace(able, levels_percent=tuple(caps) if is_useful else ())


def why_not_offered(asset: Asset, status: AssetStatus, start: datetime) -> str | None:
    """Why the asset cannot be counted on from `start`."""
    if not limited_to_device(asset, status).caps_percent:
        return "its device can do none of the contract's levels"
    hindrance = status.unavailable
    if hindrance is None or (hindrance.until and hindrance.until <= start):
        return None
    # Inverters sleep at night, and a cold room is warm again by tomorrow.
    is_asleep = hindrance.cause == Cause.UNREACHABLE and asset.kind.rules.follows_sun
    return None if is_asleep or hindrance.cause == Cause.TEMPERATURE else hindrance.detail
