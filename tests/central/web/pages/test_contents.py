"""What the pages say in the unusual cases."""

import html
import re
from datetime import date, timedelta

import pytest

from central.market.order import BaselineMethod, Order
from central.notices.events import Diagnosis
from central.operations.overview import calls_in
from central.web.pages import days
from protocol.messages import AssetStatus, Status
from tests.central.web.pages.village import (
    NOW,
    OPEN_DAY,
    ROLES,
    TODAY,
    VALID,
    Village,
    demand_json,
    new_key,
    offers_csv,
)


def text_of(answer, status=200):
    assert (answer.status_code, answer.headers["content-type"]) == (status, "text/html; charset=utf-8")
    main = answer.text.partition("<main>")[2]
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", main)).split())


def all_pages(client, address):
    while address:
        yield (answer := client.get(address))
        address = (found := re.search('rel="next" href="([^"#]+)', answer.text)) and html.unescape(found[1])


def upload(client, kind, content, **fields):
    return client.post("/uploads", data={"form_key": client.form_key, "kind": kind} | fields, files={"file": content})


def order(day, step, seller="dairy/battery", number=0, **changed):
    terms = (None, "street", "dairy", None, 4.0, None, 100.0, 0.0, 0.0, BaselineMethod.NOMINATED, {})
    return Order(day, step, number, seller, *terms, **changed)


def test_on_a_new_platform_every_page_in_the_menu_says_what_comes_next(empty_village):
    for party in ROLES:
        client = empty_village.client(party)
        for path in re.findall('href="(.+?)"', re.search("<nav.*</nav>", client.get("/").text, re.DOTALL)[0]):
            answer = client.get(path)
            assert answer.status_code == 200 and 'class="empty"' in answer.text, (party, path)


@pytest.mark.parametrize(
    ("day", "steps", "hours", "expected"),
    [
        (date(2027, 3, 28), [7, 8, 91], 23, ["01:45-03:15", "23:45-24:00"]),
        (date(2027, 10, 31), [11, 12, 99], 25, ["02:45 CEST-02:15 CET", "23:45-24:00"]),
    ],
)
def test_times_are_local_when_the_clocks_change(empty_village, day, steps, hours, expected):
    empty_village.store.orders.add(order(day, step) for step in steps)
    answer = empty_village.client("dairy").get("/day", params={"on": str(day)})
    text = text_of(answer).replace("\N{EN DASH}", "-")
    assert f"this day has {hours} hours" in text and all(span in text for span in expected)
    assert re.search('class="hours".*?<figcaption>', answer.text)[0].count("<div>") == hours


def test_a_missing_reading_is_named_and_a_quiet_day_shows_the_one_before(village):
    client = village.client("house-7")
    assert "no reading" not in text_of(client.get("/asset?name=pump-7"))
    village.clock.moment += timedelta(hours=1)
    assert "no reading for 19:00\N{EN DASH}20:00" in text_of(client.get("/asset?name=pump-7"))
    assert "Yesterday" not in text_of(client.get("/"))
    village.clock.moment += timedelta(days=2)
    assert "Yesterday Wednesday 17 March 2027" in text_of(client.get("/"))


def test_a_call_ends_at_a_gap_at_a_withdrawal_and_with_its_round():
    orders = [order(TODAY, 1), order(TODAY, 2), order(TODAY, 2, number=1), order(TODAY, 3, withdrawn=True)]
    calls = calls_in([*orders, order(TODAY, 4)])
    assert [(list(call.steps), call.cost_eur) for call in calls] == [([1, 2], 0.2), ([2], 0.1), ([3], 0.1), ([4], 0.1)]


def test_paging_the_calls_and_notices_loses_none(empty_village):
    sellers = [f"dairy/{number:02} &ü" for number in range(60)]
    with empty_village.store.transaction():
        empty_village.store.orders.add(order(TODAY, step, seller) for seller in sellers for step in (4, 5))
        for seller in sellers:
            empty_village.platform.notify("dairy", None, Diagnosis(seller))
    client = empty_village.client("dairy")
    for address, expected in (("/day", sellers), ("/notices", sellers[::-1])):
        texts = [text_of(answer) for answer in all_pages(client, address)]
        assert len(texts) > 1 and re.findall(r"dairy/\d+ &ü", " ".join(texts)) == expected


def test_ten_thousand_gateways_come_in_pages_with_trouble_first(empty_village):
    store, key, names = empty_village.store, new_key(), [f"gw-{number:05}" for number in range(10_000)]
    with store.transaction():
        for name in names:
            store.fleet.put_gateway(name, key)
        store.fleet.note_heard(dict.fromkeys(names[:-2], NOW), NOW - timedelta(minutes=5))
    client = empty_village.client("market-desk")
    first = text_of(client.get("/fleet"))
    assert "Silent 2" in first and "Healthy 9,998" in first
    assert re.findall(r"gw-\d+", first) == names[-2:] + names[:48]
    found = " ".join(map(text_of, all_pages(client, "/fleet?search=GW-099&health=healthy")))
    assert re.findall(r"gw-\d+", found) == names[9900:-2]


