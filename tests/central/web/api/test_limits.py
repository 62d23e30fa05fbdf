import http.client
import json
import select
import threading
import urllib.error
import urllib.request
from concurrent.futures import ThreadPoolExecutor

import pytest

from central.procurement.day_ahead import bidding
from central.web.http.rates import Rate, address_key
from tests.support.platforms.market import DAY, demand_json, offers_csv, refusal
from tests.support.waiting import wait_until

OFFERS = f"days/{DAY}/offers"
LARGE_OFFERS = offers_csv() + "\n" * 20_000


def answer_on(connection):
    answer = http.client.HTTPResponse(connection)
    answer.begin()
    return answer.status, json.loads(answer.read())["detail"]


def test_a_refusal_does_not_wait_for_the_body(start):
    market = start()
    for who, length, status in [("wrong", 1000, 401), ("alder", 1000, 403), ("dairy", 2**40, 413)]:
        assert answer_on(market.connect(market.head(who, OFFERS, f"Content-Length: {length}")))[0] == status


def test_a_chunked_body_is_refused_as_it_passes_the_limit(start):
    market = start("max_upload_mib = 0.0625")
    endless = market.head("dairy", OFFERS, "Transfer-Encoding: chunked") + f"10001\r\n{'x' * 0x10001}\r\n"
    assert answer_on(market.connect(endless)) == (413, "the body is larger than the limit of 64 KiB")
    fitting = offers_csv().ljust(2**16, "\n")
    for text, status in ((fitting, 200), (fitting + "\n", 413)):
        assert market.put("dairy", OFFERS, text).status_code == status
        assert market.ask("dairy", "POST", OFFERS, files={"file": ("o.csv", text)}).status_code == status
    refusal(market.ask(None, "POST", "/login", content=b"x" * 2**17), 413)


def test_a_client_that_sends_all_before_it_reads_still_learns_why(start):
    market = start("max_upload_mib = 1")
    login = {"Authorization": f"Bearer {market.secrets['north']}"}
    request = urllib.request.Request(f"{market.url}/api/v1/demand", b" " * 2**24, login, method="PUT")
    with pytest.raises(urllib.error.HTTPError) as caught:
        urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request)
    assert json.load(caught.value)["detail"] == "the body is larger than the limit of 1 MiB"


def test_json_is_limited_in_size_and_nesting(start):
    market = start()
    assert "16 KiB" in refusal(market.ask("boss", "POST", "parties", json={"name": "x" * 17_000}), 413)["detail"]
    for deep in (market.ask("boss", "POST", "parties", content="[" * 17), market.put("north", "demand", "[" * 10**6)):
        assert "limit of 16 levels" in refusal(deep, 422)["detail"]
    assert market.put("north", "demand", demand_json(grid_component_name='\\"' + "[" * 50)).status_code == 200


def test_slow_senders_are_cut_off(start):
    market = start("patience_s = 0.5")
    silent, half_a_head = market.connect(), market.connect("GET /healthz HTTP/1.1\r\nHost")
    half_a_body = market.connect(market.head("dairy", OFFERS, "Content-Length: 100") + "Time")
    assert answer_on(half_a_body)[0] == 408
    assert (silent.recv(1), half_a_head.recv(1)) == (b"", b"")


def test_a_trickle_is_cut_off_although_it_never_pauses_for_long(start):
    market, stop = start("patience_s = 0.5"), threading.Event()
    connection = market.connect(market.head("dairy", OFFERS, "Content-Length: 1000000"))

    def trickle():
        while not stop.wait(0.05):
            connection.send(b"x")

    with ThreadPoolExecutor() as pool:
        pool.submit(trickle)
        try:
            assert answer_on(connection)[0] == 408
        finally:
            stop.set()


