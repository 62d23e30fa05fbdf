"""Typed values are stored as the equal file is, and refused for what a file is refused for."""

import json
import math
from dataclasses import replace
from datetime import date, timedelta

import pytest

from central.assets.asset import Asset, Roof
from central.assets.kinds import AssetKind
from central.assets.restrictions import Rebound, Restrictions
from central.formats.day_ahead.terms import BLOCKING, MAX_CALLS, REBOUND_DURATION, REBOUND_SHARE
from central.formats.metering.meter_data import MeterRow
from central.market.demand import Component, Effect
from central.market.offer import OfferStep, ScheduleOffer
from central.market.order import AssetState, BaselineMethod, Contract
from central.market.party import COMMAND_LINE, Party, Role
from central.operations import assets, meter_data, parties, weather
from central.platform import uploads
from central.platform.platform import Platform
from central.platform.refusals import ConflictError, ForbiddenError, TooLargeError
from central.platform.uploads import File
from central.procurement.day_ahead import bidding
from central.server.init import init_platform
from central.weather.steps import WeatherStep
from protocol.day import STEP, DeliveryDay
from protocol.faults import InputError
from tests.support.clocks import HandClock
from tests.support.files.cases import asset, effect
from tests.support.platforms.street import DAIRY, DAY, GRID, at, settings_text, table

PAST = at(-30)
UP = OfferStep(baseline_kw=0, up_kw=1.234, up_price_eur_mwh=400)
OFFER = ScheduleOffer("battery", "n", {72: UP})
EFFECT = Effect("n", Component("current", "feeder", "cable"), 1.234)
PUMP = Asset("a", "gw-a", "n", AssetKind.HEAT_PUMP, 10, 40)
CONTRACT = Contract(PUMP, "house")
METERED = MeterRow("battery", PAST, -1234)
COLD = WeatherStep(PAST, -1.5, 20, None)
SUBMIT = {
    ScheduleOffer: (DAIRY, lambda platform, actor, values: bidding.submit_offers(platform, actor, DAY.date, values)),
    Effect: (GRID, lambda platform, actor, values: bidding.submit_effectivity(platform, actor, DAY.date, values)),
    Contract: (COMMAND_LINE, assets.submit_contracts),
    MeterRow: (DAIRY, meter_data.submit_meter_data),
    WeatherStep: (COMMAND_LINE, weather.submit_weather),
}


def open_platform(folder):
    init_platform(folder, settings_text())
    platform = Platform(folder, HandClock(at(-20)))
    for party in (GRID, DAIRY):
        parties.add_party(platform, COMMAND_LINE, party.name, party.role)
    return platform


@pytest.fixture
def platform(tmp_path):
    with open_platform(tmp_path / "typed") as opened:
        yield opened


@pytest.fixture
def by_file(tmp_path):
    with open_platform(tmp_path / "file") as opened:
        yield opened


def submit(platform, *values, actor=None):
    usual, function = SUBMIT[type(values[0])]
    return function(platform, actor or usual, values)


def stored(platform, day=DAY):
    store = platform.store
    return (
        [(bid, json.dumps(bid.rows)) for bid in store.submissions.bids(day.date)],
        json.dumps(store.submissions.effectivities(day.date)),
        store.contracts.page(),
        store.meter_data.page(at(-48), at(0), None, None, None, -1),
        store.weather.between(at(-48), at(0)),
    )


