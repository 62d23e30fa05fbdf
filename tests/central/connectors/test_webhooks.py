"""Webhooks, against real servers on the loopback address."""

import json
import re
import threading
from contextlib import ExitStack, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import pytest

from central.connectors.webhooks import WebhookSender
from central.market.party import COMMAND_LINE, Party, Role
from central.notices.events import Diagnosis
from central.operations import parties, webhooks
from central.platform.platform import Platform
from central.platform.refusals import RefusedError
from tests.support import ROOT
from tests.support.platforms.market import Market
from tests.support.waiting import wait_until

MANUAL = (ROOT / "docs/reference/marketplaces.md").read_text()


class Receiver(ThreadingHTTPServer):
    """Gives its `answers` in turn, and then 204. An answer is a status, or a function that writes one."""

    def __init__(self, *answers):
        super().__init__(("127.0.0.1", 0), Handler)
        self.answers, self.requests, self.ending = list(answers), [], threading.Event()
        self.url = f"http://127.0.0.1:{self.server_port}/notices?key=1"
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def __exit__(self, *_):
        self.ending.set()
        self.shutdown()
        self.server_close()

    def texts(self):
        return [json.loads(body)["text"] for _, _, body in self.requests]


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        self.server.requests.append((self.path, self.headers, self.rfile.read(int(self.headers["Content-Length"]))))
        answer = self.server.answers.pop(0) if self.server.answers else 204
        with suppress(OSError):
            if callable(answer):
                return answer(self)
            self.send_response(answer)
            self.send_header("Location", self.server.url)
            return self.end_headers()

    def log_message(self, *_):
        pass


def trickling(handler):
    handler.wfile.write(b"HTTP/1.1 200 OK\r\nSlow: ")
    while not handler.server.ending.wait(0.02):
        handler.wfile.write(b".")


def endless(handler):
    handler.wfile.write(b"HTTP/1.1 200 OK\r\n\r\n")
    while not handler.server.ending.is_set():
        handler.wfile.write(b"." * 2**16)


@pytest.fixture
def start(tmp_path):
    with ExitStack() as stack:
        yield lambda settings="": stack.enter_context(Market(tmp_path, settings))


def hook(market, party, *answers):
    receiver = market.enter_context(Receiver(*answers))
    receiver.secret = webhooks.set_webhook(market.platform, COMMAND_LINE, party, receiver.url).secret
    return receiver


def send(platform):
    (sender := WebhookSender(platform, threading.Event())).send_due()
    sender.wait()


def backlog(market):
    return {each.party: (each.waiting, each.failure) for each in webhooks.list_webhooks(market.platform, COMMAND_LINE)}


def test_each_party_gets_its_own_notices_signed_and_as_the_api_shows_them(start):
    market = start().serve()
    dairy, mill, boss = (hook(market, party) for party in ("dairy", "mill", "boss"))
    for party, text in (("dairy", "für die Molkerei"), (None, "for the operator"), ("north", "for nobody with a hook")):
        market.platform.notify(party, None, Diagnosis(text))
    send(market.platform)
    assert (dairy.texts(), mill.texts(), boss.texts()) == (["für die Molkerei"], [], ["for the operator"])
    ((path, headers, body),) = dairy.requests
    exec(re.search("```python(.*?)```", MANUAL, re.DOTALL)[1], manual := {})
    verify = manual["is_genuine_and_new"]
    assert path == "/notices?key=1" and verify(dairy.secret, headers, body, set())
    assert not verify(mill.secret, headers, body, set()) and not verify(dairy.secret, headers, body + b" ", set())
    assert not verify(dairy.secret, headers, body, {headers["webhook-id"]})
    manual["time"] = SimpleNamespace(time=lambda: int(headers["webhook-timestamp"]) + 300)
    assert not verify(dairy.secret, headers, body, set())
    assert [json.loads(body)] == market.get("dairy", "notices")["items"]
    assert dairy.secret not in json.dumps([market.get("boss", path) for path in ("webhooks", "audit")])


def test_a_notice_is_repeated_ever_more_slowly_over_restarts_and_arrives_once(start):
    market = start()
    receiver, counts = hook(market, "dairy", 500, 307), []
    market.platform.notify("dairy", None, Diagnosis("news"))
    for pause_s in (0, 4, 1, 9, 1, 3600):
        market.clock.advance(pause_s)
        with Platform(market.folder, market.clock) as restarted:
            send(restarted)
        counts.append(len(receiver.requests))
        if counts == [1, 1, 2]:
            assert backlog(market) == {"dairy": (1, "it answered HTTP 307")}
    assert (counts, backlog(market)) == ([1, 1, 2, 2, 3, 3], {"dairy": (0, None)})
    sent = [headers for _, headers, _ in receiver.requests]
    assert len({each["webhook-id"] for each in sent}) == 1


def test_a_receiver_that_hangs_delays_neither_another_nor_the_services_end(start):
    market = start("[webhooks]\ntimeout_s = 60")
    hanging, sound = hook(market, "dairy", trickling), hook(market, "mill", endless)
    sender = WebhookSender(market.platform, stopping := threading.Event())
    for text in ("first", "second"):
        for party in ("dairy", "mill"):
            market.platform.notify(party, None, Diagnosis(text))
        wait_until(lambda: sender.send_due() or (hanging.requests and backlog(market)["mill"] == (0, None)))
    assert (hanging.texts(), sound.texts()) == (["first"], ["first", "second"])
    stopping.set()
    sender.wait()
    assert backlog(market)["dairy"] == (2, None)


def test_an_answer_that_trickles_is_cut_off_and_after_a_day_the_operator_is_told(start):
    market = start("[webhooks]\ntimeout_s = 0.2")
    hook(market, "dairy", trickling, trickling)
    market.platform.notify("dairy", None, Diagnosis("news"))
    send(market.platform)
    assert backlog(market) == {"dairy": (1, "it did not answer within 0.2 s")}
    market.clock.advance(24 * 3600)
    send(market.platform)
    assert backlog(market) == {"dairy": (0, None)}
    assert "webhook of dairy are given up" in parties.list_notices(market.platform, COMMAND_LINE)[0].text


def test_only_the_operator_sets_an_address_and_only_a_plain_one(start):
    market = start()
    with Receiver() as receiver:
        own = receiver.url
        with pytest.raises(RefusedError, match="role operator"):
            webhooks.set_webhook(market.platform, Party("dairy", Role.PROVIDER), "dairy", own)
        for url in (
            "",
            "http://",
            own.replace("http", "ftp"),
            own.replace("//", "//me:pw@"),
            f"{own}\r\nA: b",
            own * 40,
        ):
            with pytest.raises(RefusedError, match="no address"):
                webhooks.set_webhook(market.platform, COMMAND_LINE, "dairy", url)
    assert backlog(market) == {}
