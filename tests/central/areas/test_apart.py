"""Runs between processes over a real broker, and all that they send."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest

from central.areas import results
from central.dispatch.keyring import Login
from central.dispatch.mqtt.mosquitto import password_file
from central.formats.areas.case import read_area_case
from tests.support.apart import MANUAL, PAGE, PARTIES, Parties
from tests.support.brokers import Broker
from tests.support.commands import documented, in_process
from tests.support.peer import Peer

_SIGNAL = {"scheduled_kw", "target_kw", "price_eur_mwh", "penalty"}
# Stated a second time, so that a new field has to be weighed here.
FIELDS = {
    "roll-call": {"beat"},
    "presence": {"beat", "public_digests", "private_digest"},
    "invitation": set(),
    "opening": {"held_kw", "susceptance_pu", "slack_shares"},
    "signal": _SIGNAL,
    "values": {"values_kw"},
    "closing": _SIGNAL,
    "totals": {"values_kw", "cost_eur", "is_short"},
    "verdict": {"ending", "history", "missing", "faults"},
    "receipt": set(),
    "farewell": set(),
}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """The manual's three commands as processes, with what each printed and every message on the broker."""
    folder = tmp_path_factory.mktemp("apart")
    with Broker(folder / "broker") as broker, Parties(folder, broker) as parties, Peer(broker, "#") as recorder:
        children = {party: parties.process(party) for party in PARTIES}
        parties.expected = parties.in_one_process()
        for child in children.values():
            said = child.communicate(timeout=120)[0]
            assert (child.returncode, "The areas agreed" in said) == (0, True), said
    parties.heard = [(topic, json.loads(payload.partition(b"\n")[2])) for topic, payload in recorder.heard]
    return parties


def test_three_processes_give_the_result_of_one(run, monkeypatch):
    assert run.expected.cost_eur > 1
    assert run.summary("hub")["cost_by_area_eur"] == run.expected.course.cost_eur
    assert {run.summary(party)["iterations"] for party in PARTIES} == {len(run.expected.course.history)}
    assert run.with_awards() == ["west", "east"]
    for area, outcome in run.expected.parts:
        results.write_result(replace(run.expected, parts=((area, outcome),)), run.folder / "expected")
        for file in ("awards.csv", "prices.csv", "flows.csv", "iterations.csv"):
            assert (run.folder / area.name / "result" / file).read_text() == (
                run.folder / "expected" / file
            ).read_text()
    monkeypatch.chdir(run.folder)
    assert [in_process(*words).returncode for words in documented(PAGE) if words[0] == "verify"] == [0]


def _leaves(value):
    if isinstance(value, dict | list):
        for each in [*value, *value.values()] if isinstance(value, dict) else value:
            yield from _leaves(each)
    else:
        yield value


def leaks(case, topic, body):
    """Anything but the known fields and words, any table that could list agents or buses, and any private series."""
    kind, steps = topic.rpartition("/")[2], len(case.terms.steps)
    if not re.fullmatch(r"flexclear/areas/v1/(up|down)/(west|east)/[a-z-]+", topic) or kind not in FIELDS:
        return ["topic"]
    fields = {"run", "process", "iteration", *FIELDS[kind]}
    found = [f"field {name}" for name in body if name not in fields]
    words = {*fields, "cleared", "areas.toml", "steps.csv", "ties.csv"}
    texts = [leaf for leaf in _leaves(body) if isinstance(leaf, str)]
    found += [f"text {text}" for text in texts if text not in words and not re.fullmatch("[0-9a-f]{32}", text)]
    shapes = dict.fromkeys([*_SIGNAL, "values_kw"], (3, steps)) | {"held_kw": (1, steps), "scheduled_kw": (1, steps)}
    shapes |= {"susceptance_pu": (1, 1), "slack_shares": (1,), "history": (body["iteration"], 5)}
    tables = {name: np.array(value) for name, value in body.items() if isinstance(value, list) and value}
    found += [f"shape of {name}" for name, table in tables.items() if table.shape != shapes.get(name)]
    numbers = np.abs([leaf for leaf in _leaves(body) if isinstance(leaf, float)])
    for name, series in _private_series(case):
        # One number may be a marginal price, or a total that one agent fills. All of a series cannot be chance.
        if np.isclose(np.abs(series)[:, None], numbers, rtol=0, atol=1e-9).any(axis=1).all():
            found.append(name)
    return found


