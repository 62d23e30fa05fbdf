"""A platform that has run all three markets through a day, and settled it, over a real broker."""

from contextlib import ExitStack

from central.formats.toml_text import toml_text
from central.market.live import OrderTerms
from central.market.order import BaselineMethod
from central.market.party import COMMAND_LINE
from central.operations import gateways, meter_data, weather, webhooks
from central.platform.uploads import File
from central.procurement.day_ahead import bidding
from central.procurement.live import live_markets, live_orders
from central.procurement.traffic_light import marketplaces, tendering
from central.server import backup
from protocol.messages import FieldTest
from tests.samples.stored import empty_tables, keep
from tests.support.files.cases import effect
from tests.support.platforms.market import network_files
from tests.support.platforms.street import (
    DAIRY,
    DAY,
    EVENING,
    GRID,
    Street,
    at,
    battery,
    demand,
    outlook,
    table,
    yellow_terms,
)

NEXT_DAY = DAY.shifted(1)
LIVE, YELLOW = 80, range(56, 58)


def make(work, out):
    with ExitStack() as stack:
        street = Street(folder := work / "platform", stack)
        _long_ago(street)
        _the_day_before(street)
        _the_day(street)
        _the_day_after(street)
        # In place of the broker's port of this run.
        (folder / "platform.toml").write_text(
            toml_text(market={"pooling": street.platform.settings.market.pooling.model_dump()})
        )
        backup.back_up(street.platform, COMMAND_LINE, out / "backup.zip")
    assert not (empty := empty_tables(folder / "platform.db")), f"the run leaves no rows in {empty}"
    keep(folder, ["platform.toml", "platform.db", "centre.key", "logins.key"], out / "platform")


def _meter(street, kw_by_step, day=DAY):
    rows = [{"offer": "battery", "time": day.time_of(s).isoformat(), "power_kw": kw} for s, kw in kw_by_step.items()]
    meter_data.put_meter_data(street.platform, DAIRY, table(rows))


def _live(street, party, name, day, kw, price, **terms):
    leg = {"start": day.time_of(LIVE), "direction": "up", "power_kw": kw, "price_eur_mwh": price}
    place = {"side": "request", "node": "feed"} if party is GRID else {"side": "offer", "node": "n", "unit": "battery"}
    live_orders.submit_order(street.platform, party, "street", OrderTerms(id=name, legs=[leg | terms], **place))


def _long_ago(street):
    """Readings old enough to become a daily sum."""
    street.clock.moment = at(13, long_ago := DAY.shifted(-100))
    street.a.report({40: -2000, 41: -2000}, long_ago)
    street.clock.moment = at(-16)


def _the_day_before(street):
    platform = street.platform
    hours = [{"time": at(hour).isoformat(), "temperature_c": 3, "ghi_w_m2": 0} for hour in range(3)]
    weather.put_weather(platform, COMMAND_LINE, table(hours))
    trial = {"limit_w": 0, "power_w": 0, "delivered_w": 4000, "reaction_s": 5, "outcome": "passed"}
    around = {"before_w": -4000, "after_w": -4000, "released": True}
    street.a.say(FieldTest, asset="a", action="cap_consumption", trials=[trial], **around)
    street.a.tell()
    gateways.invite(platform, COMMAND_LINE, "gw-c")
    marketplaces.add_marketplace(platform, COMMAND_LINE, "street", GRID.name)
    marketplaces.prequalify(platform, COMMAND_LINE, "street", DAIRY.name, "n")
    files = (File(name, text.replace("street", "n").encode()) for name, text in network_files().values())
    live_markets.put_network(platform, GRID, "street", *files)
    bidding.put_effectivity(platform, GRID, table([effect()]), DAY.date)
    bidding.put_offers(platform, DAIRY, battery([20], Offer="cooler"), DAY.date, baseline=BaselineMethod.X_OF_Y)
    street.turn(-10)


def _the_day(street):
    platform = street.platform
    street.turn(8)
    for day in (DAY, NEXT_DAY):
        points = File("setpoints.csv", f"period,bus,injection_mw\n{LIVE},n,-0.1\n".encode())
        live_markets.put_set_points(platform, GRID, "street", day.date, points)
    _live(street, DAIRY, "sold", DAY, 3, 50, baseline_kw=0)
    _live(street, GRID, "bought", DAY, 2, 80)
    # More than both pumps can give.
    marketplaces.put_outlook(platform, GRID, "street", outlook(at(8), dict.fromkeys(YELLOW, 10)))
    tendering.submit_offer(platform, DAIRY, "street", yellow_terms(YELLOW))
    for hours in (8.25, 13.25, 13.5, 13.75):
        street.turn(hours)
    street.clock.moment = at(21)
    street.cycle.close_live_gates()
    # Pump a draws little before the evening, which gets its baseline flagged.
    street.a.report(dict.fromkeys(range(60, 68), -1000) | dict.fromkeys([*YELLOW, *EVENING], 0))
    street.b.report(dict.fromkeys(YELLOW, 0))
    _meter(street, dict.fromkeys(range(48, 56), 0) | dict.fromkeys(YELLOW, 10) | {LIVE: 2})


def _the_day_after(street):
    """Ends with work still to do: standing orders, a call to come, a correction and a webhook's notice."""
    platform = street.platform
    street.turn(24 + 7)
    street.turn(24 + 9.5)
    street.a.expect(ahead := DAY.shifted(2))
    bidding.put_demand(platform, GRID, demand(dict.fromkeys(EVENING, 4), ahead))
    _live(street, DAIRY, "standing", NEXT_DAY, 5, 90, baseline_kw=0)
    _live(street, GRID, "wanted", NEXT_DAY, 4, 60)
    street.turn(24 + 12.25)
    # Nothing is ever sent there: this run has no sender.
    webhooks.set_webhook(platform, COMMAND_LINE, GRID.name, "https://grid.example/notices")
    _live(street, GRID, "urgent", NEXT_DAY, 1, 100)
    _meter(street, {LIVE: 1})
    gateways.rotate_centre_key(platform, COMMAND_LINE)
