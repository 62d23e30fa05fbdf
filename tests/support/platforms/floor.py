"""The live market on a real store. The pumps `a` and `b` each give 4 kW at the node `n`."""

from central.market.live import OrderTerms
from central.market.party import COMMAND_LINE, Party, Role
from central.platform.uploads import File
from central.procurement.live import live_markets, live_orders
from central.procurement.traffic_light import marketplaces
from tests.support.platforms.centre import dump
from tests.support.platforms.square import MILL
from tests.support.platforms.street import DAIRY, DAY, GRID

HOUSE_A, HOUSE_B = Party("house-a", Role.OWNER), Party("house-b", Role.OWNER)
BUSES = File("buses.csv", b"bus,is_slack\nfeed,1\nn,0\nfar,0\n")
LINES = "line,from_bus,to_bus,x_pu,limit_kw\nin,feed,n,0.1,{}\nout,n,far,0.1,20\n"


def terms(name, steps, kw, price, way="up", day=DAY, **fields):
    legs = [{"start": day.time_of(step), "direction": way, "power_kw": kw, "price_eur_mwh": price} for step in steps]
    return OrderTerms(id=name, legs=legs, **fields)


class Floor:
    """The live market `street`: feed - n - far, whose lines carry 50 and 20 kW."""

    def __init__(self, platform, steps=range(96)):
        self.platform, self.store, self.clock = platform, platform.store, platform.clock
        if steps:
            marketplaces.add_marketplace(platform, COMMAND_LINE, "street", GRID.name)
            self.network(LINES.format(50))
            self.set_points(dict.fromkeys(steps, 0))

    def network(self, lines, buses=BUSES):
        return live_markets.put_network(self.platform, GRID, "street", buses, File("mine.csv", lines.encode()))

    def set_points(self, kw_by_step, node="n", day=DAY):
        rows = "".join(f"{step},{node},{kw / 1000}\n" for step, kw in kw_by_step.items())
        file = File("points.csv", f"period,bus,injection_mw\n{rows}".encode())
        return live_markets.put_set_points(self.platform, GRID, "street", day.date, file)

    def submit(self, who, order):
        return live_orders.submit_order(self.platform, who, "street", order)

    def request(self, name, step=72, kw=4, price=100, node="feed", **more):
        return self.submit(GRID, terms(name, [step], kw, price, side="request", node=node, **more))

    def requests(self, steps, **more):
        for step in steps:
            self.request(f"{more.get('day', DAY).date}:{step}", step, **more)

    def offer(self, name, steps=(72,), kw=4, price=50, who=DAIRY, **more):
        usual = {"node": "far" if who is MILL else "n", "unit": "battery", "block": len(steps) > 1}
        return self.submit(who, terms(name, steps, kw, price, side="offer", **usual | more))

    def offer_asset(self, name, steps, who=HOUSE_A, price=50, asset="a", **more):
        return self.submit(who, terms(name, steps, None, price, side="offer", asset=asset, **more))

    def cancel(self, who, name):
        return live_orders.cancel_order(self.platform, who, "street", name)

    def orders(self, who=COMMAND_LINE):
        return live_orders.list_orders(self.platform, who, "street")

    def states(self, who):
        return {order.id: order.state for order in self.orders(who)}

    def trades(self, who=COMMAND_LINE):
        return live_orders.list_trades(self.platform, who, "street")[::-1]

    def fills(self, who):
        return [(trade.order, str(trade.power_kw), str(trade.price_eur_mwh)) for trade in self.trades(who)]

    def depth(self, who=DAIRY):
        levels = live_orders.depth(self.platform, who, "street")
        return [(DAY.step_of(each.start), each.side, each.price_eur_mwh, each.power_kw) for each in levels]

    def dump(self):
        return dump(self.platform.folder / "platform.db")
