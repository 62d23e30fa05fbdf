"""A platform on a real socket, with a settled day, a running day and an open one."""

import json
import math
import re
from contextlib import ExitStack
from datetime import UTC, date, datetime, time, timedelta

import httpx
from nacl.signing import SigningKey

from central.market.demand import Component
from central.market.live import OrderTerms
from central.market.marketplace import Direction, OfferTerms
from central.market.order import AssetState, BaselineMethod, Order, Relief
from central.market.party import COMMAND_LINE, Role
from central.notices.events import Diagnosis
from central.operations import assets, parties, tokens
from central.orders import settling
from central.platform.platform import Platform
from central.platform.uploads import File
from central.procurement.day_ahead import bidding
from central.procurement.live import live_markets, live_orders
from central.procurement.traffic_light import marketplaces, tendering
from central.store import Store
from central.store.markets.days import StageRecord
from central.web.http.server import serving_http
from protocol.day import STEP
from protocol.keys import public_key_text
from protocol.messages import Acknowledgement, Call, FieldTest, Reading, Schedule, Status
from tests.support.clocks import HandClock

# 19:10 on the platform's clock. The gate of TOMORROW has closed, and that of OPEN_DAY has not.
NOW = datetime(2027, 3, 16, 18, 10, tzinfo=UTC)
YESTERDAY, TODAY, TOMORROW, OPEN_DAY = (date(2027, 3, day) for day in (15, 16, 17, 18))
SCRIPT, FORMULA, SLASHED, LONG = "<script>alert(1)</script>", "=1+1", "a/b ü?&#%2F", "w" * 200
ODD_NAMES = (SCRIPT, FORMULA, SLASHED, "..", LONG)
ODD_OWNER = '<b>"ü"'
ROLES = {
    "market-desk": Role.OPERATOR,
    "north-grid": Role.GRID_OPERATOR,
    "south-grid": Role.GRID_OPERATOR,
    "dairy": Role.PROVIDER,
    "house-7": Role.OWNER,
    ODD_OWNER: Role.OWNER,
}
EVENING, NOON = range(72, 80), range(46, 54)
YELLOW = datetime(2027, 3, 16, 20, tzinfo=UTC)
VALID = {"issued_at": NOW, "expires_at": NOW + timedelta(days=1)}


def demand_json(day, steps=(72, 73), component="transformer"):
    problem = {"grid_part_name": "village", "grid_component_name": component, "step_index": list(steps)}
    period = {"from_datetime": f"{day} 00:00", "to_datetime": f"{day} 23:45"}
    return json.dumps(period | {"current_problems": [problem | {"demand": [-12.5] * len(steps)}]}, indent=1)


def offers_csv(name="battery"):
    return f"Offer,Node,Time,Baseline,Power+,Price+\n{name},street,18:00,0,20,120\n"


