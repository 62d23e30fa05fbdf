"""Signing in, and who gets what."""

import re
import ssl
from datetime import timedelta

import pytest
import trustme

from central.operations.tokens import revoke_token
from central.web.pages import PAGES
from central.web.pages.logins import LIFETIME_S, MOST_PER_TOKEN, Logins
from central.web.pages.rendering import link
from tests.central.web.pages.village import NOW, ODD_OWNER, OPEN_DAY, ROLES, SLASHED, YELLOW, Village
from tests.support.clocks import HandClock

OPERATOR = {"market-desk"}
GRID = {"north-grid", "south-grid"}
SELLERS = {"dairy", "house-7", ODD_OWNER}
OFFER = {"name": SLASHED, "unit": "genset", "node": "yard", "direction": "up", "max_kw": 5, "price_eur_mwh": 90}
OFFER |= {"start": YELLOW, "end": YELLOW + timedelta(hours=1)}
LIVE = {"name": SLASHED, "party": "dairy", "side": "offer", "unit": "genset", "node": "yard", "direction": "up"}
LIVE |= {"start": YELLOW, "quarter_hours": 2, "power_kw": 1, "price_eur_mwh": 95}
# Each page, with fields that name something of house-7's or the dairy's, and who is let in.
RIGHTS = {
    ("GET", "/"): ({}, set(ROLES)),
    ("GET", "/day"): ({}, set(ROLES)),
    ("GET", "/notices"): ({}, set(ROLES)),
    ("GET", "/congestion"): ({}, OPERATOR | GRID),
    ("GET", "/promises"): ({}, OPERATOR | GRID),
    ("GET", "/marketplaces"): ({}, OPERATOR | GRID | {"dairy"}),
    ("GET", "/marketplace"): ({"name": SLASHED}, OPERATOR | {"north-grid", "dairy"}),
    ("POST", "/marketplace/offer"): (OFFER | {"party": "dairy"}, OPERATOR | {"dairy"}),
    ("POST", "/marketplace/withdraw"): ({"name": SLASHED}, OPERATOR | {"dairy"}),
    ("GET", "/live"): ({}, set(ROLES)),
    ("GET", "/live/market"): ({"name": SLASHED}, OPERATOR | {"north-grid", "dairy"}),
    ("POST", "/live/order"): (LIVE, OPERATOR | {"dairy"}),
    ("POST", "/live/cancel"): ({"name": SLASHED, "party": "dairy"}, OPERATOR | {"dairy"}),
    ("GET", "/fleet"): ({}, OPERATOR),
    ("GET", "/gateway"): ({"name": "gateway-7"}, OPERATOR),
    ("GET", "/assets"): ({}, OPERATOR | SELLERS),
    ("GET", "/asset"): ({"name": "pump-7"}, OPERATOR | {"house-7"}),
    ("GET", "/uploads"): ({}, OPERATOR | GRID | {"dairy"}),
    ("GET", "/statements"): ({}, set(ROLES)),
    ("GET", "/statement"): ({"party": "house-7", "month": "2027-03"}, OPERATOR | {"house-7"}),
    ("GET", "/statement.csv"): ({"party": "north-grid", "month": "2027-03"}, OPERATOR | {"north-grid"}),
    ("GET", "/earnings"): ({}, OPERATOR | SELLERS),
    ("POST", "/uploads"): ({"kind": "weather"}, OPERATOR),
    ("POST", "/day/withdraw"): ({"on": OPEN_DAY, "party": "dairy", "offer": "battery"}, OPERATOR | {"dairy"}),
    ("POST", "/asset/opt-out"): ({"name": "pump-7"}, OPERATOR | {"house-7"}),
    ("POST", "/asset/opt-in"): ({"name": "pump-7"}, OPERATOR | {"house-7"}),
    ("POST", "/asset/state"): ({"name": "pump-7", "state": "suspended"}, OPERATOR),
    ("POST", "/gateway/invite"): ({"name": "gateway-7"}, OPERATOR),
    ("POST", "/gateway/revoke"): ({"name": "gateway-7", "sure": "on"}, OPERATOR),
}
WEATHER = "time,temperature_c\n2027-03-18 00:00,1\n2027-03-18 01:00,2\n"


def is_page(answer, status):
    return (answer.status_code, answer.headers["content-type"]) == (status, "text/html; charset=utf-8")


def test_every_page_with_every_role(village):
    assert RIGHTS.keys() == PAGES.keys()
    stranger, clients = village.client(), {party: village.client(party) for party in ROLES}
    for (method, path), (fields, allowed) in RIGHTS.items():
        assert stranger.request(method, path, params=fields).headers["location"].startswith("/login")
        # Those who may come last, since a post can use up what it names.
        for party in sorted(ROLES, key=lambda party: (party in allowed, party in OPERATOR)):
            client = clients[party]
            if (party, path) == ("market-desk", "/day/withdraw"):
                continue
            if method == "GET":
                answer = client.get(path, params=fields)
            else:
                form = {name: str(value) for name, value in fields.items()} | {"form_key": client.form_key}
                form["id"] = village.offer_id
                answer = client.post(path, data=form, files={"file": ("weather.csv", WEATHER)})
            if party in allowed:
                assert answer.status_code in (200, 303), (party, path)
            else:
                assert is_page(answer, 403) or is_page(answer, 404), (party, path)


