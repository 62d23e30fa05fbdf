"""Clearing a marketplace that has closed. It runs beside the day-ahead market's clearing, and never waits for it."""

import logging
from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from central.assets.restrictions import calls_of
from central.market.marketplace import AwardedPower, Marketplace, PhaseState, Status
from central.market.order import AssetState, Market, Order
from central.market.party import SERVICE
from central.notices import events
from central.orders import round_files as files
from central.orders.availability import last_call_ends, on_offer
from central.orders.booking import Booking, BookingConflictError, first_open_step
from central.orders.monitoring import OfflineCheck, withdraw_unavailable
from central.orders.round_files import ORDER, TENDER_ROUND, RoundSpec, TenderRound
from central.platform.platform import Platform
from central.procurement import jobs
from central.procurement.gate_closure import expectation_files, offers_csv
from central.procurement.records import records_of
from central.procurement.rounds import cleared_round
from central.procurement.traffic_light import needs, phases
from central.procurement.traffic_light.tenders import runs
from protocol.day import DeliveryDay

logger = logging.getLogger(__name__)

_AT_ONCE = 4
_JOB = "central.procurement.traffic_light.tender_job:clear_closing"


def clear_closed(platform: Platform, silence: Callable[[], OfflineCheck], runner: jobs.Runner) -> None:
    """Returns when each closed quarter hour is bought or red, or when the service stops."""
    if names := platform.store.phases.clearing_marketplaces():
        with ThreadPoolExecutor(_AT_ONCE, "marketplace") as pool:
            list(pool.map(partial(_clear_all, platform, silence, runner), names))


def _clear_all(platform: Platform, silence: Callable[[], OfflineCheck], runner: jobs.Runner, name: str) -> None:
    store, restarts = platform.store, 0
    while (marketplace := store.marketplaces.named(name)) and not runner.stopping.is_set():
        if not (closed := runs(platform, store.phases.having(name, Status.CLEARING))):
            return
        try:
            _clear(platform, marketplace, closed[0], silence(), runner, restarts)
            restarts = 0
        except (BookingConflictError, jobs.StoppingError):
            restarts += 1
            phases.advance(platform, marketplace)
        except Exception as error:
            logger.exception("clearing the marketplace %s failed", name)
            starts = [light.start for light in closed[0]]
            with store.transaction():
                phases.advance(platform, marketplace, phases.TenderOutcome(starts, has_failed=True))
                platform.notify(
                    None, platform.local(starts[0]).date(), events.Diagnosis(f"clearing {name} failed: {error}"[:2000])
                )


def _clear(
    platform: Platform,
    marketplace: Marketplace,
    lights: list[PhaseState],
    silence: OfflineCheck,
    runner: jobs.Runner,
    restarts: int,
) -> None:
    store, settings = platform.store, platform.settings
    day = DeliveryDay.containing(lights[0].start, platform.timezone)
    booking = Booking(platform, day, restarts)
    # A call may begin before the problem does, if that is how it reaches its shortest length.
    first_step = min(first_open_step(platform, day), day.step_of(lights[0].start))
    first_step = max(first_step, day.step_of(platform.clock.now()) + 1)
    closing = _closing(platform, marketplace, day, lights, first_step, silence)
    orders: list[Order] = []
    if closing.offers or closing.contracts:
        task = RoundSpec(
            0, first_step, settings.clearing.gap, settings.traffic_light.time_limit_s, market=Market.YELLOW
        )
        orders = _run(platform, day, closing, booking.restrict(task, silence), booking, runner)
    with store.transaction():
        begun = day.step_of(platform.clock.now())
        still_open = {offer.id for offer in store.marketplaces.open_offers(marketplace.name)}
        if any(order.step <= begun for order in orders) or any(each.id not in still_open for each in closing.offers):
            raise BookingConflictError
        if orders:
            booking.book(orders, needs.nodes_of(closing.quarters))
            orders = [order for order in orders if order.seller not in booking.left_out]
            withdraw_unavailable(platform, day)
        starts = [light.start for light in lights]
        cleared = phases.TenderOutcome(starts, has_bought=bool(orders), awards=_awards(day, closing, orders))
        phases.advance(platform, marketplace, cleared)
        sellers = f"{len(closing.offers)} offer(s) and {len(closing.contracts)} asset(s)"
        detail = f"{len(starts)} quarter hour(s) from {starts[0].isoformat()} by {marketplace.method}"
        platform.audit(SERVICE, "clear marketplace", marketplace.name, f"{detail}: {len(orders)} order(s), {sellers}")