class Village(ExitStack):
    def __init__(self, folder, settings=""):
        super().__init__()
        (folder / "platform.toml").write_text(settings)
        Store(folder / "platform.db").close()
        self.clock = HandClock(NOW)
        self.platform = self.enter_context(Platform(folder, self.clock))
        self.store, self.desk = self.platform.store, (self.platform, COMMAND_LINE)
        with self.store.transaction():
            for name, role in ROLES.items():
                parties.add_party(*self.desk, name, role)
            self.tokens = {name: tokens.issue_token(*self.desk, name) for name in ROLES}

    def serve(self):
        self.url = self.enter_context(serving_http(self.platform, 0, dict, dict))
        return self

    def login_link(self, party):
        return f"{self.url}/login?token={self.tokens[party].secret}"

    def client(self, party=None, **options):
        """Signed in as `party`, with the key for its forms in `form_key`."""
        options = {"verify": False} | options  # Plain HTTP, so the authorities need not be loaded.
        client = self.enter_context(httpx.Client(base_url=self.url, timeout=60, trust_env=False, **options))
        if party:
            client.get(self.login_link(party))
            client.form_key = re.search('name="form_key" value="(.+?)"', client.get("/notices").text)[1]
        return client

    def fill(self):
        with self.store.transaction():
            self._register()
            for day in (YESTERDAY, TODAY, TOMORROW):
                self._trade(self.platform.day(day))
            for day in (YESTERDAY, TODAY):
                self._meter(self.platform.day(day))
            self._hear_from_gateways()
            self._open_marketplace()
            bidding.put_demand(*self.desk, File("demand.json", demand_json(OPEN_DAY).encode()), "north-grid")
            bidding.put_offers(*self.desk, File("offers.csv", offers_csv().encode()), OPEN_DAY, party="dairy")
            self.platform.notify("north-grid", TODAY, Diagnosis("up to 3.0 A stay unmet at village / transformer"))
            self.platform.notify(ODD_OWNER, TODAY, Diagnosis(f"2 quarter hour(s) of {SCRIPT} are at risk"))
        settling.settle(self.platform, self.platform.day(YESTERDAY))
        return self

    def _open_marketplace(self):
        """It is red now, green through the tap changer from 20:00, and yellow from 21:00 to 22:00."""
        cable = {"grid_part_name": "village", "grid_component_name": "feeder-cable", "effectivity": {"yard": -1.5}}
        quarters = [
            {
                "start": self.platform.day(TODAY).time_of(step).isoformat(),
                "forecasts": 24 - (step - 76) // 4,
                "measures": ["tap_changer"] * (80 <= step < 88),
                "components": [cable | {"demand": -41.5 * (step in (77, 78, 84, 85, 86, 87))}],
            }
            for step in range(76, 150)
        ]
        outlook = json.dumps({"issued_at": NOW.isoformat(), "quarter_hours": quarters})
        marketplaces.add_marketplace(*self.desk, SLASHED, "north-grid")
        marketplaces.prequalify(*self.desk, SLASHED, "dairy", "yard")
        marketplaces.put_outlook(*self.desk, SLASHED, File("outlook.json", outlook.encode()))
        terms = OfferTerms(SCRIPT[:8], "yard", Direction.UP, YELLOW, YELLOW + 4 * STEP, 5, 20, 120, 2.5)
        self.offer_id = tendering.submit_offer(*self.desk, SLASHED, terms, "dairy").id
        self._open_live_market()

    def _open_live_market(self):
        """In the first yellow quarter hour, the dairy and north-grid each have an order `live-1`, and have not met."""
        here, day = (*self.desk, SLASHED), self.platform.day(TODAY)
        buses = File("buses.csv", b"bus,is_slack\nfeed,1\nyard,0\n")
        live_markets.put_network(*here, buses, File("l.csv", b"line,from_bus,to_bus,x_pu,limit_kw\nl,feed,yard,1,90"))
        rows = "".join(f"{day.step_of(YELLOW) + later},yard,0\n" for later in range(2))
        live_markets.put_set_points(*here, TODAY, File("s.csv", f"period,bus,injection_mw\n{rows}".encode()))
        for party, price, fields in (
            ("dairy", 90, {"side": "offer", "node": "yard", "unit": SCRIPT[:8]}),
            ("north-grid", 80, {"side": "request", "node": "feed"}),
        ):
            leg = {"start": YELLOW, "direction": "up", "power_kw": 3, "price_eur_mwh": price}
            live_orders.submit_order(*here, OrderTerms(id="live-1", legs=[leg], **fields), party)

    def _register(self):
        rows = [
            "asset,gateway,node,kind,rated_kw,price,owner,provider,latitude,longitude,tilt,azimuth",
            "pump-7,gateway-7,street,heat_pump,4,90,house-7,,,,,",
            "roof-7,gateway-7,street,pv,10,80,house-7,,48,11,30,180",
            "cold-store,gateway-dairy,street,heat_pump,12,70,,dairy,,,,",
            *(f'{name},{name},street,heat_pump,4,60,"<b>""ü""",,,,,' for name in ODD_NAMES),
        ]
        assets.put_assets(*self.desk, File("assets.csv", "\n".join(rows).encode()))
        for name in ("pump-7", "roof-7", SCRIPT):
            assets.set_state(*self.desk, name, AssetState.ACTIVE, waive=True)

    def _trade(self, day):
        def orders(seller, gateway, payee, steps, power_kw, limit_kw, baseline_kw):
            who = (seller, gateway, "street", payee, payee if gateway else None)
            terms = (100.0, 0.0, baseline_kw, BaselineMethod.NOMINATED, {"north-grid": 1.0})
            return [Order(day.date, step, 0, *who, power_kw, limit_kw, *terms) for step in steps]

        self.store.orders.add(
            orders("pump-7", "gateway-7", "house-7", EVENING, 3.0, 0.0, -3.0)
            + orders("roof-7", "gateway-7", "house-7", NOON, -5.0, 3.0, 8.0)
            + orders(SCRIPT, SCRIPT, ODD_OWNER, EVENING[2:6], 2.0, 0.0, -2.0)
            + orders("dairy/battery", None, "dairy", EVENING[2:4], 4.0, None, 0.0)
        )
        ordered = [0.0] * day.steps
        for order in self.store.orders.of_day(day.date):
            ordered[order.step] -= 1.5 * order.power_kw
        unmet = [3.0 * (day.date == TODAY and step in (74, 75)) for step in range(day.steps)]
        demand = [0.9 * amount if not short else amount - short for amount, short in zip(ordered, unmet, strict=True)]
        nothing = [0.0] * day.steps
        reliefs = [
            Relief("south-grid", Component("voltage", "harbour", SCRIPT), nothing, nothing, nothing, {}),
            Relief(
                "north-grid", Component("current", "village", "transformer"), demand, ordered, unmet, {"street": [-1.5]}
            ),
        ]
        self.store.orders.put_reliefs(day.date, reliefs)
        at = self.platform.time_on(day.shifted(-1), time(12))
        for stage in ("weather", "pool", "gate", "clear", "dispatch"):
            self.store.days.record(StageRecord(day.date, stage, "done", at, f"the detail of {stage}"))

    def _meter(self, day):
        readings = []
        for step in range(min(day.steps, day.step_of(NOW))):
            sun_w = round(8000 * max(0.0, math.cos((step - 49.5) / 15))) if 26 < step < 73 else 0
            heat_w = -round(2600 + 500 * math.cos(step / 13))
            common = {"start": day.time_of(step), "level_percent": None, "quality": "good"}
            cold = (
                {"cause": "temperature", "detail": "the room is too cold"} if (day.date, step) == (TODAY, 75) else None
            )
            pump_w = 0 if step in EVENING and not cold else heat_w + 150 * (step % 3 - 1)
            readings += [
                Reading(asset="pump-7", mean_power_w=pump_w, baseline_w=heat_w, shortfall=cold, **common),
                Reading(asset="roof-7", mean_power_w=3000 if step in NOON else sun_w, baseline_w=sun_w, **common),
                Reading(asset=SCRIPT, mean_power_w=0 if step in EVENING else -2000, baseline_w=-2000, **common),
            ]
        self.store.metering.put_readings(readings, NOW)

    def _hear_from_gateways(self):
        store, start = self.store, self.platform.day(TODAY).time_of(EVENING.start)
        for name in ("gateway-7", "gateway-dairy", SCRIPT):
            store.fleet.put_gateway(name, new_key())
        store.fleet.note_heard({"gateway-7": NOW, "gateway-dairy": NOW}, NOW)
        store.fleet.note_heard({SCRIPT: NOW - 9 * STEP}, NOW - 9 * STEP)
        call = Call(id="call", asset="pump-7", action="cap_consumption", start=start, limits_w=[0] * len(EVENING))
        store.schedules.replace(Schedule(gateway="gateway-7", version=1, calls=[call], **VALID))
        decisions = [{"call_id": "call", "accepted": True}]
        store.schedules.acknowledge(
            Acknowledgement(gateway="gateway-7", schedule_version=1, decisions=decisions, **VALID)
        )
        status = {"asset": "cold-store", "rated_w": 12000, "actions": [], "levels_w": None, "lowest_w": 0}
        status["unavailable"] = {"cause": "unreachable", "detail": "the device does not answer"}
        store.gateway_status.put_status(Status(gateway="gateway-dairy", assets=[status], **VALID), NOW)
        trial = {"limit_w": 0, "power_w": -20, "delivered_w": 2980, "reaction_s": 42, "outcome": "passed"}
        test = {"action": "cap_consumption", "before_w": -3000, "after_w": -2900, "trials": [trial], "released": True}
        store.gateway_status.put_field_test(FieldTest(gateway="gateway-7", asset="pump-7", **test, **VALID), NOW)


def new_key():
    return public_key_text(SigningKey.generate())
