"""A platform with two parties of each role, and its API on a real socket."""

import json
import socket
from contextlib import ExitStack
from datetime import UTC, date, datetime, timedelta

import httpx
from nacl.signing import SigningKey

from central.dispatch.keyring import create_keys
from central.market.demand import Component
from central.market.live import OrderTerms
from central.market.marketplace import Direction, OfferTerms
from central.market.order import BaselineMethod, Order, Relief
from central.market.party import COMMAND_LINE, Role
from central.notices.events import Diagnosis
from central.operations import assets, meter_data, parties, tokens
from central.orders.settling import settle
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
from protocol.messages import FieldTest, Reading
from tests.support.clocks import HandClock
from tests.support.platforms.centre import dump

# The gate of DAY is open, and that of TODAY has closed.
NOW = datetime(2027, 3, 15, 8, tzinfo=UTC)
SETTLED, TODAY, DAY = date(2027, 3, 14), date(2027, 3, 15), date(2027, 3, 16)
ROLES = {
    "boss": Role.OPERATOR,
    "deputy": Role.OPERATOR,
    "north": Role.GRID_OPERATOR,
    "south": Role.GRID_OPERATOR,
    "dairy": Role.PROVIDER,
    "mill": Role.PROVIDER,
    "alder": Role.OWNER,
    "birch": Role.OWNER,
}
# By party: a figure that occurs in its own data and nowhere else.
FIGURES = {"north": 71.171, "south": 72.272, "dairy": 73.373, "mill": 74.474, "alder": 75.575, "birch": 76.676}


def demand_json(party="north", day=DAY, **changed):
    problem = {
        "grid_part_name": f"{party}-grid",
        "grid_component_name": "cable",
        "partial_fulfillment": True,
        "step_index": [70],
        "demand": [-FIGURES[party]],
    }
    times = {"from_datetime": f"{day} 00:00", "to_datetime": f"{day} 23:45"}
    return json.dumps(times | {"current_problems": [problem | changed], "voltage_problems": []}, indent=1)


def effectivity_csv(party="north"):
    return f"node,grid_part_name,grid_component_name,effectivity\nstreet,{party}-grid,cable,-{FIGURES[party]}0\n"


def offers_csv(party="dairy", names=None):
    rows = [f'"{name}",street,17:30,0,20,{FIGURES[party]}0\n' for name in names or [f"{party}-battery"]]
    return "Offer,Node,Time,Baseline,Power+,Price+\n" + "".join(rows)


def assets_csv(*owners, names=None):
    rows = [
        f'"{name}",{owner}-gateway,street,heat_pump,4,{FIGURES[owner]}0,{owner}\n'
        for owner in owners
        for name in names or [f"{owner}-pump"]
    ]
    return "asset,gateway,node,kind,rated_kw,price,owner\n" + "".join(rows)


def meter_csv(party="dairy"):
    rows = [f"{party}-battery,{SETTLED} {time},{FIGURES[party]}0\n" for time in ("17:30", "17:45")]
    return "offer,time,power_kw\n" + "".join(rows)


def outlook_json(party="north"):
    cable = {"grid_part_name": f"{party}-grid", "grid_component_name": "cable", "demand": FIGURES[party]}
    quarters = [
        {"start": f"{TODAY}T{time}Z", "forecasts": 18, "components": [cable | {"effectivity": {"street": 1}}]}
        for time in ("11:00", "11:15", "12:00")
    ]
    return json.dumps({"issued_at": NOW.isoformat(), "quarter_hours": quarters}, indent=1)


def yellow_offer(party="dairy"):
    start = NOW + timedelta(hours=3)
    return OfferTerms(f"{party}-battery", "street", Direction.UP, start, start + STEP, 1, 20, FIGURES[party])


def network_files():
    return {
        "buses": ("buses.csv", "bus,is_slack\nfeed,1\nstreet,0\n"),
        "lines": ("lines.csv", "line,from_bus,to_bus,x_pu,limit_kw\nmain,feed,street,0.1,500\n"),
    }


def set_points_csv():
    return "period,bus,injection_mw\n80,street,-0.1\n81,street,-0.1\n"


