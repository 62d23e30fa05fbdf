"""Findings become cents. Nothing that was booked changes: a correction is another booking, of the difference."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from operator import add, sub
from typing import NamedTuple

from central.market.order import Order
from central.settlement.findings import DeliveryFinding, millionths

# Who pays for an order that names no buyer.
PLATFORM = "(platform)"
# Exact amounts are counted in what a watt earns in a quarter hour at a millionth of a euro per MWh.
_PER_UEUR = 4 * 10**6
_PER_CENT = _PER_UEUR * 10**4
_WHOLE = 10**9
# Places in `Sums`.
_FIRST_CENTS, _FIRST_COUNT = 4, 7

# By buyer: its billionths of a cost. They add up exactly.
Shares = tuple[tuple[str, int], ...]


class Sums(NamedTuple):
    """Energy is in watts for a quarter hour, of which 4,000 are a kWh."""

    ordered_wq: int = 0
    delivered_wq: int = 0
    deficiency_wq: int = 0
    unverified_wq: int = 0
    energy_cents: int = 0
    fixed_cents: int = 0
    penalty_cents: int = 0
    kept_steps: int = 0
    broken_steps: int = 0


class LedgerLine(NamedTuple):
    """`finding` is how things stand, and the cents are what this booking adds. Revision 0 is the first settlement."""

    finding: DeliveryFinding
    revision: int
    corrects: int | None
    energy_cents: int
    fixed_cents: int
    penalty_cents: int


def total(parts: Iterable[Sequence[int]]) -> Sums:
    return Sums(*map(sum, zip(*parts, strict=True)))


def book(
    findings: Iterable[DeliveryFinding], earlier: Sequence[LedgerLine], revision: int
) -> list[tuple[LedgerLine, Sums]]:
    """What is new or changed in one seller's day, each with what it adds. `earlier` comes by step and revision.

    A heat pump earns a few cents a step, so rounding each by itself would be far off. The remainder is carried from
    booking to booking instead: the day's cents are always its exact amounts, each rounded once.
    """
    latest = {booking.finding.step: booking for booking in earlier}
    running = total(_exact(booking.finding) for booking in latest.values())
    booked, new = _rounded(running), []
    for finding in findings:
        before = latest.get(finding.step)
        if before and before.finding == finding:
            continue
        change = tuple(map(sub, _exact(finding), _exact(before.finding))) if before else _exact(finding)
        running = Sums(*map(add, running, change))
        due = _rounded(running)
        added, booked = Sums(*map(sub, due, booked)), due
        cents = added.energy_cents, added.fixed_cents, added.penalty_cents
        new.append((LedgerLine(finding, revision, before.revision if before else None, *cents), added))
    return new


def _exact(finding: DeliveryFinding) -> tuple[int, ...]:
    """As `Sums`, but with the money not yet in cents."""
    ordered_w, (delivered_w, deficiency_w) = abs(finding.ordered_w), finding.split_w
    return (
        ordered_w,
        delivered_w,
        deficiency_w,
        0 if finding.is_verified or finding.lapsed else ordered_w,
        delivered_w * finding.price_ueur_mwh,
        finding.fixed_ueur * _PER_UEUR,
        deficiency_w * finding.penalty_ueur_mwh,
        int(finding.kept is True),
        int(finding.kept is False),
    )


def _rounded(exact: Sequence[int]) -> tuple[int, ...]:
    cents = [(amount + _PER_CENT // 2) // _PER_CENT for amount in exact[_FIRST_CENTS:_FIRST_COUNT]]
    return (*exact[:_FIRST_CENTS], *cents, *exact[_FIRST_COUNT:])


class Charges:
    """The buyers' side of a day's bookings. It is divided once, at the end, so that no cent is lost or made."""

    def __init__(self) -> None:
        self._exact: dict[str, list[int]] = defaultdict(lambda: [0] * len(Sums._fields))

    def add(self, bookings: Iterable[tuple[LedgerLine, Sums]], orders: Mapping[int, Sequence[Order]]) -> None:
        alike: dict[Shares, list[Sums]] = defaultdict(list)
        for booking, added in bookings:
            alike[_shares(orders[booking.finding.step])].append(added)
        for shares, parts in alike.items():
            sums = total(parts)
            for buyer, share in shares:
                self._exact[buyer] = [
                    held + share * amount for held, amount in zip(self._exact[buyer], sums, strict=True)
                ]

    def by_buyer(self) -> dict[str, Sums]:
        buyers = sorted(self._exact)
        columns = [_apportion(column, _WHOLE) for column in zip(*(self._exact[b] for b in buyers), strict=True)]
        return {buyer: Sums(*row) for buyer, row in zip(buyers, zip(*columns, strict=True), strict=True)}


def _shares(together: Sequence[Order]) -> Shares:
    """Several orders weigh by their cost, or by their power if they cost nothing."""
    if len(together) == 1:
        return _normalised(tuple(together[0].buyers.items()))
    weights = [abs(order.power_kw) * order.price_eur_mwh / 4000 + order.fixed_eur for order in together]
    if not any(weights):
        weights = [abs(order.power_kw) for order in together]
    shares: dict[str, float] = defaultdict(float)
    for order, weight in zip(together, weights, strict=True):
        for buyer, share in order.buyers.items():
            shares[buyer] += share * weight / sum(weights)
    return _normalised(tuple(shares.items()))


@lru_cache(maxsize=4096)
def _normalised(shares: tuple[tuple[str, float], ...]) -> Shares:
    weights = {buyer: weight for buyer, share in shares if (weight := millionths(share)) > 0} or {PLATFORM: 1}
    parts = _apportion([weight * _WHOLE for weight in weights.values()], sum(weights.values()))
    return tuple(zip(weights, parts, strict=True))


def _apportion(numerators: Sequence[int], denominator: int) -> list[int]:
    """Rounds fractions whose sum is whole so that it stays the same: the largest remainders go up."""
    parts = [numerator // denominator for numerator in numerators]
    by_remainder = sorted(range(len(parts)), key=lambda index: -(numerators[index] % denominator))
    for index in by_remainder[: sum(numerators) // denominator - sum(parts)]:
        parts[index] += 1
    return parts
