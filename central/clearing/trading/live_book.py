"""One market's book in memory. It is only a copy of what the store holds, and knows nothing of the store."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import lru_cache, partial

import numpy as np

from central.assets.units import Floats
from central.clearing.trading.flows import ONE, Flows
from central.clearing.trading.matcher import Matcher
from central.market.book import Book, BookBid, Leg, Outcome, Trade
from central.market.checks.trades import checked
from central.market.live import LiveLeg, OrderState, Placed, Side, kw_of, ticks_of, watts_of
from central.market.network import DcNetwork
from protocol.day import STEP

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)

# Says whether a block may trade now. If it does, the block trades.
Admit = Callable[[Placed], bool]


@dataclass(frozen=True)
class Fill:
    """One side of a trade: the order as it is after it, and the place of its leg."""

    placed: Placed
    index: int
    power_w: int
    price: int

    @property
    def leg(self) -> LiveLeg:
        return self.placed.order.legs[self.index]


class LiveBook:
    def __init__(self, network: DcNetwork, traded_w: Iterable[tuple[datetime, str, int]], least_w: int) -> None:
        self._network = network
        # Kept, since a new network works out its shares anew.
        self._widened_by = lru_cache(maxsize=4)(partial(_widened, network))
        flows = Flows(network, {}, least_w=least_w)
        self._matcher = Matcher(flows, lambda bid, _: self._admit(self._standing[_place(bid.id)[0]]))
        self._admit: Admit = lambda _: False
        self._standing: dict[int, Placed] = {}
        self._set_point_kw: dict[int, Floats] = {}
        # By period and bus.
        self._traded_w: dict[int, dict[int, int]] = defaultdict(lambda: defaultdict(int))
        for start, node, power_w in traded_w:
            self._traded_w[_period(start)][network.bus_of[node]] += power_w

    def set_point(self, start: datetime, injection_kw: Mapping[str, float]) -> None:
        """The trades so far come on top. End with `review`."""
        self._set_point_kw[period := _period(start)] = by_bus = np.zeros(self._network.size)
        by_bus[[self._network.bus_of[node] for node in injection_kw]] = list(injection_kw.values())
        moves = ((Leg("", True, bus, period, 1, 0, 0), power_w) for bus, power_w in self._traded_w[period].items())
        self._matcher.set_point(period, by_bus, moves)

    def restore(self, placed: Placed) -> None:
        """Oldest first. End with `review`."""
        self._standing[placed.arrival] = placed
        self._matcher.restore(self._bid(placed))

    def remove(self, arrival: int) -> None:
        self._matcher.cancel(f"{arrival}/0")
        self._standing.pop(arrival, None)

    def submit(self, placed: Placed, admit: Admit) -> list[Fill]:
        self._standing[placed.arrival], self._admit = placed, admit
        return self._fills(self._matcher.submit(self._bid(placed)))

    def review(self, admit: Admit) -> list[Fill]:
        self._admit = admit
        return self._fills(self._matcher.review())

    def _bid(self, placed: Placed) -> BookBid:
        """Of what is left of it."""
        order, bus = placed.order, self._network.bus_of[placed.order.node]
        legs = (
            Leg(
                f"{placed.arrival}/{index}",
                order.side is Side.OFFER,
                bus,
                _period(leg.start),
                leg.direction.sign,
                leg.left_w,
                ticks_of(leg.price_eur_mwh),
            )
            for index, leg in enumerate(order.legs)
        )
        return BookBid(tuple(legs), str(placed.arrival) if order.block else None, order.party)

    def _fills(self, trades: list[Trade]) -> list[Fill]:
        self._check(trades)
        fills = []
        for trade in trades:
            for leg in (trade.offer, trade.request):
                arrival, index = _place(leg.id)
                self._standing[arrival] = placed = _filled(self._standing[arrival], index, trade.power_w)
                self._traded_w[leg.period][leg.bus] += leg.injection_sign * trade.power_w
                fills.append(Fill(placed, index, trade.power_w, trade.price))
                if placed.order.state is OrderState.FILLED:
                    del self._standing[arrival]
        return fills

    def _check(self, trades: list[Trade]) -> None:
        arrivals = sorted({_place(leg.id)[0] for trade in trades for leg in (trade.offer, trade.request)})
        injection_kw = {period: self._set_point_kw[period].copy() for period in {each.offer.period for each in trades}}
        for period, by_bus in injection_kw.items():
            by_bus[list(self._traded_w[period])] += np.array(list(self._traded_w[period].values())) / 1000
        bids = tuple(self._bid(self._standing[arrival]) for arrival in arrivals)
        # The check sees one call's trades, so it cannot itself allow for the rounded shares of the earlier ones.
        moved_w = max((sum(map(abs, self._traded_w[period].values())) for period in injection_kw), default=0)
        network = self._widened_by(1 + moved_w // ONE)
        checked(Book(network, injection_kw, bids, period_min=15), Outcome.of_trades(trades))


def _widened(network: DcNetwork, slack_w: int) -> DcNetwork:
    lines = (replace(line, limit_kw=line.limit_kw + slack_w / 1000) for line in network.lines)
    return replace(network, lines=tuple(lines))


def _period(start: datetime) -> int:
    return (start - _EPOCH) // STEP


def _place(leg_id: str) -> tuple[int, int]:
    arrival, index = leg_id.split("/")
    return int(arrival), int(index)


def _filled(placed: Placed, index: int, power_w: int) -> Placed:
    legs = list(placed.order.legs)
    legs[index] = replace(legs[index], filled_kw=kw_of(watts_of(legs[index].filled_kw) + power_w))
    state = OrderState.STANDING if any(leg.left_w for leg in legs) else OrderState.FILLED
    return replace(placed, order=replace(placed.order, legs=tuple(legs), state=state))
