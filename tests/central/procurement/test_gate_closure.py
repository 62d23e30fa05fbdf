"""What the parties upload comes out of the gate as the same case."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from central.examples import Example
from central.examples.copying import write_example
from central.formats.day_ahead.case import read_case_folder
from central.formats.writing import write_files
from central.market.order import AssetState
from central.market.party import COMMAND_LINE
from central.operations import assets, parties
from central.orders.availability import offer_assets
from central.orders.monitoring import OfflineCheck
from central.platform.platform import Platform
from central.platform.refusals import TooLargeError
from central.platform.uploads import File
from central.procurement.day_ahead import bidding
from central.procurement.gate_closure import frozen_files
from central.server.init import init_platform
from protocol.day import DeliveryDay
from protocol.faults import InputError
from protocol.keys import public_key_text
from tests.support.clocks import HandClock
from tests.support.platforms.centre import CENTRE_KEY
from tests.support.platforms.street import DAIRY, DAY, GRID, at, demand, settings_text, table


def open_platform(folder, day=DAY):
    init_platform(folder, settings_text())
    platform = Platform(folder, HandClock(at(-20, day)))
    for party in (GRID, DAIRY):
        parties.add_party(platform, COMMAND_LINE, party.name, party.role)
    return platform


def through_the_gate(platform, day, folder):
    platform.store.days.put_files(day.date, "pool", offer_assets(platform, day, OfflineCheck(platform, None))[0])
    write_files(folder, frozen_files(platform, day, folder / "no-records")[0])
    return read_case_folder(folder)


def test_the_village_example_survives_the_way_through_the_platform(tmp_path):
    write_example(Example("village"), source := tmp_path / "village")
    before = read_case_folder(source)
    with open_platform(tmp_path / "platform", before.case.day) as platform:
        header, *rows = (source / "assets.csv").read_text().splitlines()
        with_owners = "\n".join([f"{header},owner", *(f"{row},house" for row in rows)])
        assets.put_assets(platform, COMMAND_LINE, File("assets.csv", with_owners.encode()))
        for asset in before.assets:
            assets.set_state(platform, COMMAND_LINE, asset.name, AssetState.ACTIVE, waive=True)
            platform.store.fleet.put_gateway(asset.gateway, public_key_text(CENTRE_KEY))
        demand_file, effects, offers = (
            File(name, (source / name).read_bytes())
            for name in ("demand.json", "effectivity.csv", "offers/dairy-battery.csv")
        )
        bidding.put_demand(platform, GRID, demand_file)
        bidding.put_effectivity(platform, GRID, effects)
        bidding.put_offers(platform, DAIRY, offers, before.case.day.date)
        after = through_the_gate(platform, before.case.day, tmp_path / "case")
    assert set(after.assets) == {replace(asset, levels_percent=asset.caps_percent) for asset in before.assets}
    assert [vars(each) for each in after.case.problems] == [vars(each) for each in before.case.problems]
    np.testing.assert_equal(after.case.effectivity, before.case.effectivity)
    [one], [other] = before.case.offers, after.case.offers
    assert (other.name, other.provider, other.node, other.restrictions) == (
        f"dairy/{one.name}",
        "dairy",
        one.node,
        one.restrictions,
    )
    np.testing.assert_equal(
        [[vars(m) for m in other.modes], other.energy_limits_kwh], [[vars(m) for m in one.modes], one.energy_limits_kwh]
    )


def test_no_upload_that_is_taken_can_spoil_the_case(tmp_path):
    day, taken = DeliveryDay(date(2026, 10, 25)), []
    names = st.sampled_from(["=1+1", "'=x", "-", "1,5", "1.234", 'a";b', "Time", "#x", "sep=;", "<ü>"])
    amounts = st.sampled_from([0, 1e-7, 1.234, 12.5, 1000, 999_999_999, 1e16])
    terms = st.dictionaries(
        st.sampled_from(["Energy+", "Min Power", "Fixed Price", "Baseline", "Remaining Blocking Time, h"]), amounts
    )
    with open_platform(tmp_path / "platform", day) as platform:
        bidding.put_demand(platform, GRID, demand({10: 4}, day))

        @settings(max_examples=40)
        @given(names, names, amounts, amounts, terms, st.integers(6, 14))
        def upload(name, node, power_kw, price, more, step):
            row = {
                "Offer": name,
                "Node": node,
                "Time": day.local_time_of(step).isoformat(),
                "Power+": power_kw,
                "Price+": price,
            }
            try:
                bidding.put_offers(platform, DAIRY, table([row | more]), day.date)
            except InputError:
                return
            taken.append(name)
            offer = through_the_gate(platform, day, tmp_path / "case").case.offers_by_name[f"dairy/{name}"]
            assert (offer.node, sum(mode.high_kw[step] for mode in offer.modes)) == (node, power_kw)

        upload()
    assert len(set(taken)) > 5


def test_a_provider_cannot_offer_without_end(tmp_path, monkeypatch):
    monkeypatch.setattr(bidding, "MAX_OFFERS_A_DAY", 2)
    rows = [{"Offer": name, "Time": "12:00", "Power+": 1, "Price+": 1} for name in "abc"]
    with open_platform(tmp_path / "platform") as platform:
        bidding.put_offers(platform, DAIRY, table(rows[:2]), DAY.date)
        with pytest.raises(TooLargeError, match="2 offers a day"):
            bidding.put_offers(platform, DAIRY, table(rows[1:]), DAY.date)
        assert [bid.offer for bid in bidding.list_offers(platform, DAIRY, DAY.date)] == ["a", "b"]