@pytest.mark.parametrize("day", [DAY, DeliveryDay(date(2027, 10, 31))])
def test_offers_are_stored_as_their_file_is(platform, by_file, day):
    platform.clock.moment = by_file.clock.moment = at(-20, day)
    full = OfferStep(-2, 3, 4, 5, 6, 7, 8)
    terms = {"min_kw": 0.5, "fixed_price_eur": 9, "restrictions": Restrictions(2, blocking_steps=2)}
    offers = [
        ScheduleOffer("=1,5", "'n", {8: full, 12: UP}, partial_call=True, rebound=Rebound(0.8, 4), **terms),
        ScheduleOffer("roof", "n", {48: OfferStep(9, 9, down_price_eur_mwh=1e-5)}, False, (60, 0), rated_kw=10),
    ]
    first, second, noon = (day.local_time_of(step).isoformat() for step in (8, 12, 48))
    rows = [
        {"Offer": "=1,5", "Node": "'n", "Time": first, "Baseline": -2, "Power-": 3, "Power+": 4, "Partial Call": "x"}
        | {"Energy-": 5, "Energy+": 6, "Price-": 7, "Price+": 8, "Min Power": 0.5, "Fixed Price": 9}
        | {MAX_CALLS: 2, BLOCKING: 0.5, REBOUND_SHARE: 0.8, REBOUND_DURATION: 1},
        {"Offer": "=1,5", "Time": second, "Baseline": 0, "Power+": 1.234, "Price+": 400},
        {"Offer": "roof", "Node": "n", "Time": noon, "Baseline": 9, "Power-": 9, "Price-": 1e-5}
        | {"Levels": "0|60", "Rated Power": 10},
    ]
    taken = bidding.put_offers(by_file, DAIRY, table(rows), day.date, BaselineMethod.X_OF_Y)
    assert bidding.submit_offers(platform, DAIRY, day.date, offers, BaselineMethod.X_OF_Y) == taken
    assert stored(platform, day) == stored(by_file, day)


def test_effectivity_is_stored_as_its_file_is(platform, by_file):
    rows = [effect(value=1.234), effect("m", -2, kind="voltage", step_index=3)]
    taken = bidding.put_effectivity(by_file, GRID, table(rows), DAY.date)
    assert submit(platform, EFFECT, Effect("m", Component("voltage", "feeder", "cable"), -2, 3)) == taken
    assert stored(platform) == stored(by_file)


@pytest.mark.parametrize("owner", ["house", "'t Hof", "=house", "'=house"])
def test_contracts_are_stored_as_their_file_is_and_start_as_registered(platform, by_file, owner):
    rows = [asset("a", owner=f"'{owner}"), asset("b", "pv", provider="dairy", levels="0|30", baseline="irradiance")]
    roof = Roof(48.6, 12.1, 30, 180)
    pv = Asset("b", "gw-b", "n", AssetKind.PV, 10, 40, provider="dairy", roof=roof, levels_percent=(0, 30))
    contracts = [Contract(PUMP, owner), Contract(pv, None, BaselineMethod.IRRADIANCE)]
    taken = assets.put_assets(by_file, COMMAND_LINE, table(rows))
    assert submit(platform, *(replace(each, state=AssetState.ACTIVE) for each in contracts)) == taken
    assert stored(platform) == stored(by_file)
    assert platform.store.contracts.page() == contracts


def test_meter_data_is_stored_as_its_file_is(platform, by_file):
    rows = [{"offer": "battery", "time": PAST, "power_kw": -1.234}, {"offer": "battery", "time": PAST + STEP}]
    taken = meter_data.put_meter_data(by_file, DAIRY, table(rows))
    assert submit(platform, METERED, MeterRow("battery", PAST + STEP, None)) == taken
    assert stored(platform) == stored(by_file)


def test_meter_data_finds_an_offer_whose_name_is_spelled_as_its_file(platform):
    name = "Ku\N{COMBINING DIAERESIS}hlhaus"
    bidding.put_offers(platform, DAIRY, table([{"Time": "12:00", "Power+": 1, "Price+": 1}], f"{name}.csv"), DAY.date)
    assert not meter_data.put_meter_data(
        platform, DAIRY, table([{"time": PAST, "power_kw": 1}], f"{name}.csv")
    ).warnings


def test_weather_is_stored_as_its_file_is(platform, by_file):
    steps = [COLD._replace(start=PAST + STEP), COLD]
    rows = [{"time": step.start, "temperature_c": -1.5, "ghi_w_m2": 20} for step in steps]
    assert submit(platform, *steps) == weather.put_weather(by_file, COMMAND_LINE, table(rows))
    assert stored(platform) == stored(by_file)


