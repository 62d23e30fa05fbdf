"""The operator's choices, as they stand in market.toml."""

from typing import Annotated

from pydantic import AfterValidator, Field

from protocol.day import DEFAULT_TIMEZONE, known_timezone
from protocol.settings import Settings

# Far above any real kW, A, V or EUR, and low enough for a solver's arithmetic.
MAX_AMOUNT = 1e9

Amount = Annotated[float, Field(ge=0, le=MAX_AMOUNT, strict=True)]
_Share = Annotated[float, Field(ge=0, le=1, strict=True)]


class PoolingSettings(Settings):
    confidence: Annotated[float, Field(ge=0.5, lt=1, strict=True)] = 0.9
    own_spread: _Share = 0.3
    common_spread: _Share = 0.1
    effectivity_tolerance: _Share = 0.05
    max_pool_kw: Amount | None = None


class MarketSettings(Settings):
    timezone: Annotated[str, AfterValidator(known_timezone)] = DEFAULT_TIMEZONE
    under_penalty: Amount = 100.0
    over_penalty: Amount = 0.0
    max_price: Amount | None = None
    max_cost_per_step: Amount | None = None
    curtailment_weight: Annotated[float, Field(ge=0, le=1000, strict=True)] = 1.0
    pooling: PoolingSettings = PoolingSettings()
