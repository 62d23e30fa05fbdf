"""The operator's choices, as they stand in market.toml."""

from typing import Annotated

from pydantic import AfterValidator, Field, SerializerFunctionWrapHandler, model_serializer

from central.assets.kinds import AssetKind
from protocol.day import DEFAULT_TIMEZONE, known_timezone
from protocol.settings import Settings

# Far above any real kW, A, V or EUR, and low enough for a solver's arithmetic.
MAX_AMOUNT = 1e9

Amount = Annotated[float, Field(ge=0, le=MAX_AMOUNT, strict=True)]
_Share = Annotated[float, Field(ge=0, le=1, strict=True)]
_Confidence = Annotated[float, Field(ge=0.5, lt=1, strict=True)]
_SPREADS = ("own_spread", "common_spread")


class PoolingSettings(Settings):
    confidence: _Confidence = 0.9
    pv_confidence: _Confidence = 0.5
    # The spreads count only where one of them is set.
    own_spread: _Share = 0.3
    common_spread: _Share = 0.1
    effectivity_tolerance: _Share = 0.05
    max_pool_kw: Amount | None = None

    @property
    def sets_spreads(self) -> bool:
        return not self.model_fields_set.isdisjoint(_SPREADS)

    @model_serializer(mode="wrap")
    def _without_unset_spreads(self, dump: SerializerFunctionWrapHandler) -> dict[str, object]:
        """Written out, they would count as set when they are read again."""
        return {key: value for key, value in dump(self).items() if self.sets_spreads or key not in _SPREADS}

    def confidence_of(self, kind: AssetKind) -> float:
        return self.pv_confidence if kind.rules.is_renewable else self.confidence


class MarketSettings(Settings):
    timezone: Annotated[str, AfterValidator(known_timezone)] = DEFAULT_TIMEZONE
    under_penalty: Amount = 100.0
    over_penalty: Amount = 0.0
    max_price: Amount | None = None
    max_cost_per_step: Amount | None = None
    curtailment_weight: Annotated[float, Field(ge=0, le=1000, strict=True)] = 1.0
    pooling: PoolingSettings = PoolingSettings()