def test_a_weather_step_does_not_fill_the_gap_after_it(platform):
    submit(platform, *(steps := [COLD, COLD._replace(start=PAST + 4 * STEP)]))
    assert platform.store.weather.between(at(-48), at(0)) == steps


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([replace(OFFER, steps={72: UP._replace(up_price_eur_mwh=-1)})], r"line 1, column Price\+: -1 is negative"),
        ([replace(OFFER, steps={72: UP._replace(up_price_eur_mwh=None)})], "without a price"),
        ([replace(OFFER, steps={72: UP._replace(up_kw=math.nan)})], "not a number"),
        ([replace(OFFER, steps={72: UP._replace(up_kw=1e30)})], "beyond the limit"),
        ([replace(OFFER, steps={96: UP})], "has a step 96"),
        ([replace(OFFER, steps={-1: UP})], "has a step -1"),
        ([OFFER, replace(OFFER, name="other", steps={})], "has no step"),
        ([replace(OFFER, name="x" * 200)], "too long"),
        ([replace(OFFER, name="")], "nothing names the offer"),
        ([replace(OFFER, levels_percent=(0, 101))], "not a list of levels"),
        ([replace(OFFER, levels_percent=(50,) * 5000)], "longer than the limit"),
        ([OFFER, OFFER], "duplicate step"),
        ([EFFECT._replace(step=96)], "out of range"),
        ([EFFECT._replace(node="a\nb")], "control character"),
        ([EFFECT, EFFECT], "duplicate"),
        ([Contract(replace(PUMP, price_eur_mwh=-1), "house")], "negative"),
        ([Contract(replace(PUMP, kind=AssetKind.PV), "house")], "a PV forecast needs this"),
        ([Contract(PUMP, None)], "somebody must be paid"),
        ([Contract(PUMP, "grid")], "name an owner"),
        ([METERED._replace(start=at(0))], "has not ended yet"),
        ([METERED._replace(start=PAST + timedelta(minutes=1))], "not the start of a quarter hour"),
        ([METERED._replace(power_w=10**10)], "out of range"),
        ([METERED, METERED], "duplicate"),
        ([COLD._replace(temperature_c=99)], "out of range"),
        ([COLD._replace(temperature_c=None)], "the cell is empty"),
        ([COLD._replace(start=PAST + timedelta(minutes=1))], "start of a quarter hour"),
        ([COLD, COLD._replace(start=PAST + timedelta(days=401))], "more than 400 days"),
    ],
)
def test_bad_values_are_refused_and_nothing_is_stored(platform, values, message):
    before = stored(platform)
    with pytest.raises(InputError, match=message):
        submit(platform, *values)
    assert stored(platform) == before


@pytest.mark.parametrize("kind", [ScheduleOffer, MeterRow, WeatherStep])
def test_an_empty_submission_is_refused(platform, kind):
    actor, function = SUBMIT[kind]
    with pytest.raises(InputError, match=r"no offer|0 rows|one row or more"):
        function(platform, actor, [])


@pytest.mark.parametrize("value", [OFFER, EFFECT, CONTRACT, METERED, COLD])
def test_rights_the_row_limit_and_the_audit_hold(platform, monkeypatch, value):
    with pytest.raises(ForbiddenError):
        submit(platform, value, actor=Party("house", Role.OWNER))
    assert [submit(platform, value).changed for _ in range(2)] == [True, False]
    assert parties.audit_trail(platform, COMMAND_LINE)[0].action.startswith("submit ")
    monkeypatch.setattr(uploads, "MAX_UPLOAD_ENTRIES", 1)
    with pytest.raises(TooLargeError):
        submit(platform, value, value)


@pytest.mark.parametrize("value", [OFFER, EFFECT])
def test_the_gate_holds(platform, value):
    platform.clock.moment = at(-1)
    with pytest.raises(ConflictError, match="closed at"):
        submit(platform, value)


def test_naming_a_file_as_the_source_skips_no_check(platform):
    with pytest.raises(InputError, match="out of range"):
        weather.submit_weather(platform, COMMAND_LINE, [COLD._replace(temperature_c=99)], File("message.xml", b""))
