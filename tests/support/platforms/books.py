"""A platform without its service, on which a test writes orders and readings itself."""

from datetime import UTC, date, datetime, timedelta
from types import SimpleNamespace

from central.assets.asset import Asset
from central.assets.kinds import AssetKind
from central.market.order import AssetState, BaselineMethod, Contract, Order
from central.market.party import Party, Role
from central.operations.meter_data import put_meter_data
from central.operations.money import list_lines
from central.orders.settling import settle
from central.platform.platform import Platform
from central.platform.uploads import File
from central.store import Store
from protocol.messages import Reading

DAY, MONTH = date(2027, 1, 20), "2027-01"  # a Wednesday
BOSS = Party("boss", Role.OPERATOR)
NORTH, SOUTH, WEST = (Party(name, Role.GRID_OPERATOR) for name in ("north", "south", "west"))
DAIRY, MILL = Party("dairy", Role.PROVIDER), Party("mill", Role.PROVIDER)
ALDER, BIRCH = Party("alder", Role.OWNER), Party("birch", Role.OWNER)


def ago(days, day=DAY):
    return day - timedelta(days=days)


class Books(Platform):
    def __init__(self, folder, settings=""):
        (folder / "platform.toml").write_text(settings)
        Store(folder / "platform.db").close()
        self.now, self._issued = datetime(2027, 1, 21, 5, tzinfo=UTC), 0
        super().__init__(folder, SimpleNamespace(now=lambda: self.now))
        with self.store.transaction():
            for party in (BOSS, NORTH, SOUTH, WEST, DAIRY, MILL, ALDER, BIRCH):
                if not self.store.parties.named(party.name):
                    self.store.parties.add(party)

    def go_to(self, day):
        self.now = self.day(day).start + timedelta(hours=6)

    def asset(self, name, method="nominated", kind=AssetKind.HEAT_PUMP, owner="alder", provider=None, rated_kw=10):
        asset = Asset(name, "gateway", "street", kind, rated_kw, 100, provider=provider)
        with self.store.transaction():
            self.store.fleet.add_gateway("gateway")
            self.store.fleet.put_asset(name, "gateway", kind)
            self.store.contracts.put([Contract(asset, owner, BaselineMethod(method), AssetState.ACTIVE)])

    def order(self, seller, steps, day=DAY, **changed):
        """By default 4 kW off a load of 4 kW, for 1 EUR a step."""
        contract = self.store.contracts.named(seller)
        values = {
            "round": 0,
            "gateway": contract and "gateway",
            "node": "street",
            "payee": contract.payee if contract else seller.partition("/")[0],
            "owner": contract and contract.owner,
            "power_kw": 4.0,
            "limit_kw": None,
            "price_eur_mwh": 1000.0,
            "fixed_eur": 0.0,
            "baseline_kw": -4.0,
            "baseline_method": contract.baseline_method if contract else BaselineMethod.NOMINATED,
            "buyers": {"north": 1.0},
        }
        self.store.orders.add(Order(day=day, step=step, seller=seller, **values | changed) for step in steps)

    def report(self, asset, powers_kw, day=DAY, quality="good"):
        """`powers_kw` are by step, or one value for the whole day."""
        of_day, self._issued = self.day(day), self._issued + 1
        by_step = powers_kw if isinstance(powers_kw, dict) else dict.fromkeys(range(of_day.steps), powers_kw)
        readings = [
            Reading(
                asset=asset,
                start=of_day.time_of(step),
                mean_power_w=None if power_kw is None else round(1000 * power_kw),
                baseline_w=None,
                level_percent=None,
                quality="missing" if power_kw is None else quality,
            )
            for step, power_kw in by_step.items()
        ]
        self.store.metering.put_readings(readings, datetime(2027, 1, 1, tzinfo=UTC) + timedelta(seconds=self._issued))

    def upload(self, seller, powers_kw, day=DAY):
        party, _, offer = seller.partition("/")
        rows = [f"{offer},{self.day(day).time_of(step)},{power_kw:.4f}\n" for step, power_kw in powers_kw.items()]
        return put_meter_data(self, BOSS, File("m.csv", "".join(["offer,time,power_kw\n", *rows]).encode()), party)

    def settled(self, day=DAY):
        self.now = max(self.now, self.day(day).end)
        settle(self, self.day(day))
        return list_lines(self, BOSS, day)

    def notices(self, party=None):
        return [notice.text for notice in self.store.parties.notices(party, None, -1)]