def live_order(party="dairy", order_id="first", hours=35, price_eur_mwh=5):
    """At `hill`, where it is open from 35 to 35.5 hours after NOW."""
    start = (NOW + timedelta(hours=hours)).isoformat()
    legs = [{"start": start, "direction": "up", "power_kw": 2, "price_eur_mwh": price_eur_mwh}]
    if ROLES[party] is Role.GRID_OPERATOR:
        return {"id": order_id, "side": "request", "node": "feed", "legs": legs}
    return {"id": order_id, "side": "offer", "node": "street", "unit": f"{party}-battery", "legs": legs}


def weather_csv():
    return f"time,temperature_c,ghi_w_m2\n{DAY} 00:00,1,0\n{DAY} 01:00,2,0\n"


def new_public_key():
    return public_key_text(SigningKey.generate())


def order(party, step=70, day=TODAY):
    is_owner = ROLES[party] is Role.OWNER
    return Order(
        day=day,
        step=step,
        round=0,
        seller=f"{party}-pump" if is_owner else f"{party}/{party}-battery",
        gateway=f"{party}-gateway" if is_owner else None,
        node="street",
        payee=party,
        owner=party if is_owner else None,
        power_kw=3.0,
        limit_kw=0.0 if is_owner else None,
        price_eur_mwh=FIGURES[party],
        fixed_eur=0.0,
        baseline_kw=-3.0,
        baseline_method=BaselineMethod.NOMINATED,
        buyers={"north": 0.5, "south": 0.5},
    )


def field_test(owner, *, passed=True):
    trial = {
        "limit_w": 0,
        "power_w": 0,
        "delivered_w": 3000,
        "reaction_s": 5,
        "outcome": "passed" if passed else "failed",
    }
    return FieldTest(
        gateway=f"{owner}-gateway",
        issued_at=NOW,
        expires_at=NOW + timedelta(days=1),
        asset=f"{owner}-pump",
        action="cap_consumption",
        before_w=-3000,
        after_w=-3000,
        trials=[trial],
        released=True,
    )