def _private_series(case):
    for area in case.areas:
        named = [("set points", area.injection_kw.T), ("buses", [[agent.bus for agent in area.agents]])]
        for agent in area.agents:
            bids = case.terms.wholesale_eur_mwh + agent.premium_eur_mwh * [[1], [-1]]
            named += [("prices", [*bids, *agent.premium_eur_mwh, *agent.capacity_eur_mw_h]), ("room", agent.room_kw)]
        yield from ((name, np.array(row)) for name, rows in named for row in rows if np.any(row))


def test_no_message_holds_an_agents_data(run):
    case, iterations = read_area_case(run.folder / "whole"), len(run.expected.course.history)
    assert {topic.rpartition("/")[2] for topic, _ in run.heard} == set(FIELDS)
    for area in ("west", "east"):
        answered = {body["iteration"] for topic, body in run.heard if topic.endswith(f"{area}/values")}
        assert answered == set(range(1, iterations + 1))
    assert [(topic, found) for topic, body in run.heard if (found := leaks(case, topic, body))] == []


def test_the_search_for_leaks_finds_each_kind(run):
    case = read_area_case(run.folder / "whole")
    area, agent = case.areas[0], case.areas[0].agents[0]
    topic, body = next(message for message in run.heard if message[0].endswith("west/values"))

    def with_row(row):
        return leaks(case, topic, body | {"values_kw": [row.tolist(), *body["values_kw"][1:]]})

    assert with_row(case.terms.wholesale_eur_mwh + agent.premium_eur_mwh[0]) == ["prices"]
    assert with_row(agent.room_kw[0]) == ["room"]
    assert with_row(area.injection_kw[:, agent.bus]) == ["set points"]
    assert "buses" in leaks(case, topic, body | {"values_kw": [float(each.bus) for each in area.agents]})
    assert leaks(case, topic, body | {"values_kw": np.zeros((8, 6)).tolist()}) == ["shape of values_kw"]
    assert leaks(case, topic, body | {"process": agent.name}) == [f"text {agent.name}"]
    assert "field bus" in leaks(case, topic, body | {"bus": agent.bus})
    assert leaks(case, f"{topic}/{agent.name}", body) == ["topic"]


def test_the_manual_names_every_message_and_field():
    assert [name for kind, fields in FIELDS.items() for name in (kind, *fields) if f"`{name}`" not in MANUAL] == []


def test_meshed_ties_clear_under_the_manuals_rules_for_mosquitto(tmp_path):
    users = {"hub": "the.coordinator", "west": "west", "east": "east"}
    (tmp_path / "acl").write_text(re.search(r"```text\n(pattern.*?)```", MANUAL, re.DOTALL)[1])
    (tmp_path / "passwords").write_text(password_file(Login(user, "secret") for user in users.values()))
    options = "allow_anonymous false", f"acl_file {tmp_path}/acl", f"password_file {tmp_path}/passwords"
    with Broker(tmp_path / "broker", "mosquitto", (*options, "set_tcp_nodelay true")) as broker:
        parties = Parties(tmp_path, broker, is_meshed=True)
        for party, user in users.items():
            parties.edit(f"{party}/link.toml", r"^\[broker\]", f'[broker]\nusername = "{user}"\npassword = "secret"')
        hub, *areas = [parties.thread(party) for party in PARTIES]
        assert hub.result(60).cost_eur == sum(area.result(60).cost_eur for area in areas)
    assert hub.result().course == parties.in_one_process().course
