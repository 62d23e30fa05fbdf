import csv
from datetime import timedelta

from tests.support.files.savings import SAVINGS
from tests.support.platforms.market import (
    DAY,
    TODAY,
    assets_csv,
    demand_json,
    effectivity_csv,
    meter_csv,
    offers_csv,
    refusal,
    weather_csv,
)

OFFERS = f"days/{DAY}/offers"
UPLOADS = [
    ("north", "effectivity", effectivity_csv()),
    ("north", "demand", demand_json()),
    ("dairy", OFFERS, offers_csv()),
    ("boss", "assets", assets_csv("alder")),
    ("dairy", "meter-data", meter_csv()),
    ("boss", "weather", weather_csv()),
]


def test_an_offer_needs_a_name(start):
    market, text = start(), "Node,Time,Power+,Price+\nstreet,17:30,20,90\n"
    assert "nothing names the offer" in market.put("dairy", OFFERS, text).text
    assert market.put("dairy", OFFERS, text, name="tank.csv").json()["changed"]


def test_an_upload_is_the_same_raw_or_in_a_form_and_safe_to_repeat(start):
    market = start()
    for who, path, text in UPLOADS:
        assert market.put(who, path, text).json()["changed"]
        stored = market.dump()
        for method in ("PUT", "POST"):
            for sent in ({"content": text}, {"content": iter([text.encode()])}, {"files": {"any": ("a.csv", text)}}):
                assert market.ask(who, method, path, **sent).json()["changed"] is False
        assert market.dump() == stored
    assert [each["kind"] for each in market.get("north", "uploads")["items"]] == ["demand", "effectivity"]
    assert market.get("north", f"days/{DAY}/demand")["items"][0]["current_problems"][0]["demand"] == [-71.171]
    assert market.get("north", "effectivity", day=DAY)["items"][0]["rows"][0]["node"] == "street"


def test_a_faulty_file_gets_every_fault_and_stores_nothing(market):
    stored = market.dump()
    text = offers_csv(names=["good"]) + "bad,street,17:31,0,much,-1\n"
    faults = refusal(market.put("dairy", OFFERS, text, name="../mine.csv"), 422)["faults"]
    assert {(f["file"], f["line"], f["column"]) for f in faults} == {
        ("mine.csv", 3, column) for column in ("Time", "Power+", "Price+")
    }
    faults = refusal(market.put("north", "demand", demand_json(step_index=[96], partial_fulfillment=3)), 422)["faults"]
    assert {fault["file"] for fault in faults} == {"demand.json"}
    assert all(fault["line"] for fault in faults)
    assert "another grid operator's" in market.put("north", "demand", demand_json("south")).text
    assert market.dump() == stored


def test_lines_values_and_listed_faults_are_limited(start):
    market = start()
    faults = refusal(market.put("dairy", OFFERS, "Time,Power+,Price+\n" + "x,x,x\n" * 6000), 422)["faults"]
    assert (len(faults), "more faults" in faults[-1]["message"]) == (10_001, True)
    assert "lines" in refusal(market.put("dairy", OFFERS, "x\r" * 300_001), 413)["detail"]
    assert "values" in refusal(market.put("north", "demand", demand_json(demand=[0] * 300_001)), 413)["detail"]


def test_a_late_bid_is_refused_with_the_time_of_the_gate(market):
    market.clock.moment += timedelta(hours=3, microseconds=-1)
    assert market.put("dairy", OFFERS, offers_csv(names=["just in time"])).status_code == 200
    market.clock.moment += timedelta(microseconds=1)
    stored = market.dump()
    for late in (
        market.put("dairy", OFFERS, offers_csv(names=["late"])),
        market.put("north", "demand", demand_json(demand=[1])),
        market.put("north", "effectivity", effectivity_csv(), day=DAY),
        market.ask("dairy", "DELETE", f"{OFFERS}/dairy-battery"),
    ):
        assert refusal(late, 409)["detail"] == "the gate for 2027-03-16 closed at 2027-03-15T12:00+01:00"
    assert "not open yet" in market.put("dairy", f"days/{TODAY + timedelta(15)}/offers", offers_csv()).text
    assert market.dump() == stored


def test_an_offer_takes_its_name_from_the_file_and_can_be_withdrawn(start):
    market, text = start(), "Time,Power+,Price+\n17:30,20,90\n"
    warnings = market.put("dairy", OFFERS, text, name="one.csv").json()["warnings"]
    assert any("no Baseline" in warning for warning in warnings)
    market.ask("dairy", "POST", OFFERS, files={"file": ("two.csv", text)}, params={"baseline": "x_of_y"})
    offers = [(each["offer"], each["baseline_method"]) for each in market.get("dairy", OFFERS)["items"]]
    assert offers == [("one", "nominated"), ("two", "x_of_y")]
    refusal(market.ask("mill", "DELETE", f"{OFFERS}/one"), 404)
    assert market.ask("dairy", "DELETE", f"{OFFERS}/one").status_code == 204
    assert [each["offer"] for each in market.get("dairy", OFFERS)["items"]] == ["two"]


def test_only_the_operator_uploads_for_another_party(start):
    market = start()
    refusal(market.put("boss", OFFERS, offers_csv()), 422)
    refusal(market.put("boss", OFFERS, offers_csv(), party="north"), 404)
    refusal(market.put("mill", OFFERS, offers_csv(), party="dairy"), 403)
    assert market.put("boss", OFFERS, offers_csv(), party="dairy").status_code == 200
    assert market.get("dairy", OFFERS)["items"][0]["provider"] == "dairy"
    entry = market.get("boss", "audit")["items"][0]
    assert (entry["actor"], entry["action"], entry["subject"]) == ("boss", "upload offers", "dairy")


def test_a_form_with_more_than_the_file_is_refused(start):
    market, file = start(), ("o.csv", offers_csv())
    refusal(market.ask("dairy", "POST", OFFERS, files={"file": file}, data={"baseline": "x_of_y"}), 422)
    refusal(market.ask("dairy", "POST", OFFERS, files={"one": file, "two": file}), 400)
    refusal(market.ask("dairy", "PUT", OFFERS, {"Content-Encoding": "gzip"}, content=b"\x1f\x8b"), 415)
    assert market.get("dairy", OFFERS)["items"] == []


def test_a_workbook_is_taken_for_what_it_holds_even_without_a_name(start):
    market = start()
    for who, path, text in UPLOADS:
        if path != "demand":
            content = SAVINGS["workbook"](list(csv.reader(text.splitlines())))
            assert market.ask(who, "PUT", path, content=content).json()["changed"], path
            assert market.put(who, path, text).json()["changed"] is False, path
