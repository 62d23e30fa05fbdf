"""What was computed about one offer's place in a result."""

from dataclasses import dataclass

from central.market.demand import Component


@dataclass(frozen=True)
class Trial:
    """The offer was forced in at `step`, and that many `rivals` were cleared again around it."""

    step: int
    rivals: int
    change_eur: float


@dataclass(frozen=True)
class Standing:
    components: tuple[Component, ...]
    # The steps at which its power acts the right way on a demand; those at which it may also be called; of these,
    # those with a shortfall; and those at which its relief costs no more than the dearest that was accepted.
    helpful_steps: tuple[int, ...]
    open_steps: tuple[int, ...]
    unmet_steps: tuple[int, ...]
    competitive_steps: tuple[int, ...]
    equals_called: int
    # With all other awards held: how much the objective rises without it, and changes with its best day.
    saves_eur: float
    alone_change_eur: float | None
    trial: Trial | None
