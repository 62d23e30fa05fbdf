"""Every route against every role, against bad tokens, and against bad input."""

import base64
import json
import re
from dataclasses import dataclass, field
from urllib.parse import quote

import pytest
from pydantic_core import to_jsonable_python

from central.market.party import COMMAND_LINE, Role
from central.operations import gateways, tokens
from central.web.api.app import ROUTERS, create_app
from tests.support.platforms.market import (
    DAY,
    FIGURES,
    ROLES,
    SETTLED,
    TODAY,
    assets_csv,
    demand_json,
    effectivity_csv,
    live_order,
    meter_csv,
    network_files,
    new_public_key,
    offers_csv,
    outlook_json,
    refusal,
    set_points_csv,
    weather_csv,
    yellow_offer,
)

OPERATOR, GRID, PROVIDER, OWNER = "boss", "north", "dairy", "alder"
ALL, SELLERS = {OPERATOR, GRID, PROVIDER, OWNER}, {OPERATOR, PROVIDER, OWNER}
UNLIMITED = ("failed_logins_per_min = 100000", "request_burst = 100000")


@dataclass
class Route:
    """`allowed` succeed, `blind` are told that there is no such thing, and the others are forbidden.

    `own` is what the operator adds to act for the party that the request is about.
    """

    allowed: set
    blind: set = field(default_factory=set)
    day: object = TODAY
    own: dict = field(default_factory=dict)
    sent: dict = field(default_factory=dict)


def upload(path, party, text):
    own = {} if party == OPERATOR else {"party": party}
    route = Route({OPERATOR, party}, day=DAY, own=own, sent={"content": text})
    return {f"PUT {path}": route, f"POST {path}": route}


