"""The traffic light, turned by hand on a real store. Pump `a` gives 4 kW for 40 EUR/MWh, and `b` for 200."""

from collections import defaultdict
from itertools import groupby
from types import SimpleNamespace

from central.cycle.stages import Cycle
from central.market.party import COMMAND_LINE, Party, Role
from central.operations import gateways, parties
from central.platform.platform import Platform
from central.procurement.traffic_light import marketplaces, tendering
from central.server.init import init_platform
from protocol.messages import Baselines
from tests.support.clocks import HandClock
from tests.support.platforms.market import new_public_key
from tests.support.platforms.street import DAIRY, DAY, EVENING, GRID, at, furnish, outlook, settings_text, yellow_terms

MILL = Party("mill", Role.PROVIDER)


class Square:
    """The street with a marketplace, and without a broker."""

    def __init__(self, folder, stack, pumps="ab", **terms):
        init_platform(folder, settings_text())
        self.folder, self.clock = folder, HandClock(at(-16))
        self.platform = stack.enter_context(Platform(folder, self.clock))
        self.store, self.desk = self.platform.store, (self.platform, COMMAND_LINE)
        with self.store.transaction():
            furnish(self.platform, **terms)
            parties.add_party(*self.desk, MILL.name, MILL.role)
            self.add_marketplace("street")
        for pump in pumps:
            self.enrol(pump, -4000)
        self.restart()

    def add_marketplace(self, name):
        marketplaces.add_marketplace(*self.desk, name, GRID.name)
        for provider, node in ((DAIRY, "n"), (MILL, "far")):
            marketplaces.prequalify(*self.desk, name, provider.name, node)

    def enrol(self, name, power_w):
        gateways.register_key(*self.desk, f"gw-{name}", new_public_key())
        for day in (DAY.shifted(-1), DAY, DAY.shifted(1)):
            series = [{"asset": name, "power_w": [power_w] * day.steps}]
            message = Baselines(gateway="gw", issued_at=at(-16), expires_at=at(48), start=day.start, assets=series)
            self.store.metering.put_baselines(message.assets, day.start, at(-16))

    def restart(self):
        self.cycle = Cycle(self.platform, SimpleNamespace(connected_since=None))

    def foresee(self, hours, by_step, name="street", **more):
        self.clock.moment = at(hours)
        return marketplaces.put_outlook(self.platform, GRID, name, outlook(at(hours), by_step, **more))

    def offer(self, steps=EVENING, who=DAIRY, place="street", **terms):
        return tendering.submit_offer(self.platform, who, place, yellow_terms(steps, **terms))

    def turn(self, hours, day_ahead=True):
        self.clock.moment = at(hours)
        cycle = self.cycle
        for duty in (
            *[cycle.trade] * day_ahead,
            cycle.watch,
            cycle.replace,
            cycle.advance_phases,
            cycle.clear_marketplaces,
        ):
            duty()

    def statuses(self, name="street", day=DAY):
        found = marketplaces.list_phases(self.platform, GRID, name, day.date)
        return [(status, len(list(run))) for status, run in groupby(each.status for each in found)]

    def ordered_kw(self, market="yellow", day=DAY):
        found = defaultdict(lambda: defaultdict(float))
        for order in self.store.orders.of_day(day.date):
            if not order.withdrawn and market in (None, order.market):
                found[order.seller][order.step] += round(order.power_kw, 3)
        return found

    def told(self, party):
        return [each for each in reversed(parties.list_notices(self.platform, party)) if each.kind != "note"]

    def kinds(self, party):
        return [each.kind for each in self.told(party)]

    def states(self):
        return {each.terms.name: each.state for each in tendering.list_offers(*self.desk, "street")}


def evening(amount, steps=EVENING):
    return dict.fromkeys(steps, amount)
