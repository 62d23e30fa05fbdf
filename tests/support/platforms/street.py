"""A small market: a grid operator's cable, two contracted heat pumps, a dear battery, and scripted gateways."""

from datetime import date, timedelta

from nacl.signing import SigningKey

from central.cycle.stages import Cycle
from central.formats.day_ahead.demand import demand_text
from central.formats.outlook import outlook_text
from central.formats.toml_text import toml_text
from central.formats.writing import table_text
from central.market.demand import Component
from central.market.marketplace import Direction, OfferTerms
from central.market.order import AssetState
from central.market.outlook import Condition, Outlook, Quarter
from central.market.party import COMMAND_LINE, Party, Role
from central.operations import assets, gateways, parties
from central.operations.parties import list_notices
from central.platform.platform import Platform
from central.platform.uploads import File
from central.procurement.day_ahead import bidding
from central.server.init import init_platform
from central.server.link import running_link
from protocol.day import DeliveryDay
from protocol.envelope import seal, to_gateway, unseal
from protocol.keys import parse_public_key, public_key_text
from protocol.link import BrokerSettings, Link
from protocol.messages import Acknowledgement, Baselines, Decision, Reading, Receipt, Report, Schedule, Status
from tests.support.clocks import HandClock
from tests.support.files.cases import asset, effect, problem
from tests.support.waiting import free_port, wait_until

DAY = DeliveryDay(date(2027, 3, 16))
GRID, DAIRY = Party("grid", Role.GRID_OPERATOR), Party("dairy", Role.PROVIDER)
BATTERY = "dairy/battery"
# Each pump draws 4 kW, and with no spread all of that is offered.
PUMP_KW = 4
EVENING = range(72, 76)


def at(hours, day=DAY):
    return day.start + timedelta(hours=hours)


def settings_text(**more):
    pooling = {"own_spread": 0, "common_spread": 0, "max_pool_kw": 0}
    usual = {"market": {"pooling": pooling}, "broker": {"port": free_port(), "resend_interval_s": 0.5}}
    return toml_text(**usual | more)


def table(rows, name="table.csv"):
    return File(name, table_text(rows, names=("Offer", "Node")).encode())


def demand(by_step, day=DAY):
    return File("demand.json", demand_text(day, [{"current_problems": [problem(by_step)]}]).encode())


def battery(steps, day=DAY, **terms):
    rows = [{"Time": day.local_time_of(step).isoformat(), "Baseline": 0, "Power+": 3, "Price+": 400} for step in steps]
    return table([rows[0] | {"Node": "n", "Partial Call": "x"} | terms, *rows[1:]], "battery.csv")


def outlook(now, by_step, forecasts=18, day=DAY, effectivity=None, measures=(), **rooms):
    """`by_step` is the demand at the cable. A step may lie on the next day."""
    cable, effectivity = Component("current", "feeder", "cable"), effectivity or {"n": 1.0, "far": 0.001}
    quarters = (
        Quarter(day.time_of(step), forecasts, measures, (Condition(cable, amount, effectivity=effectivity, **rooms),))
        for step, amount in by_step.items()
    )
    return File("outlook.json", outlook_text(Outlook(now, tuple(quarters))).encode())


def yellow_terms(steps, name="battery", max_kw=10, price=100, day=DAY, **more):
    usual = {"node": "n", "direction": Direction.UP, "min_kw": 0, "max_kw": max_kw, "price_eur_mwh": price}
    return OfferTerms(name, start=day.time_of(steps[0]), end=day.time_of(steps[-1] + 1), **usual | more)


def furnish(platform, **terms):
    """Pump `a` costs 40 EUR/MWh, and pump `b` 200."""
    for party in (GRID, DAIRY):
        parties.add_party(platform, COMMAND_LINE, party.name, party.role)
    rows = [asset(name, price=price, owner=f"house-{name}", **terms) for name, price in (("a", 40), ("b", 200))]
    assets.put_assets(platform, COMMAND_LINE, table(rows))
    for name in "ab":
        assets.set_state(platform, COMMAND_LINE, name, AssetState.ACTIVE, waive=True)
    bidding.put_effectivity(platform, GRID, table([effect()]))


