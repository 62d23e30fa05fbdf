"""The result's codes in plain words, for pages and the terminal."""

from central.clearing.mechanisms import mechanism_of
from central.market.result import Obstacle, Result, Status

STATUSES = {
    Status.OPTIMAL: "proven optimal",
    Status.WITHIN_GAP: "within the gap asked for",
    Status.TIME_LIMIT: "the best found, but not proven to be within the gap",
}

OBSTACLES = {
    Obstacle.NO_EFFECTIVE_OFFER: "no offer acts on it at this time",
    Obstacle.TOO_LITTLE_OFFERED: "all offers together are too small",
    Obstacle.RESTRICTIONS: "call restrictions or energy limits hold offers back",
    Obstacle.MAX_PRICE: "offers are above max_price",
    Obstacle.MAX_COST_PER_STEP: "more would break max_cost_per_step",
    Obstacle.PRICE: "more would cost more than the penalty that it saves",
    Obstacle.OTHER_PROBLEMS: "avoiding it would raise other penalties by more than it saves",
    Obstacle.SEARCH_ENDED: "the search ended before it found a call that would help",
    Obstacle.GRID_HOLDS: "by the AC power flow, it is within its limits without more",
}

BY_POWER_FLOW = (
    "AC power flows chose the calls. Shortfalls, penalties and the gap go by the case's demand and effectivity; "
    "'flexclear grid check' shows what the calls do to the grid."
)

_MERIT_STATUSES = {
    Status.OPTIMAL: "from {}, and proven optimal",
    Status.WITHIN_GAP: "from {}, which does not search for the optimum",
    Status.TIME_LIMIT: "from {}, which was stopped before its end",
}


def status_words(result: Result) -> str:
    """Completes "This result is"."""
    if mechanism_of(result.method).searches:
        return STATUSES[result.status]
    return _MERIT_STATUSES[result.status].format(f"the {mechanism_of(result.method).title}")


def obstacle_words(result: Result) -> dict[Obstacle, str]:
    if mechanism_of(result.method).searches:
        return OBSTACLES
    return OBSTACLES | {Obstacle.SEARCH_ENDED: "a further call would help, but the merit order did not make it"}