class Market(ExitStack):
    def __init__(self, folder, settings="", clock=None):
        super().__init__()
        folder.mkdir(exist_ok=True)
        (folder / "platform.toml").write_text(settings)
        Store(folder / "platform.db").close()
        create_keys(folder)
        self.folder, self.clock = folder, clock or HandClock(NOW)
        self.troubles = {"broker": None}
        self.platform = self.enter_context(Platform(folder, self.clock))
        self.store = self.platform.store
        with self.store.transaction():
            self.secrets = {name: self.add(name, role) for name, role in ROLES.items()}

    def add(self, name, role):
        parties.add_party(self.platform, COMMAND_LINE, name, role)
        return tokens.issue_token(self.platform, COMMAND_LINE, name).secret

    def fill(self):
        """Gives every party something private: uploads for DAY, orders for TODAY, and money for SETTLED."""
        here, store = (self.platform, COMMAND_LINE), self.store
        with store.transaction():
            assets.put_assets(*here, File("assets.csv", assets_csv("alder", "birch").encode()))
            reliefs = []
            for party in ("north", "south"):
                bidding.put_effectivity(*here, File("e.csv", effectivity_csv(party).encode()), party=party)
                bidding.put_demand(*here, File("d.json", demand_json(party).encode()), party)
                steps = [FIGURES[party] * (step == 70) for step in range(96)]
                unmet = steps if party == "north" else [0.0] * 96
                reliefs.append(Relief(party, Component("current", f"{party}-grid", "cable"), steps, steps, unmet, {}))
            for party in ("dairy", "mill"):
                bidding.put_offers(*here, File(f"{party}.csv", offers_csv(party).encode()), DAY, party=party)
                meter_data.put_meter_data(*here, File("m.csv", meter_csv(party).encode()), party)
            self._open_marketplaces()
            self._open_live_market()
            for party in ("alder", "birch"):
                store.gateway_status.put_field_test(field_test(party), NOW)
                power = {"mean_power_w": round(FIGURES[party] * 1000), "baseline_w": None, "level_percent": None}
                starts = [NOW - timedelta(minutes=15 * back) for back in (1, 2, 3)]
                readings = [Reading(asset=f"{party}-pump", start=at, quality="good", **power) for at in starts]
                store.metering.put_readings(readings, NOW)
            for day in (SETTLED, TODAY):
                sellers = ("dairy", "mill", "alder", "birch")
                store.orders.add(order(party, step, day) for party in sellers for step in (70, 71))
                store.orders.put_reliefs(day, reliefs)
                store.days.record(StageRecord(day, "gate", "done", NOW - timedelta(days=2), " ".join(FIGURES)))
            case = {"demand.json": demand_json(day=TODAY), "effectivity.csv": effectivity_csv()}
            store.days.put_files(TODAY, "case", case | {"offers/offers.csv": offers_csv()})
            for party, figure in FIGURES.items():
                self.platform.notify(party, TODAY, Diagnosis(f"the figure of {party} is {figure}"))
        settle(self.platform, self.platform.day(SETTLED))
        return self

    def _open_marketplaces(self):
        """Both providers have an offer at north's `hill`; nobody can help at south's `dale`."""
        here = (self.platform, COMMAND_LINE)
        for name, party in (("hill", "north"), ("dale", "south")):
            marketplaces.add_marketplace(*here, name, party)
            marketplaces.put_outlook(*here, name, File("outlook.json", outlook_json(party).encode()))
        for party in ("mill", "dairy"):
            marketplaces.prequalify(*here, "hill", party, "street")
            self.offer_id = tendering.submit_offer(*here, "hill", yellow_offer(party), party).id

    def _open_live_market(self):
        """Each provider has sold to north, and has an offer `first` standing, as north has a request."""
        here = (self.platform, COMMAND_LINE, "hill")
        live_markets.put_network(*here, *(File(name, text.encode()) for name, text in network_files().values()))
        live_markets.put_set_points(*here, DAY, File("setpoints.csv", set_points_csv().encode()))
        orders = [(party, party, 35.25, 5) for party in ("dairy", "mill")]
        orders += [("north", name, 35.25, 6) for name in ("one", "two")]
        orders += [("dairy", "first", 35, 5), ("mill", "first", 35, 7), ("north", "first", 35, 4)]
        for party, *terms in orders:
            live_orders.submit_order(*here, OrderTerms.model_validate(live_order(party, *terms)), party)

    def serve(self, **client_options):
        self.url = self.enter_context(serving_http(self.platform, 0, lambda: self.troubles, lambda: {"bad-tag": 3}))
        self.client = self.enter_context(httpx.Client(base_url=self.url, timeout=60, trust_env=False, **client_options))
        return self

    def ask(self, who, method, path, headers=None, **options):
        """`who` is a party, a secret, or `None`. A path without a leading slash is under /api/v1."""
        login = {"Authorization": f"Bearer {self.secrets.get(who, who)}"} if who else {}
        url = path if path.startswith("/") else f"/api/v1/{path}"
        return self.client.request(method, url, headers=login | (headers or {}), **options)

    def get(self, who, path, **params):
        answer = self.ask(who, "GET", path, params=params or None)
        assert answer.status_code == 200, answer.text
        return answer.json()

    def put(self, who, path, content, **params):
        return self.ask(who, "PUT", path, content=content, params=params or None)

    def connect(self, request=""):
        """A bare connection that has sent this much."""
        url = httpx.URL(self.url)
        connection = self.enter_context(socket.create_connection((url.host, url.port), timeout=30))
        connection.sendall(request.encode())
        return connection

    def head(self, who, path, *lines):
        login = f"Authorization: Bearer {self.secrets.get(who, who)}"
        return "\r\n".join([f"PUT /api/v1/{path} HTTP/1.1", "Host: here", login, *lines, "", ""])

    def dump(self):
        return dump(self.folder / "platform.db")


def refusal(answer, status):
    """The error's body, once its shape is checked."""
    assert (answer.status_code, answer.headers["content-type"]) == (status, "application/problem+json"), answer.text
    body = answer.json()
    assert (set(body), body["status"]) == ({"title", "status", "detail", "faults"}, status)
    assert all(set(fault) == {"file", "line", "column", "message"} for fault in body["faults"])
    return body