# dairy has no asset, so alder's is hidden from it.
ASSET = Route({OPERATOR, OWNER}, blind={PROVIDER})
OUTLOOK = Route({OPERATOR, GRID}, sent={"content": outlook_json()})
SET_POINTS = Route({OPERATOR, GRID}, sent={"content": set_points_csv()})
TABLE = {
    **upload("/demand", GRID, demand_json()),
    **upload("/effectivity", GRID, effectivity_csv()),
    **upload("/days/{day}/offers", PROVIDER, offers_csv()),
    **upload("/meter-data", PROVIDER, meter_csv()),
    **upload("/assets", OPERATOR, assets_csv("alder")),
    **upload("/weather", OPERATOR, weather_csv()),
    "GET /uploads": Route(ALL),
    "GET /effectivity": Route({OPERATOR, GRID}),
    "GET /days": Route(ALL),
    "GET /days/{day}": Route(ALL),
    "GET /days/{day}/demand": Route({OPERATOR, GRID}, day=DAY),
    "GET /days/{day}/offers": Route({OPERATOR, PROVIDER}, day=DAY),
    "DELETE /days/{day}/offers/{offer}": Route({OPERATOR, PROVIDER}, day=DAY, own={"party": PROVIDER}),
    "GET /days/{day}/orders": Route(SELLERS),
    "GET /days/{day}/relief": Route({OPERATOR, GRID}),
    "GET /pools": Route({OPERATOR, GRID}),
    "GET /days/{day}/delivery": Route({OPERATOR, GRID}, day=SETTLED),
    "GET /days/{day}/export": Route({OPERATOR}),
    "GET /days/{day}/meter-data": Route({OPERATOR, PROVIDER}, day=SETTLED),
    "GET /days/{day}/lines": Route(SELLERS, day=SETTLED),
    "GET /marketplaces": Route({OPERATOR, GRID, PROVIDER}),
    "POST /marketplaces": Route({OPERATOR}, sent={"json": {"name": "moor", "grid_operator": GRID}}),
    "PUT /marketplaces/{marketplace}/rules": Route({OPERATOR, GRID}, sent={"json": {"method": "wmol"}}),
    "PUT /marketplaces/{marketplace}/outlook": OUTLOOK,
    "POST /marketplaces/{marketplace}/outlook": OUTLOOK,
    "GET /marketplaces/{marketplace}/phases": Route({OPERATOR, GRID}),
    "GET /marketplaces/{marketplace}/prequalifications": Route({OPERATOR, PROVIDER}),
    "PUT /marketplaces/{marketplace}/prequalifications/{provider}/{node}": Route({OPERATOR}),
    "DELETE /marketplaces/{marketplace}/prequalifications/{provider}/{node}": Route({OPERATOR}),
    "GET /marketplaces/{marketplace}/tenders": Route({OPERATOR, PROVIDER}),
    "GET /marketplaces/{marketplace}/offers": Route({OPERATOR, PROVIDER}),
    "POST /marketplaces/{marketplace}/offers": Route(
        {OPERATOR, PROVIDER}, own={"party": PROVIDER}, sent={"json": to_jsonable_python(yellow_offer())}
    ),
    "DELETE /marketplaces/{marketplace}/offers/{offer_id}": Route({OPERATOR, PROVIDER}),
    "GET /live": Route(ALL),
    "PUT /live/{marketplace}/network": Route({OPERATOR, GRID}, sent={"files": network_files()}),
    "PUT /live/{marketplace}/setpoints/{day}": SET_POINTS,
    "POST /live/{marketplace}/setpoints/{day}": SET_POINTS,
    "GET /live/{marketplace}/orders": Route(ALL),
    "GET /live/{marketplace}/trades": Route(ALL),
    "GET /live/{marketplace}/depth": Route(ALL),
    "POST /live/{marketplace}/orders": Route(
        {OPERATOR, PROVIDER}, own={"party": PROVIDER}, sent={"json": live_order(order_id="second")}
    ),
    "DELETE /live/{marketplace}/orders/{order_id}": Route(ALL - {OWNER}, {OWNER}, own={"party": PROVIDER}),
    "GET /webhooks": Route(ALL),
    "PUT /webhooks/{party}": Route({OPERATOR}, sent={"json": {"url": "https://dairy.invalid/notices"}}),
    "DELETE /webhooks/{party}": Route({OPERATOR}),
    "GET /daily-energy": Route(
        {OPERATOR, OWNER}, {PROVIDER}, sent={"params": {"seller": "alder-pump", "first": SETTLED, "last": TODAY}}
    ),
    "GET /assets": Route(SELLERS),
    "GET /assets/{asset}": ASSET,
    "GET /assets/{asset}/readings": ASSET,
    "GET /assets/{asset}/field-test": ASSET,
    "GET /assets/{asset}/earnings/{month}": ASSET,
    "PUT /assets/{asset}/state": Route({OPERATOR}, sent={"json": {"state": "active", "waive": False}}),
    "PUT /assets/{asset}/opt-out": Route({OPERATOR, OWNER}, sent={"json": {"hours": 1}}),
    "DELETE /assets/{asset}/opt-out": Route({OPERATOR, OWNER}),
    "GET /fleet": Route({OPERATOR}),
    "GET /gateways": Route({OPERATOR}),
    "GET /gateways/{gateway}": Route({OPERATOR}),
    "POST /gateways/{gateway}/invitation": Route({OPERATOR}),
    "PUT /gateways/{gateway}/key": Route({OPERATOR}, sent={"json": {"public_key": new_public_key()}}),
    "DELETE /gateways/{gateway}": Route({OPERATOR}),
    "POST /centre-key/rotation": Route({OPERATOR}),
    "POST /enrolment": Route(set(), sent={"json": {"public_key": new_public_key()}}),
    "GET /statements": Route(ALL),
    "GET /statements/{month}": Route(ALL, own={"party": PROVIDER}),
    "GET /statements/{month}/lines": Route(SELLERS),
    "GET /flags": Route({OPERATOR}),
    "GET /me": Route(ALL),
    "GET /parties": Route({OPERATOR}),
    "POST /parties": Route({OPERATOR}, sent={"json": {"name": "new", "role": "owner"}}),
    "GET /tokens": Route(ALL),
    "POST /tokens": Route({OPERATOR}, sent={"json": {"party": OWNER, "label": "phone"}}),
    "DELETE /tokens/{id}": Route({OPERATOR}, blind=ALL - {OPERATOR}),
    "GET /notices": Route(ALL),
    "GET /audit": Route({OPERATOR}),
    "GET /health": Route({OPERATOR}),
    "GET /metrics": Route({OPERATOR}),
}
# The token is the deputy's.
PLACES = {"asset": "alder-pump", "gateway": "alder-gateway", "offer": "dairy-battery", "month": "2027-03", "id": 2}
PLACES |= {"marketplace": "hill", "provider": PROVIDER, "party": PROVIDER, "node": "yard", "order_id": "first"}


@pytest.fixture
def market(start):
    return start(*UNLIMITED).fill()


