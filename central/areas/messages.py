"""The messages between the coordinator and an area. No other field can leave a process."""

from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from central.assets.units import Floats
from central.clearing.areas.exchange import Layout, Opening, Signal
from central.market.areas import Terms
from protocol.envelope import RejectedError

# The verdict holds every iteration's residuals, and must fit one message.
MAX_ITERATIONS = 1_000

Direction = Literal["down", "up"]
CaseFile = Literal["areas.toml", "steps.csv", "ties.csv", "areas"]
Token = Annotated[str, Field(pattern=r"^[0-9a-f]{32}$")]
_Count = Annotated[int, Field(ge=0, lt=2**53)]
_Text = Annotated[str, Field(max_length=5_000)]
# Far beyond any grid, and small enough that the coordinator's sums stay finite.
_Reported = Annotated[float, Field(ge=-1e15, le=1e15)]
# Dividing by less could overflow.
_AS_GOOD_AS_ZERO = 1e-100


class Message(BaseModel):
    """`run` is random for each start of the coordinator, and `process` for each start of the area."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)
    direction: ClassVar[Direction]
    kind: ClassVar[str]

    run: Token
    process: Token | None
    iteration: _Count


class RollCall(Message):
    direction, kind = "down", "roll-call"

    beat: _Count


class Presence(Message):
    direction, kind = "up", "presence"

    process: Token
    beat: _Count
    public_digests: dict[CaseFile, Token]
    private_digest: Token


class Invitation(Message):
    direction, kind = "down", "invitation"


class Opened(Message):
    direction, kind = "up", "opening"

    held_kw: list[list[_Reported]]
    susceptance_pu: list[list[_Reported]]
    slack_shares: list[_Reported] | None

    def opening(self, terms: Terms, area: str) -> Opening:
        """Raises `RejectedError`."""
        ties = len(terms.ties_of(area))
        return Opening(
            _array("held_kw", self.held_kw, ties, len(terms.steps)),
            _array("susceptance_pu", self.susceptance_pu, ties, ties),
            None if self.slack_shares is None else _array("slack_shares", [self.slack_shares], 1, ties)[0],
        )


class Signalled(Message):
    direction, kind = "down", "signal"

    scheduled_kw: list[list[float]]
    target_kw: list[list[float]]
    price_eur_mwh: list[list[float]]
    penalty: list[list[Annotated[float, Field(gt=0)]]]

    def signal(self, terms: Terms, area: str) -> Signal:
        """Raises `RejectedError`."""
        layout, steps = Layout.of(terms, area), len(terms.steps)
        return Signal(
            _array("scheduled_kw", self.scheduled_kw, layout.ties, steps),
            _array("target_kw", self.target_kw, layout.size, steps),
            _array("price_eur_mwh", self.price_eur_mwh, layout.size, steps),
            _array("penalty", self.penalty, layout.size, steps),
        )


class Answered(Message):
    direction, kind = "up", "values"

    values_kw: list[list[_Reported]]

    def values(self, terms: Terms, area: str) -> Floats:
        """Raises `RejectedError`."""
        return _array("values_kw", self.values_kw, Layout.of(terms, area).size, len(terms.steps))


class Closing(Signalled):
    kind = "closing"


class Closed(Answered):
    kind = "totals"

    cost_eur: _Reported
    is_short: bool


class Verdict(Message):
    """A row of `history` is the two residuals and the three penalties. `faults` say why it is refused."""

    direction, kind = "down", "verdict"

    ending: Literal["cleared", "short", "not_converged", "timed_out", "refused"]
    history: list[tuple[float, float, float, float, float]] = Field(default=[], max_length=MAX_ITERATIONS)
    missing: list[_Text] = []
    faults: dict[CaseFile, _Text] = {}

    @model_validator(mode="after")
    def _a_refusal_has_faults(self) -> Self:
        if (self.ending == "refused") != bool(self.faults):
            raise ValueError("there must be faults exactly when the ending is 'refused'")
        return self


class Receipt(Message):
    direction, kind = "up", "receipt"


class Farewell(Message):
    direction, kind = "down", "farewell"


# The coordinator's questions in their order within an iteration, and what answers each.
REPLY_TO: dict[type[Message], type[Message]] = {
    Invitation: Opened,
    Signalled: Answered,
    Closing: Closed,
    Verdict: Receipt,
}
MESSAGE_TYPES: tuple[type[Message], ...] = (RollCall, Presence, *REPLY_TO, *REPLY_TO.values(), Farewell)


def _array(name: str, rows: list[list[float]], height: int, width: int) -> Floats:
    if len(rows) != height or any(len(row) != width for row in rows):
        raise RejectedError(f"its {name} is not {height} row(s) of {width} number(s)")
    values = np.array(rows, dtype=np.float64)
    return np.where(np.abs(values) < _AS_GOOD_AS_ZERO, 0.0, values)