def _closing(
    platform: Platform,
    marketplace: Marketplace,
    day: DeliveryDay,
    lights: list[PhaseState],
    first: int,
    silence: OfflineCheck,
) -> TenderRound:
    store, settings, starts = platform.store, platform.settings, {light.start for light in lights}
    quarters = store.phases.quarters(marketplace.name, min(day.time_of(first), lights[0].start), day.end)
    nodes = needs.nodes_of(quarter for quarter in quarters if quarter.start in starts)
    active = (each for each in store.contracts.page(state=AssetState.ACTIVE) if each.asset.node in nodes)
    return TenderRound(
        marketplace,
        day.date,
        sorted(map(day.step_of, starts)),
        settings.market,
        quarters,
        [offer for offer in store.marketplaces.open_offers(marketplace.name) if phases.takes_part(offer, lights)],
        on_offer(platform, day, silence, active, first)[0],
        phases.rebounds_of(platform, day, store.orders.at_nodes(day.date, needs.nodes_of(quarters))),
        _continuing_eur(platform, day),
    )


def _continuing_eur(platform: Platform, day: DeliveryDay) -> dict[str, float]:
    orders, yesterday = platform.store.orders, day.shifted(-1)
    last = _yellow(orders.of_day(yesterday.date, from_step=yesterday.steps - 1))
    return {seller: _lump_sums_before(platform, day, seller) for seller in {order.seller for order in last}}


def _lump_sums_before(platform: Platform, day: DeliveryDay, seller: str) -> float:
    """In EUR, of the seller's yellow call that runs until the day's start, however many days it has lasted."""
    total_eur = 0.0
    while True:
        day = day.shifted(-1)
        own = _yellow(platform.store.orders.of_day(day.date, seller=seller))
        call = next((each for each in calls_of({order.step for order in own}) if each.stop == day.steps), range(0))
        total_eur += sum(order.fixed_eur for order in own if order.step in call)
        if 0 not in call:
            return total_eur


def _yellow(orders: Sequence[Order]) -> list[Order]:
    """Of units on offer; a contracted asset has no lump sum."""
    return [order for order in orders if order.market is Market.YELLOW and not (order.withdrawn or order.gateway)]


def _run(
    platform: Platform, day: DeliveryDay, closing: TenderRound, task: RoundSpec, booking: Booking, runner: jobs.Runner
) -> list[Order]:
    bids = (platform.store.submissions.bid(day.date, seller) for seller in {each.seller for each in closing.offers})
    case = {"offers.csv": offers_csv([bid for bid in bids if bid], last_call_ends(platform, day), day)}
    records = records_of(platform, day, runner)
    if closing.contracts:
        case |= expectation_files(platform, day, [contract.asset for contract in closing.contracts], records)
    inputs = {f"case/{name}": text for name, text in case.items()}
    inputs[files.CLOSING_FILE] = TENDER_ROUND.dump_json(closing).decode()
    with cleared_round(platform, runner, _JOB, booking, task, inputs) as (folder, _):
        return [ORDER.validate_json(line) for line in (folder / files.BOUGHT_FILE).read_bytes().splitlines()]


def _awards(day: DeliveryDay, closing: TenderRound, orders: Sequence[Order]) -> dict[str, list[AwardedPower]]:
    awards = defaultdict(list)
    for order in sorted(orders, key=lambda order: order.step):
        if order.gateway is None:
            awarded = AwardedPower(day.time_of(order.step), order.power_kw, order.fixed_eur)
            awards[closing.offer_behind(order).id].append(awarded)
    return awards