def test_only_so_many_uploads_are_parsed_at_once_and_a_slow_sender_takes_no_turn(start, monkeypatch):
    market, entered, go_on = start("parallel_uploads = 1", "upload_wait_s = 0.2"), threading.Event(), threading.Event()
    put_offers = bidding.put_offers
    monkeypatch.setattr(bidding, "put_offers", lambda *given: (entered.set(), go_on.wait(30), put_offers(*given))[-1])
    market.connect(market.head("mill", OFFERS, "Content-Length: 100000") + "x" * 50_000)
    with ThreadPoolExecutor() as pool:
        first = pool.submit(market.put, "dairy", OFFERS, LARGE_OFFERS)
        assert entered.wait(30)
        second = market.put("mill", OFFERS, LARGE_OFFERS)
        go_on.set()
    refusal(second, 503)
    assert first.result().status_code == market.put("mill", OFFERS, LARGE_OFFERS).status_code == 200


def test_one_token_cannot_fill_the_disk_with_unfinished_uploads(start):
    market = start("max_upload_mib = 0.0625")
    unfinished = market.head("dairy", OFFERS, "Content-Length: 65536") + "x" * 65_000
    connections = [market.connect(unfinished) for _ in range(5)]
    answered, _, _ = select.select(connections, [], [], 30)
    assert answer_on(answered[0])[0] == 429
    assert market.put("mill", OFFERS, LARGE_OFFERS).status_code == 200
    for connection in connections:
        connection.close()
    wait_until(lambda: market.put("dairy", OFFERS, LARGE_OFFERS).status_code == 200, "the room to be free again")


def test_the_rate_is_by_token_and_for_pages_by_address(start):
    market = start("request_burst = 3", "requests_per_s = 0.001")
    for who, path in (("alder", "me"), ("birch", "me"), (None, "/healthz")):
        assert [market.ask(who, "GET", path).status_code for _ in range(3)] == [200] * 3
        refusal(answer := market.ask(who, "GET", path), 429)
        assert 0 < int(answer.headers["Retry-After"]) <= 1000
    page = market.ask(None, "GET", "/login", {"Accept": "text/html"})
    assert (page.status_code, page.headers["content-type"]) == (429, "text/html; charset=utf-8")


def test_failed_logins_are_limited_by_address_but_lock_out_no_valid_token(start):
    market = start("failed_logins_per_min = 3")
    assert market.ask(None, "GET", "/login", params={"token": "wrong"}).is_redirect
    assert market.ask(None, "POST", "/login", data={"token": "wrong"}).status_code == 403
    refusal(market.ask("wrong", "GET", "me"), 401)
    refusal(market.ask("other", "GET", "me", {"X-Forwarded-For": "192.0.2.1"}), 429)
    refusal(market.ask("code", "POST", "enrolment", json={}), 429)
    assert market.get("alder", "me") == {"name": "alder", "role": "owner"}


def test_a_trusted_proxy_names_the_address(start):
    market = start("failed_logins_per_min = 1", 'trusted_proxies = ["127.0.0.1"]')
    clients = ["192.0.2.1", "192.0.2.1", "192.0.2.2"]
    assert [market.ask("wrong", "GET", "me", {"X-Forwarded-For": at}).status_code for at in clients] == [401, 429, 401]


def test_connections_are_limited_and_broken_http_gets_the_same_error_shape(start):
    market = start("max_connections_per_address = 2")
    first, _ = market.connect(), market.connect()
    assert answer_on(market.connect())[0] == 503
    first.sendall(b"\x16\x03\x01 no HTTP\r\n\r\n")
    assert answer_on(first)[0] == 400


def test_a_bucket_refills_at_its_rate_up_to_its_burst():
    now_s = [0.0]
    rate = Rate(10, 3, lambda: now_s[0])

    def allowed():
        return sum(not (rate.wait_s("a") or rate.spend("a")) for _ in range(10))

    assert (allowed(), rate.wait_s("a"), rate.wait_s("b")) == (3, 0.1, 0)
    now_s[0] = 0.25
    assert allowed() == 2
    now_s[0] = 1000
    assert allowed() == 3


def test_an_ipv6_subscriber_is_one_address():
    assert address_key("2001:db8::1") == address_key("2001:db8::ffff:2") != address_key("2001:db8:0:1::1")
    assert address_key("::ffff:192.0.2.1") == address_key("192.0.2.1")