def test_the_operator_uploads_every_kind(empty_village):
    client = empty_village.client("market-desk")
    effectivity = "node,grid_part_name,grid_component_name,effectivity\nstreet,village,transformer,-1.5\n"
    for kind, content, fields in [
        ("effectivity", effectivity, {"party": "north-grid", "on": ""}),
        ("demand", demand_json(OPEN_DAY), {"party": "north-grid"}),
        ("offers", offers_csv(), {"party": "dairy", "on": str(OPEN_DAY), "baseline": "x_of_y"}),
        ("meter_data", "offer,time,power_kw\nbattery,2027-03-15 18:00,4\n", {"party": "dairy"}),
        ("assets", "asset,gateway,node,kind,rated_kw,price,owner\npump,gw,street,heat_pump,4,90,house-7\n", {}),
        ("weather", "time,temperature_c\n2027-03-18 00:00,1\n2027-03-18 01:00,2\n", {}),
    ]:
        for outcome in ("was stored", "changes nothing"):
            assert f"{kind}.txt {outcome}" in text_of(upload(client, kind, (f"{kind}.txt", content), **fields))
    assert empty_village.store.submissions.bids(OPEN_DAY)[0].baseline_method is BaselineMethod.X_OF_Y
    assert "village / transformer not cleared" in text_of(client.get(f"/congestion?on={OPEN_DAY}"))


@pytest.mark.parametrize(
    ("address", "status", "words"),
    [
        ("/nothing/here", 404, "no page at this address"),
        ("/asset?name=%00%ff", 404, "no asset"),
        ("/day?on=tomorrow", 422, "is not a day"),
        ("/congestion?on=9999-12-31", 422, "check the year"),
        ("/notices?after=99999999999999999999", 422, "whole number"),
        ("/fleet?after=-1", 422, "whole number"),
        ("/assets?state=<b>", 422, "must be one of"),
        ("/earnings?month=2027-13", 422, "is not a month"),
        ("/statement?party=dairy", 422, "is not a month"),
    ],
)
def test_a_bad_address_gets_a_page(shared_village, address, status, words):
    assert words in text_of(shared_village.client("market-desk").get(address), status)


def test_a_bad_form_gets_a_page_and_changes_nothing(shared_village):
    client, before = shared_village.client("market-desk"), shared_village.store.parties.audit_trail(None, 1)
    for path, fields, words in [
        ("/uploads", {"kind": "assets"}, "Choose a file"),
        ("/asset/state", {"name": "pump-7", "state": "ended"}, "tick the box"),
        ("/asset/state", {"name": "pump-7"}, "Choose the state"),
        ("/asset/opt-out", {"name": "pump-7", "hours": "nan"}, "whole number"),
        ("/gateway/revoke", {"name": "gateway-7"}, "tick the box"),
    ]:
        assert words in text_of(client.post(path, data=fields | {"form_key": client.form_key}), 422)
    broken = client.post("/uploads", content="no form", headers={"Content-Type": "multipart/form-data"})
    assert "boundary" in text_of(broken, 400)
    assert shared_village.store.parties.audit_trail(None, 1) == before


def test_too_large_an_upload_gets_a_page_whether_or_not_its_size_is_announced(tmp_path):
    with Village(tmp_path, "[http]\nmax_upload_mib = 0.01") as village:
        client = village.serve().client("market-desk")
        client.headers["Accept"] = "text/html"
        assert "larger than the limit" in text_of(upload(client, "weather", ("w.csv", "x" * 50_000)), 413)
        chunks = iter([b'--b\r\nContent-Disposition: form-data; name="file"; filename="w"\r\n\r\n', b"x" * 50_000])
        answer = client.post("/uploads", content=chunks, headers={"Content-Type": "multipart/form-data; boundary=b"})
        assert "larger than the limit" in text_of(answer, 413)


def test_a_failure_is_a_page_that_tells_nothing(shared_village, monkeypatch):
    monkeypatch.setattr(days, "get_day", lambda *_: {}["a secret"])
    text = text_of(shared_village.client("dairy").get("/"), 500)
    assert "Something went wrong" in text and "a secret" not in text


def test_an_owner_sees_an_opt_out_that_was_set_at_the_gateway(village):
    away = {"cause": "opted_out", "detail": "the owner has opted out"}
    pump = AssetStatus(asset="pump-7", rated_w=4000, actions=[], levels_w=None, lowest_w=0, unavailable=away)
    owner = village.client("house-7")
    assert "at its gateway" not in text_of(owner.get("/"))
    village.store.gateway_status.put_status(Status(gateway="gateway-7", assets=[pump], **VALID), NOW)
    assert "It is opted out at its gateway. That can only be ended there." in text_of(owner.get("/"))
