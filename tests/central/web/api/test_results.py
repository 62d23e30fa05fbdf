import csv
import io
import zipfile

from central.cases.loading import load_case
from tests.support.platforms.market import DAY, TODAY, new_public_key, refusal


def test_a_day_shows_its_gate_and_only_the_operator_gets_the_details(market):
    assert market.get("alder", f"days/{DAY}") == {
        "day": "2027-03-16",
        "steps": 96,
        "gate": "2027-03-15T11:00:00Z",
        "is_open": True,
        "stages": [],
    }
    assert market.get("alder", "days/2027-03-28")["steps"] == 92
    details = [market.get(who, f"days/{TODAY}")["stages"][0]["detail"] for who in ("boss", "alder")]
    assert list(map(bool, details)) == [True, False]


def test_what_is_unmet_can_be_asked_for(market):
    found = market.get("boss", f"days/{TODAY}/relief", unmet=True)["items"]
    (problem,) = (each for each in found if each["marketplace"] is None)
    assert (problem["grid_part_name"], problem["unit"], problem["unmet"][70]) == ("north-grid", "A", 71.171)


def test_a_grid_operator_pages_through_its_own_marketplaces_problems_too(market):
    for path in (f"days/{TODAY}/relief", f"days/{TODAY}/delivery"):
        first = market.get("north", path, limit=1)
        found = first["items"] + market.get("north", path, cursor=first["next"])["items"]
        assert [(each["buyer"], each["marketplace"]) for each in found] == [("north", None), ("north", "hill")]


def test_the_export_is_a_case_folder(market, tmp_path):
    zipfile.ZipFile(io.BytesIO(market.ask("boss", "GET", f"days/{TODAY}/export").content)).extractall(tmp_path / "case")
    assert [offer.name for offer in load_case(tmp_path / "case").offers] == ["dairy-battery"]
    refusal(market.ask("boss", "GET", f"days/{DAY}/export"), 404)


def test_a_statement_is_the_same_in_every_format(market):
    # 3 kW for two quarter hours at 73.373 EUR/MWh.
    path = "statements/2027-03"
    assert market.get("dairy", path)["total"]["net_eur"] == "0.11"
    assert market.get("boss", path, party="dairy") == market.get("dairy", path)
    table = market.ask("dairy", "GET", path, params={"format": "csv"})
    assert table.text == market.ask("dairy", "GET", path, {"Accept": "text/csv"}).text
    assert next(csv.DictReader(io.StringIO(table.text)))["net_eur"] == "0.11"
    page = market.ask("dairy", "GET", path, params={"format": "html"})
    assert (page.headers["content-type"], "0.11" in page.text) == ("text/html; charset=utf-8", True)


def test_a_gateway_enrols_once_with_its_code(market):
    code = market.ask("boss", "POST", "gateways/roof%2F1/invitation").json()["code"]
    refusal(market.ask(code, "POST", "enrolment", json={"public_key": "none"}), 422)
    enrolment = market.ask(code, "POST", "enrolment", json={"public_key": new_public_key()}).json()
    assert (enrolment["gateway"], bool(enrolment["password"])) == ("roof/1", True)
    refusal(market.ask(code, "POST", "enrolment", json={"public_key": new_public_key()}), 401)
    assert market.get("boss", "gateways/roof%2F1")["state"] == "enrolled"
    assert market.ask("boss", "DELETE", "gateways/roof%2F1").json()["state"] == "revoked"


def test_json_is_taken_as_curl_sends_it_and_a_role_cannot_change(market):
    as_form = {"Content-Type": "application/x-www-form-urlencoded"}
    for _ in range(2):
        assert market.ask("boss", "POST", "parties", as_form, content='{"name": "x", "role": "owner"}').is_success
    refusal(market.ask("boss", "POST", "parties", json={"name": "x", "role": "operator"}), 409)
    faults = refusal(market.ask("boss", "POST", "parties", json={"nam": "x", "role": "king"}), 422)["faults"]
    assert {fault["column"] for fault in faults} == {"name", "nam", "role"}