@pytest.mark.parametrize(
    ("party", "foreign"),
    [
        ("south-grid", ["transformer", "north-grid", "pump-7", "dairy", "the detail of", "feeder-cable"]),
        ("north-grid", ["harbour", "pump-7", "house-7", "dairy", "As bid", "Lump sum"]),
        ("dairy", ["transformer", "north-grid", "pump-7", "house-7", "alert(1)", "feeder-cable", "41.5", "is red"]),
        ("house-7", ["transformer", "north-grid", "dairy", "cold-store", "alert(1)", "the detail of"]),
    ],
)
def test_nobody_sees_what_is_anothers(shared_village, party, foreign):
    paths = [path for (method, path), (fields, _) in RIGHTS.items() if method == "GET" and not fields]
    paths += [f"/day?on={OPEN_DAY}", f"/congestion?on={OPEN_DAY}", link("/marketplace", name=SLASHED)]
    paths += [link("/live/market", name=SLASHED)]
    own, operator = shared_village.client(party), shared_village.client("market-desk")
    seen, all_there_is = ("".join(client.get(path).text for path in paths) for client in (own, operator))
    assert [word for word in foreign if word in seen or word not in all_there_is] == []


def test_the_cookie_is_guarded_and_is_not_the_token(shared_village):
    answer = shared_village.client().get(shared_village.login_link("dairy"))
    assert (answer.status_code, answer.headers["location"]) == (303, "/")
    cookie = answer.headers["set-cookie"]
    assert "HttpOnly" in cookie and "SameSite=lax" in cookie and shared_village.tokens["dairy"].secret not in cookie
    policy = shared_village.client().get("/login").headers["content-security-policy"]
    assert "default-src 'none'" in policy and "unsafe" not in policy


def test_the_cookie_is_secure_over_https(tmp_path):
    authority, context = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "tls.pem")
    authority.configure_trust(context)
    with Village(tmp_path, '[http]\ntls_certificate = "tls.pem"\ntls_key = "tls.pem"') as village:
        client = village.serve().client(verify=context)
        assert re.match("__Host-.*; Secure", client.get(village.login_link("dairy")).headers["set-cookie"])
        assert is_page(client.get("/"), 200)


def test_revoking_the_token_or_signing_out_ends_the_login(empty_village):
    revoked, leaving = empty_village.client("dairy"), empty_village.client("house-7")
    copied = empty_village.client(cookies=dict(leaving.cookies))
    assert revoked.get("/").status_code == copied.get("/").status_code == 200
    revoke_token(*empty_village.desk, empty_village.tokens["dairy"].id)
    leaving.post("/logout", data={"form_key": leaving.form_key})
    assert revoked.get("/").headers["location"] == copied.get("/").headers["location"] == "/login"


def test_a_wrong_token_is_refused_and_not_repeated(shared_village):
    client = shared_village.client(follow_redirects=True)
    for answer in (client.get("/login?token=fct_wrong"), client.post("/login", data={"token": "fct_wrong"})):
        assert "This token is unknown" in answer.text and "fct_wrong" not in answer.text + str(answer.url)
    assert not client.cookies


@pytest.mark.parametrize(
    "onward", ["//elsewhere.invalid", "/\\elsewhere.invalid", "https://elsewhere.invalid", "/\t/x"]
)
def test_signing_in_leads_to_no_other_site(shared_village, onward):
    answer = shared_village.client().post(
        "/login", data={"token": shared_village.tokens["dairy"].secret, "next": onward}
    )
    assert answer.headers["location"] == "/"


def test_another_site_can_neither_post_nor_swap_the_login(shared_village):
    client, token = shared_village.client("house-7"), shared_village.tokens["dairy"].secret
    for key, headers in [
        ("", {}),
        ("ü", {}),
        (shared_village.client("house-7").form_key, {}),
        (client.form_key, {"Origin": "http://elsewhere.invalid"}),
        (client.form_key, {"Origin": "null"}),
        (client.form_key, {"Sec-Fetch-Site": "same-site"}),
    ]:
        assert is_page(client.post("/asset/opt-out", data={"name": "pump-7", "form_key": key}, headers=headers), 403)
    assert shared_village.store.contracts.named("pump-7").opted_out_until is None
    elsewhere = {"Sec-Fetch-Site": "cross-site"}
    assert is_page(client.post("/login", data={"token": token}, headers=elsewhere), 403)
    client.get("/login", params={"token": token}, headers=elsewhere)
    assert "house-7 · owner" in client.get("/").text


def test_logins_expire_and_do_not_pile_up():
    logins = Logins(clock := HandClock(NOW))
    other = logins.start("other")
    oldest, *kept = (logins.start("token") for _ in range(MOST_PER_TOKEN + 1))
    assert logins.find(oldest.id) is None and all(logins.find(each.id) for each in (other, *kept))
    clock.moment += timedelta(seconds=LIFETIME_S)
    assert logins.find(other.id) is None