class Gateway:
    """Speaks the protocol for one pump, with its own broker login. It accepts unless it has a `refusal`."""

    def __init__(self, platform, pump, now):
        self.pump, self.name, self._now, self._key = pump, f"gw-{pump}", now, SigningKey.generate()
        self.refusal, self.answers, self.schedules, self._receipted = None, True, {}, set()
        given = gateways.register_key(platform, COMMAND_LINE, self.name, public_key_text(self._key))
        self._centre_key = parse_public_key(given.centre_public_key)
        self._broker = BrokerSettings(port=given.broker_port, username=given.username, password=given.password)
        self._link = None

    def connect(self):
        self.close()
        self._link = Link(self._broker, to_gateway(self.name), self._heard, lambda: None)
        self._link.start()

    def close(self):
        if self._link:
            self._link.stop()

    def say(self, kind, **fields):
        """Returns once the centre's receipt is there."""
        message = self._message(kind, **fields)

        def is_receipted():
            self._link.publish(*seal(message, self._key))
            return message.id in self._receipted

        wait_until(is_receipted, f"the receipt for a {kind.kind}")

    def expect(self, day=DAY, power_w=-1000 * PUMP_KW):
        self.say(Baselines, start=day.start, assets=[{"asset": self.pump, "power_w": [power_w] * day.steps}])

    def report(self, by_step_w, day=DAY, **more):
        fields = {"asset": self.pump, "baseline_w": None, "level_percent": 0, "quality": "good"} | more
        readings = [Reading(start=day.time_of(step), mean_power_w=w, **fields) for step, w in by_step_w.items()]
        self.say(Report, readings=readings)

    def tell(self, **status):
        usual = {"asset": self.pump, "rated_w": 10_000, "actions": ["cap_consumption"], "levels_w": [0], "lowest_w": 0}
        self.say(Status, assets=[usual | status])

    def steps(self, day=DAY):
        """Those that its newest schedule calls."""
        calls = self.schedules[max(self.schedules)].calls if self.schedules else ()
        steps = (step for call in calls for step in range(day.step_of(call.start), day.step_of(call.end)))
        return [step for step in steps if 0 <= step < day.steps]

    def _message(self, kind, **fields):
        now = self._now()
        return kind(gateway=self.name, issued_at=now, expires_at=now + timedelta(days=30), **fields)

    def _heard(self, topic, payload):
        if topic.endswith(("/receipt", "/schedule")):
            match unseal(topic, payload, lambda _: self._centre_key, at(-10_000)):
                case Receipt(message_ids=ids):
                    self._receipted.update(ids)
                case Schedule() as schedule if self.answers:
                    self.schedules[schedule.version] = schedule
                    decisions = [
                        Decision(call_id=c.id, accepted=not self.refusal, reason=self.refusal) for c in schedule.calls
                    ]
                    answer = self._message(Acknowledgement, schedule_version=schedule.version, decisions=decisions)
                    self._link.publish(*seal(answer, self._key))


class Street:
    def __init__(self, folder, stack, **terms):
        init_platform(folder, settings_text())
        self.clock = HandClock(at(-16))
        self.platform = stack.enter_context(Platform(folder, self.clock))
        self.store = self.platform.store
        furnish(self.platform, **terms)
        self.gateways = self.a, self.b = [Gateway(self.platform, pump, self.clock.now) for pump in "ab"]
        self.dispatcher = stack.enter_context(running_link(self.platform))
        assert self.dispatcher.wait_until_connected(30)
        self.cycle = Cycle(self.platform, self.dispatcher)
        for gateway in self.gateways:
            stack.callback(gateway.close)
            gateway.connect()
            gateway.expect()
        bidding.put_demand(self.platform, GRID, demand(dict.fromkeys(EVENING, 4)))
        bidding.put_offers(self.platform, DAIRY, battery(EVENING), DAY.date)

    def turn(self, hours, silent=()):
        """Every duty at that hour of the delivery day, until nothing more changes."""
        self.clock.moment = at(hours)
        for gateway in self.gateways:
            if gateway not in silent:
                gateway.report({})
        for _ in range(3):
            self.cycle.run_due()
            wait_until(self._all_have_answered)

    def _all_have_answered(self):
        waiting = {schedule.gateway for schedule in self.store.schedules.unacknowledged(self.clock.now())}
        return not any(gateway.answers and gateway.name in waiting for gateway in self.gateways)

    def stages(self, day=DAY):
        return {name: record.outcome for name, record in self.store.days.stages(day.date).items()}

    def counted(self, day=DAY):
        steps = {}
        for order in self.store.orders.of_day(day.date):
            if order.counted_share:
                steps.setdefault(order.seller, []).append(order.step)
        return steps

    def told(self, party=GRID):
        return list_notices(self.platform, party)[0].text
