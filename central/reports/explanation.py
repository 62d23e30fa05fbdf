"""Why an offer was or was not called, in plain words. It names no other provider and none of their prices."""

from collections.abc import Iterable, Iterator

from central.assets.asset import Pool
from central.assets.restrictions import calls_of
from central.clearing.mechanisms import mechanism_of
from central.market.case import Case
from central.market.offer import Offer
from central.market.result import Award, OfferExplanation, Result
from protocol.day import STEP_H

_NOTICEABLE_EUR = 1e-4


def explanation(case: Case, result: Result, offer: Offer, standing: OfferExplanation | None) -> list[str]:
    awards = [award for award in result.awards if award.offer == offer.name]
    lead = [_calls(case, offer, awards), *_method(result)]
    if result.by_power_flow:
        return lead
    if awards and standing:
        return [*lead, *_called(case, result, offer, awards, standing)]
    return [*lead, *_not_called(case, result, offer, standing)]


def promise_words(case: Case, pool: Pool) -> str:
    confidence = case.settings.pooling.confidence_of(pool.members[0].kind)
    return (
        f"{pool.name} is ordered only the power above its limit that all the pools called with it reach with "
        f"{confidence:.0%} confidence. That can be far less than its baseline, or nothing."
    )


def _calls(case: Case, offer: Offer, awards: list[Award]) -> str:
    if not awards:
        return f"{offer.name} was not called on {case.day.date}."
    energy_kwh = sum(abs(award.power_kw) for award in awards) * STEP_H
    return (
        f"{offer.name} was called on {case.day.date} at {_times(case, (award.step for award in awards))}, "
        f"for {energy_kwh:.2f} kWh and {sum(award.cost_eur for award in awards):.4f} EUR."
    )


def _method(result: Result) -> Iterator[str]:
    if (mechanism := mechanism_of(result.method)).principle:
        yield f"The day was cleared by the {mechanism.title}, which {mechanism.principle}."
    if result.by_power_flow:
        yield "AC power flows decided what helps. The case holds no grid model, so it cannot give the reasons."


def _called(case: Case, result: Result, offer: Offer, awards: list[Award], standing: OfferExplanation) -> Iterator[str]:
    if standing.components:
        yield f"It can relieve: {_components(standing)}."
    yield f"Without these calls, and all others unchanged, the objective would be {standing.saves_eur:.4f} EUR higher."
    if fillers := {award.step for award in awards} - set(standing.helpful_steps):
        yield f"At {_times(case, fillers)} it relieves no demand itself."
    if unused := set(standing.open_steps) - {award.step for award in awards}:
        yield f"It was not called at {_times(case, unused)}, where it could also have helped."
        if reached := list(_limits_reached(offer, awards)):
            yield f"It has reached {' and '.join(reached)}."
        yield from _on_its_own(result, standing, "No other choice of calls")


def _not_called(case: Case, result: Result, offer: Offer, standing: OfferExplanation | None) -> Iterator[str]:
    if not any(mode.high_kw.any() for mode in offer.modes):
        yield "It offers no power that can be called at any time of the day."
    elif standing is None:
        yield f"Its node, {offer.node}, has no effect on any of the day's problems."
    elif not standing.helpful_steps:
        yield "It offers no power at a time, and in a direction, that would relieve a demand."
    else:
        yield f"It could relieve {_components(standing)} at {_times(case, standing.helpful_steps)}."
        closed = set(standing.helpful_steps) - set(standing.open_steps)
        if blocked := {step for step in closed if step < offer.restrictions.remaining_blocking_steps}:
            yield f"At {_times(case, blocked)} it is still within its blocking time from the day before."
        if closed - blocked:
            limit = f"{case.settings.max_price:g} EUR/MWh"
            yield f"At {_times(case, closed - blocked)} its price is above the market's max_price of {limit}."
        if standing.open_steps:
            yield from _against_the_others(case, result, standing)


def _against_the_others(case: Case, result: Result, standing: OfferExplanation) -> Iterator[str]:
    if standing.equals_called:
        yield (
            f"It tied with {standing.equals_called} called offer(s) that are equal in all that matters. "
            "Equal offers take turns by name, moving on by one each day."
        )
    if standing.unmet_steps:
        yield f"At {_times(case, standing.unmet_steps)} demand remains unmet."
    else:
        yield "Other offers meet all of that demand."
    met = set(standing.open_steps) - set(standing.unmet_steps)
    if dearer := met - set(standing.competitive_steps):
        yield f"At {_times(case, dearer)} its relief costs more per A or V than any that was accepted."
    yield from _on_its_own(result, standing, "No set of calls")
    if trial := standing.trial:
        rivals = f", and clearing {trial.rivals} competing offer(s) again," if trial.rivals else ""
        start = f"Forcing it in at {_times(case, [trial.step])}{rivals}"
        if abs(trial.change_eur) < _NOTICEABLE_EUR:
            yield f"{start} left the objective the same: a tie."
        elif trial.change_eur > 0:
            yield f"{start} raised the objective by {trial.change_eur:.4f} EUR in the best schedule found."
        else:
            yield f"{start} lowered the objective by {-trial.change_eur:.4f} EUR. {_search_ended(result)}"
    else:
        yield "No schedule was found that calls it where it is cheapest, and keeps its restrictions and the caps."


def _on_its_own(result: Result, standing: OfferExplanation, subject: str) -> Iterator[str]:
    if standing.alone_change_eur is None:
        return
    if standing.alone_change_eur > -_NOTICEABLE_EUR:
        yield f"{subject} within its terms and the caps was found to lower the objective, with the others unchanged."
    else:
        saved_eur = -standing.alone_change_eur
        yield f"Other calls of it would lower the objective by {saved_eur:.4f} EUR. {_search_ended(result)}"


def _search_ended(result: Result) -> str:
    if not mechanism_of(result.method).searches:
        return "A merit order does not try every combination, and missed that."
    return f"The search ended, at a proven gap of {result.gap:.2%}, before it found that."


def _limits_reached(offer: Offer, awards: list[Award]) -> Iterator[str]:
    limits, calls = offer.restrictions, calls_of(award.step for award in awards)
    if len(calls) == limits.max_calls:
        yield f"its number of calls a day ({limits.max_calls})"
    if len(awards) == limits.max_total_steps:
        yield f"its total duration ({len(awards) * STEP_H:g} h)"
    if (longest := max(map(len, calls))) == limits.max_call_steps:
        yield f"its longest call ({longest * STEP_H:g} h)"


def _components(standing: OfferExplanation) -> str:
    shown, more = standing.components[:4], len(standing.components) - 4
    return "; ".join(map(str, shown)) + (f" and {more} more" if more > 0 else "")


def _times(case: Case, steps: Iterable[int]) -> str:
    def clock(step: int) -> str:
        local = case.day.local_time_of(step)
        is_repeated = local.replace(fold=1 - local.fold).utcoffset() != local.utcoffset()
        return f"{local:%H:%M %Z}" if is_repeated else f"{local:%H:%M}"

    return ", ".join(f"{clock(run.start)}-{clock(run.stop)}" for run in calls_of(steps))