def ask(market, who, key, places=None, query=None, **sent):
    (method, template), route = key.split(), TABLE[key]
    path = template.format(**{"day": route.day, "offer_id": market.offer_id, **PLACES, **(places or {})})
    sent = sent or dict(route.sent)
    params = sent.pop("params", {}) | (route.own if who == OPERATOR else {}) | (query or {})
    return market.ask(who, method, path if path == "/metrics" else f"/api/v1{path}", params=params, **sent)


def test_the_table_has_every_route(market):
    schema = create_app(market.platform, dict, dict).openapi()
    served = {(method.upper(), path) for path, operations in schema["paths"].items() for method in operations}
    served |= {(method, route.path) for router in ROUTERS for route in router.routes for method in route.methods}
    assert {f"{method} {path.removeprefix('/api/v1')}" for method, path in served} == {
        *TABLE,
        "GET /healthz",
        "HEAD /healthz",
    }


def test_every_route_with_every_role(market):
    stored = market.dump()
    for key, route in TABLE.items():
        for who in sorted(ALL - route.allowed):
            expected = 401 if key == "POST /enrolment" else 404 if who in route.blind else 403
            answer = ask(market, who, key)
            assert answer.status_code == expected, (key, who, answer.text)
            refusal(answer, expected)
    assert market.dump() == stored
    for key, route in TABLE.items():
        for who in sorted(route.allowed):
            if "{offer}" in key:
                market.put(PROVIDER, f"days/{DAY}/offers", offers_csv())
            answer = ask(market, who, key)
            assert answer.is_success, (key, who, answer.text)


def test_every_route_with_no_token_a_wrong_one_and_a_revoked_one(market):
    revoked = tokens.issue_token(market.platform, COMMAND_LINE, OPERATOR)
    assert market.get(revoked.secret, "me")["role"] == Role.OPERATOR
    assert market.ask(revoked.secret, "DELETE", f"tokens/{revoked.id}").json()["revoked_at"]
    code = gateways.invite(market.platform, COMMAND_LINE, "new").code
    stored = market.dump()
    for key in TABLE:
        for secret in (None, f"fct_{'x' * 43}", revoked.secret, *[code] * (key != "POST /enrolment")):
            refusal(answer := ask(market, secret, key), 401)
            assert answer.headers["WWW-Authenticate"] == "Bearer"
    for path in ("/api", "/api/v2/me", "/%61pi/v1/me", "/api%2Fv1/me"):
        refusal(market.ask(None, "GET", path), 401)
    assert market.dump() == stored
    assert not any(secret in "".join(stored) for secret in (revoked.secret, *market.secrets.values()))


def seen_by(market, who, party):
    """All that `who` gets by asking each route for its own data, and for that of `party` by every name."""
    places = {"asset": f"{party}-pump", "gateway": f"{party}-gateway"}
    places |= {"marketplace": "dale"} if party == "south" else {}
    seller = f"{party}-pump" if ROLES[party] is Role.OWNER else f"{party}/{party}-battery"
    aimed = {"party": party, "seller": seller, "format": "csv"}
    keys = [key for key in TABLE if key.startswith("GET") and "export" not in key]
    answers = [ask(market, who, key, places, query) for key in keys for query in [aimed, *[{}] * (who == party)]]
    assert {answer.status_code for answer in answers} <= {200, 403, 404}
    return "\n".join(answer.text for answer in answers if answer.is_success)


def traces(party):
    return re.compile(rf"(?<![\d.:]){str(FIGURES[party]).replace('.', '[.]?')}|\b{party}\b")


@pytest.mark.parametrize("pair", [("north", "south"), ("dairy", "mill"), ("alder", "birch")])
def test_nobody_sees_the_data_or_even_the_name_of_another(market, pair):
    for who, rival in (pair, reversed(pair)):
        own, aimed = seen_by(market, who, who), seen_by(market, who, rival)
        assert own.count(str(FIGURES[who])) >= 4
        assert [party for party in FIGURES if traces(party).search(own + aimed)] == [who]
    assert all(traces(party).search(seen_by(market, OPERATOR, pair[0])) for party in pair)


