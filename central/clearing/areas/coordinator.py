"""The coordinator's side of ADMM, in its sharing form (Boyd et al. 2011, section 7.3)."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from central.assets.units import Floats
from central.clearing.areas.acceleration import Iterate, Mixer
from central.clearing.areas.agreement import Agreement
from central.clearing.areas.exchange import Areas, Opening, Signal, Totals
from central.clearing.areas.participant import Participant
from central.clearing.areas.penalty import START, AdaptivePenalty
from central.market.areas import TOLERANCE_KW, ConvergenceHistory, Ending, Iteration, Terms

# The rest of the tolerance is for rounding.
PRIMAL_KW, DUAL_EUR_MWH = 0.6 * TOLERANCE_KW, 0.02
_OVER_RELAXATION = 1.5


@dataclass(frozen=True)
class Options:
    """A `fixed_penalty` is in EUR/MWh per kW, and gives the textbook's ADMM without any acceleration."""

    max_iterations: int = 500
    fixed_penalty: float | None = None


def coordinate(terms: Terms, areas: Areas, options: Options) -> ConvergenceHistory:
    """An area that raises `TimeoutError` ends the run. Raises `SlackError`."""
    history: list[Iteration] = []
    try:
        signals = _converged_signals(terms, areas, options, history)
        if signals is None:
            return ConvergenceHistory(Ending.NOT_CONVERGED, tuple(history), {})
        totals = areas.close(signals)
    except TimeoutError:
        return ConvergenceHistory(Ending.TIMED_OUT, tuple(history), {})
    ending = Ending.SHORT if any(one.is_short for one in totals.values()) else Ending.CLEARED
    return ConvergenceHistory(ending, tuple(history), {name: one.cost_eur for name, one in totals.items()})


def _converged_signals(
    terms: Terms, areas: Areas, options: Options, history: list[Iteration]
) -> dict[str, Signal] | None:
    agreement = Agreement(terms, areas.open())
    shape = agreement.size, len(terms.steps)
    target_kw, price, penalty = np.zeros(shape), np.zeros(shape), np.full(shape, options.fixed_penalty or START)
    adaptive, mixer, relaxation = AdaptivePenalty(shape), Mixer(), 1 if options.fixed_penalty else _OVER_RELAXATION
    for _ in range(options.max_iterations):
        signals = {
            name: Signal(agreement.scheduled_kw[name], target_kw[rows], price[rows], penalty[rows])
            for name, rows in agreement.rows.items()
        }
        answers = areas.answer(signals)
        values_kw = np.vstack([answers[name] for name in terms.areas])
        iterate = Iterate(target_kw, price, values_kw, price + penalty * (target_kw - values_kw))
        # The targets and prices always fit together. So if the answers agree with both, they are the optimum.
        primal_kw, dual = agreement.breach_kw(values_kw, target_kw), np.abs(iterate.marginal_eur_mwh - price).max()
        low, middle, high = np.percentile(penalty, (10, 50, 90)).tolist()
        history.append(Iteration(primal_kw, float(dual), (low, middle, high)))
        if primal_kw <= PRIMAL_KW and dual <= DUAL_EUR_MWH:
            return signals
        if options.fixed_penalty is None:
            penalty = adaptive.after(penalty, values_kw, iterate.marginal_eur_mwh)
            iterate = mixer.best_with(iterate, penalty)
        asked_kw = iterate.target_kw - iterate.price_eur_mwh / penalty
        answered_kw = iterate.values_kw - iterate.marginal_eur_mwh / penalty
        wished_kw = asked_kw + relaxation / 2 * (answered_kw - asked_kw)
        target_kw = agreement.nearest(wished_kw, penalty)
        price = penalty * (target_kw - wished_kw)
    return None


class InOneProcess:
    def __init__(self, participants: Mapping[str, Participant]) -> None:
        self._participants = participants

    def open(self) -> dict[str, Opening]:
        return {name: one.open() for name, one in self._participants.items()}

    def answer(self, signals: Mapping[str, Signal]) -> dict[str, Floats]:
        return {name: self._participants[name].answer(signal) for name, signal in signals.items()}

    def close(self, signals: Mapping[str, Signal]) -> dict[str, Totals]:
        return {name: self._participants[name].close(signal) for name, signal in signals.items()}
