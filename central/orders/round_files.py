"""What the service and its clearing process tell each other, as files in a folder."""

from dataclasses import dataclass, field
from datetime import date

from pydantic import TypeAdapter

from central.assets.asset import Asset
from central.assets.restrictions import Rebound
from central.market.marketplace import Marketplace, YellowOffer
from central.market.order import BaselineMethod, Contract, Market, Order, Relief
from central.market.outlook import Quarter
from central.market.settings import MarketSettings
from protocol.day import DeliveryDay

# Read by the process, besides case/. The orders are one to a line.
TASK_FILE, PARTIES_FILE, STANDING_FILE = "task.json", "parties.json", "standing.jsonl"
# For a marketplace, in place of the parties. Its case/ holds only baselines, weather and day-ahead offers.
CLOSING_FILE = "closing.json"
# The day's records, if there are any. For learning them, the process reads only `LEARNING_FILE`.
RECORDS_FOLDER, LEARNING_FILE = "records", "learning.json"
# Written by it, besides result/.
BOUGHT_FILE, RELIEFS_FILE = "bought.jsonl", "reliefs.json"


@dataclass(frozen=True)
class Seller:
    payee: str
    owner: str | None
    baseline_method: BaselineMethod
    # A schedule offer's, by step.
    baselines_kw: dict[int, float] = field(default_factory=dict)


@dataclass(frozen=True)
class RoundParties:
    buyers_by_grid_part: dict[str, str]
    sellers: dict[str, Seller]


@dataclass(frozen=True)
class RoundSpec:
    round: int
    first_step: int
    gap: float
    time_limit_s: float
    # By seller, if it can be bought only from a later step; the number of steps if not at all.
    first_steps: dict[str, int] = field(default_factory=dict)
    # By seller, the nearest called steps on the days before and after, counted from this day's start.
    neighbouring_steps: dict[str, list[int]] = field(default_factory=dict)
    market: Market = Market.DAY_AHEAD


@dataclass(frozen=True)
class TenderRound:
    """A marketplace's run of `steps`. `quarters` are the rest of the day's, so that no call makes those worse."""

    marketplace: Marketplace
    day: date
    steps: list[int]
    settings: MarketSettings
    quarters: list[Quarter]
    offers: list[YellowOffer]
    contracts: list[Contract]
    # Of the sellers with an order.
    rebounds: dict[str, Rebound]
    # By seller whose yellow call runs until this day's start: the lump sums that this call has been awarded.
    continuing_eur: dict[str, float]

    def offer_behind(self, order: Order) -> YellowOffer:
        start = DeliveryDay(self.day, self.settings.timezone).time_of(order.step)
        own = (each for each in self.offers if each.seller == order.seller and each.covers(start))
        return next(each for each in own if each.terms.direction.sign * order.power_kw > 0)


@dataclass(frozen=True)
class Learning:
    store_file: str
    day: date
    settings: MarketSettings
    assets: list[Asset]


TENDER_ROUND, LEARNING = TypeAdapter(TenderRound), TypeAdapter(Learning)
TASK, PARTIES, ORDER, RELIEFS = (
    TypeAdapter(RoundSpec),
    TypeAdapter(RoundParties),
    TypeAdapter(Order),
    TypeAdapter(list[Relief]),
)