def test_nobody_changes_the_data_of_another(market):
    stored = market.dump()
    refusal(ask(market, "birch", "PUT /assets/{asset}/opt-out"), 404)
    refusal(ask(market, "birch", "DELETE /assets/{asset}/opt-out"), 404)
    refusal(ask(market, "south", "PUT /marketplaces/{marketplace}/outlook"), 404)
    refusal(ask(market, "south", "PUT /marketplaces/{marketplace}/rules"), 404)
    refusal(ask(market, "mill", "DELETE /marketplaces/{marketplace}/offers/{offer_id}"), 404)
    for key in (key for key in TABLE if "/live/" in key and key != "POST /live/{marketplace}/orders"):
        refusal(ask(market, "south", key), 404)
    refusal(ask(market, "south", "POST /live/{marketplace}/orders", json=live_order("south")), 404)
    refusal(ask(market, "mill", "DELETE /live/{marketplace}/orders/{order_id}", {"order_id": PROVIDER}), 404)
    for who, rival in (("south", GRID), ("mill", PROVIDER)):
        for key in (key for key, route in TABLE.items() if route.own and not key.startswith("GET")):
            refusal(ask(market, who, key, query={"party": rival}), 403)
    assert market.dump() == stored


def test_pages_of_one_item_add_up_to_the_whole_list(market):
    paged = 0
    for key in (
        key for key in TABLE if key.startswith("GET") and key not in ("GET /metrics", "GET /days/{day}/export")
    ):
        if "items" not in (whole := ask(market, OPERATOR, key).json()):
            continue
        items, page = [], {"next": ""}
        while page["next"] is not None:
            page = ask(market, OPERATOR, key, query={"limit": 1, "cursor": page["next"]}).json()
            items += page["items"]
        assert (items, whole["next"]) == (whole["items"], None), key
        paged += len(items) > 1
    assert paged >= 21


ODD_TEXTS = ["9" * 30, "\0", "0001-01-01", "9999-12-31", "0001-01-01T00:00+14:00", "2998-12-31T23:59-23:00", "2999-12"]
ODD_CURSORS = ["é", *(base64.urlsafe_b64encode(key).decode() for key in (b"1" + b"0" * 30, b'"\\ud800"', b"[" * 999))]
ODD_JSON = ['"\\ud800"', '"\\u0000"', "1e999", "NaN", "9" * 5000, "null", "[]", '""']


def test_no_odd_address_gets_a_500(market):
    schema, tried = market.get(None, "/openapi.json"), 0
    for path, operations in schema["paths"].items():
        for method, operation in operations.items():
            key = f"{method.upper()} {path.removeprefix('/api/v1')}"
            for parameter in operation.get("parameters", ()):
                name = parameter["name"]
                for text in {"cursor": ODD_CURSORS, "limit": ["0", "9" * 30]}.get(name, ODD_TEXTS):
                    odd = {"places": {name: quote(text)}} if parameter["in"] == "path" else {"query": {name: text}}
                    assert ask(market, OPERATOR, key, **odd).status_code < 500, (key, name, text)
                    tried += 1
    assert tried > 400


def test_no_odd_body_gets_a_500(market):
    code = gateways.invite(market.platform, COMMAND_LINE, "new").code
    for key, route in TABLE.items():
        who, bodies = OPERATOR if route.allowed else code, []
        if fields := route.sent.get("json"):
            for name in fields:
                others = "".join(f'"{k}": {json.dumps(v)}, ' for k, v in fields.items() if k != name)
                bodies += [f'{{{others}"{name}": {odd}}}' for odd in ODD_JSON]
            bodies += ['{"\\ud800": 1}', "{", b"\xff\xfe\x00", "[1]"]
        elif (text := route.sent.get("content")) and key.startswith("PUT"):
            bodies += [b"", b"\0" * 9, b"\xff\xfe\x00\xd8", text.partition("\n")[0], text + '"', text + "x" * 200_000]
            bodies += [text.replace("2027", year) for year in ("0001", "1971", "2999", "9999")]
            bodies += [re.sub(r"[\d.]+(?=,|\n)", odd, text) for odd in ("1e999", "nan", "9" * 5000, "-0")]
            bodies += [re.sub("north|alder|dairy|demand", odd, text) for odd in (r"\\ud800", r"\\u0000", "\x1b")]
            for kind in ("multipart/form-data", "multipart/form-data; boundary=x; charset=none"):
                for form in (text, '--x\r\nContent-Disposition: form-data; name="a"; filename="\xff"\r\n\r\nx'):
                    assert ask(market, who, key, content=form, headers={"Content-Type": kind}).is_client_error
        for body in bodies:
            assert ask(market, who, key, content=body).status_code < 500, (key, body[:200])
