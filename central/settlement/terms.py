"""The `[settlement]` table. A day is settled and corrected by the terms that held at its gate."""

import json
from typing import Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from central.market.settings import Amount
from protocol.settings import Settings


class XOfYTerms(Settings):
    x: int = Field(default=8, ge=1)
    y: int = Field(default=10, ge=1, le=60)
    weekend_x: int = Field(default=2, ge=1)
    weekend_y: int = Field(default=4, ge=1, le=60)
    pick: Literal["middle", "highest", "lowest"] = "middle"
    look_back_days: int = Field(default=45, ge=2, le=120)

    @model_validator(mode="after")
    def _x_is_within_y(self) -> Self:
        if self.x > self.y or self.weekend_x > self.weekend_y:
            raise ValueError("x must be at most y, and weekend_x at most weekend_y")
        return self


class SettlementSettings(Settings):
    # Not keys of the table: only `FirstTerms` differ in them.
    pays_for_limits: ClassVar[bool] = True
    demands_all_data: ClassVar[bool] = True

    # A deficiency costs `penalty_eur_mwh` if that is set, and else a factor times the bid's price.
    penalty_eur_mwh: Amount | None = None
    penalty_factor: float = Field(default=0.5, ge=0, le=100)
    # A mean over part of a quarter hour says nothing of the rest, in which the limit may have been ignored.
    accept_partial: bool = False
    x_of_y: XOfYTerms = XOfYTerms()
    meter_before_steps: int = Field(default=4, ge=1, le=16)
    irradiance_days: int = Field(default=7, ge=1, le=30)
    flag_rise_share: float = Field(default=0.25, ge=0)
    correction_days: int = Field(default=60, ge=1, le=730)
    close_after_days: int = Field(default=5, ge=1, le=27)
    reliability_half_life_days: float = Field(default=7, gt=0, le=15)
    # In place of `penalty_factor`, for a broken limit. It is high since a pump that is often off keeps many by chance.
    breach_factor: float = Field(default=5, ge=0, le=100)
    # The larger counts. Neither is less than a gateway allows, so that what it finds in order is not penalised.
    limit_tolerance_w: float = Field(default=200, ge=0, le=1e6)
    limit_tolerance_share: float = Field(default=0.03, ge=0, le=1)
    # The device profiles give a compressor this long to stop, and a gateway may release this long before a call's end.
    stop_min: float = Field(default=3, ge=0, le=15)
    release_min: float = Field(default=1, ge=0, le=15)

    @model_validator(mode="before")
    @classmethod
    def _no_penalty_means_none(cls, given: Any) -> Any:
        """Who has turned the penalty off does not expect another, unless they ask for it."""
        return {"breach_factor": 0} | given if isinstance(given, dict) and given.get("penalty_factor") == 0 else given


class FirstTerms(SettlementSettings):
    """Those that release 0.1.0 froze: every seller is paid against its baseline, and missing data costs nothing."""

    pays_for_limits: ClassVar[bool] = False
    demands_all_data: ClassVar[bool] = False


def stored_terms(text: str) -> SettlementSettings:
    """Terms are stored with every key, and release 0.1.0 knew no `breach_factor`."""
    return (SettlementSettings if "breach_factor" in json.loads(text) else FirstTerms).model_validate_json(text)
