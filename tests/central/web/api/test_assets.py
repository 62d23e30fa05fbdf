from datetime import timedelta
from urllib.parse import quote

from tests.support.platforms.market import DAY, NOW, TODAY, assets_csv, field_test, offers_csv, refusal

ODD_NAMES = ["a/b", "a%2Fb", "x/state", "<script>", "=1+1", "wär me?#&", "..", "a\\b", "🔥"]


def set_state(market, asset, state, **more):
    return market.ask("boss", "PUT", f"assets/{asset}/state", json={"state": state, **more})


def withdrawn(market, party):
    return [each["withdrawn"] for each in market.get(party, f"days/{TODAY}/orders")["items"]]


def test_an_asset_needs_a_passed_field_test_or_a_waiver(market):
    market.store.gateway_status.put_field_test(field_test("birch", passed=False), NOW)
    assert market.get("birch", "assets/birch-pump/field-test")["trials"][0]["outcome"] == "failed"
    assert "no field test" in refusal(set_state(market, "birch-pump", "active"), 409)["detail"]
    assert set_state(market, "birch-pump", "active", waive=True).json()["contract"]["state"] == "active"
    assert market.get("boss", "audit")["items"][0]["detail"] == "registered to active, field test waived"
    assert set_state(market, "alder-pump", "prequalified").status_code == 200
    assert [each["contract"]["owner"] for each in market.get("boss", "assets", state="active")["items"]] == ["birch"]


def test_suspending_withdraws_the_calls_and_an_ended_asset_stays_ended(market):
    set_state(market, "alder-pump", "active")
    set_state(market, "alder-pump", "suspended")
    assert (withdrawn(market, "alder"), withdrawn(market, "birch")) == ([True, True], [False, False])
    assert set_state(market, "alder-pump", "ended").status_code == 200
    refusal(set_state(market, "alder-pump", "active"), 409)


def test_an_opt_out_cancels_the_calls_within_it(market):
    # The calls start at 17:30 and 17:45, and it is 09:00.
    answer = market.ask("alder", "PUT", "assets/alder-pump/opt-out", json={"hours": 8.75})
    assert answer.json()["contract"]["opted_out_until"] == "2027-03-15T16:45:00Z"
    assert withdrawn(market, "alder") == [True, False]
    assert "opted out" in market.get("alder", "notices")["items"][0]["text"]
    market.ask("alder", "PUT", "assets/alder-pump/opt-out")
    assert market.ask("alder", "DELETE", "assets/alder-pump/opt-out").json()["contract"]["opted_out_until"] is None
    assert withdrawn(market, "alder") == [True, True]


def test_an_asset_cannot_pass_to_another_owner(market):
    faults = refusal(market.put("boss", "assets", assets_csv("birch", names=["alder-pump"])), 422)["faults"]
    assert "cannot change" in faults[0]["message"]


def test_readings_come_for_a_period(market):
    path = "assets/alder-pump/readings"
    assert [each["mean_power_w"] for each in market.get("alder", path)["items"]] == [75575] * 3
    period = {"start": (NOW - timedelta(minutes=40)).isoformat(), "end": (NOW - timedelta(minutes=15)).isoformat()}
    assert [each["start"] for each in market.get("alder", path, **period)["items"]] == ["2027-03-15T07:30:00Z"]
    refusal(market.ask("alder", "GET", path, params={"end": "2028-01-01T00:00Z"}), 422)


def test_any_name_can_be_addressed(start):
    market = start()
    assert market.put("boss", "assets", assets_csv("alder", names=ODD_NAMES)).status_code == 200
    assert market.put("dairy", f"days/{DAY}/offers", offers_csv(names=ODD_NAMES)).status_code == 200
    for name in ODD_NAMES:
        encoded = quote(name, safe="").replace(".", "%2E")
        assert market.get("alder", f"assets/{encoded}")["contract"]["asset"]["name"] == name
        assert set_state(market, encoded, "ended").json()["contract"]["asset"]["name"] == name
        assert market.ask("dairy", "DELETE", f"days/{DAY}/offers/{encoded}").status_code == 204
