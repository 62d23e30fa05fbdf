"""Whatever a device answers, a driver gives a value or a `DeviceError`."""

import json
import math
import os
import random
import struct
from collections import Counter
from contextlib import closing, contextmanager
from typing import get_args

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymodbus.framer import FramerRTU

from edge_agent.cli.proposal import describe, propose
from edge_agent.devices.address import DeviceAddress
from edge_agent.devices.modbus import endpoint
from edge_agent.devices.profile import LinkHints
from edge_agent.devices.recognition import recognise
from edge_agent.devices.registers import NumberType, Register
from edge_agent.devices.roles import Cap, DeviceError
from edge_agent.devices.settings import DeviceSettings, MeterSettings
from edge_agent.devices.site import Site
from tests.edge_agent.devices.test_profiles import DEVICES, PROFILES, settings

EFFORT = int(os.environ.get("FUZZ_EFFORT", 1))
# The ends of each type, scale factors, a float's infinity and NaN, and the IDs of SunSpec models.
_WORDS = (0, 1, 2, 10, 11, 0x7FFF, 0x8000, 0xFFFF, 0xFFFE, 0xFFF6, 0x7F80, 0xFF80, 0x7FC0, 0x7F7F, 103, 123, 124, 704)


@given(
    st.sampled_from(get_args(NumberType)),
    st.lists(st.sampled_from(_WORDS) | st.integers(0, 0xFFFF), min_size=4, max_size=4),
    st.sampled_from([1e-9, -0.1, 1, 1e9]),
    st.sampled_from(["high-first", "low-first"]),
)
def test_any_words_are_a_finite_number_or_unknown(kind, words, scale, order):
    register = Register(address=0, type=kind, scale=scale)
    value = register.decode(words[: register.count], order)
    assert math.isfinite(value) if value is not None else kind == "float32"


class Garbled:
    """A simulated device, some of whose registers hold other words. It remembers what is written to it."""

    def __init__(self, ask):
        self._ask, self._replies, self._seen, self._words = ask, {}, [], {}

    def garble(self, chance):
        """Registers that a driver has read without harm are the ones that matter."""
        places = chance.sample(self._seen, min(len(self._seen), chance.choice((1, 2, 5, 30))))
        self._words = {at: chance.choice((*_WORDS, chance.getrandbits(16))) for at in places}

    def ask(self, place, unit, request, *rest):
        function, address, count = struct.unpack_from(">BHH", request)
        if function in (6, 16):
            words = [count] if function == 6 else struct.unpack_from(f">{count}H", request, 6)
            self._words |= dict(enumerate(words, address))
        if function not in (1, 3, 4):
            return request[:5]
        if request not in self._replies:
            self._replies[request] = self._ask(place, unit, request, *rest)
            self._seen += [] if self._words else range(address, address + count)
        reply = bytearray(self._replies[request])
        for at, word in self._words.items() if reply[0] in (3, 4) else ():
            if address <= at < address + count:
                struct.pack_into(">H", reply, 2 + 2 * (at - address), word)
        return bytes(reply)


@contextmanager
def counted(outcomes):
    try:
        yield
    except DeviceError:
        outcomes["refused"] += 1
    else:
        outcomes["done"] += 1


def _measure(meter):
    for _ in range(2):
        assert all(value is None or math.isfinite(value) for value in vars(meter.measure()).values())


def _call(limiter, abilities):
    cap = Cap(abilities.actions[0], abilities.levels_w[0] if abilities.levels_w else max(abilities.lowest_w, 2400))
    earlier = json.loads(json.dumps(limiter.own_setting(), allow_nan=False))
    yield
    for write in (limiter.limit, limiter.refresh, limiter.insist):
        write(cap, earlier, 900)
    shown_w = limiter.confirm(cap, earlier)
    assert shown_w is None or math.isfinite(shown_w)
    yield
    limiter.restore(earlier)


@pytest.mark.parametrize("name", sorted(DEVICES.keys() - {"waveshare-relay"}))
def test_garbled_registers(simulate, site, monkeypatch, name):
    rig, profile, chance, outcomes = simulate(DEVICES[name]), PROFILES[name], random.Random(name), Counter()
    device = Garbled(endpoint.Endpoint.ask)
    monkeypatch.setattr(endpoint.Endpoint, "ask", lambda *given: device.ask(*given))
    meter = settings(MeterSettings, name, rig) if profile.measures else None
    limits = profile.limit or (profile.sunspec and profile.sunspec.role != "meter")
    limiter = settings(DeviceSettings, name, rig) if limits else None
    for turn in range(40 * EFFORT):
        if meter:
            with counted(outcomes):
                _measure(site.meter(meter))
        if limiter:
            with counted(outcomes):
                for _ in _call(site.limiter(limiter, 8000), limiter.abilities(8000)):
                    if turn and chance.random() < 0.3:
                        device.garble(chance)
        if turn % 20 == 10:
            with counted(outcomes):
                found = recognise(
                    address := DeviceAddress(host="127.0.0.1", port=rig.port, timeout_s=30), [1], PROFILES
                )
                json.dumps([vars(found), describe(found), propose(found, address, PROFILES)], allow_nan=False)
        device.garble(chance)
    assert outcomes["done"] > 10, outcomes


class Wire:
    """A stream on which each request gets a damaged reply, in pieces."""

    byte_s = 0.0

    def __init__(self, chance, is_rtu):
        self._chance, self._is_rtu, self._waiting = chance, is_rtu, b""

    def send(self, frame):
        request, chance = frame[1:-2] if self._is_rtu else frame[7:], self._chance
        size = {1: (int.from_bytes(request[3:5]) + 7) // 8, 3: 2 * int.from_bytes(request[3:5])}.get(request[0])
        reply = bytes([request[0], size]) + chance.randbytes(size) if size else request[:5]
        reply = self._damaged(chance.choice((reply, reply, bytes([request[0] | 0x80, chance.randrange(13)]))))
        if self._is_rtu:
            framed = (body := frame[:1] + reply) + FramerRTU.compute_CRC(body).to_bytes(2)
        else:
            framed = frame[:4] + (len(reply) + 1).to_bytes(2) + frame[6:7] + reply
        self._waiting += self._damaged(framed)

    def _damaged(self, data):
        chance, at = self._chance, self._chance.randrange(len(data) + 1)
        if chance.random() < 0.7:
            return data
        return data[:at] + chance.randbytes(chance.choice((0, 1, 1, 3))) + data[at + chance.choice((0, 1, 1, 300)) :]

    def receive(self, _timeout_s):
        count = self._chance.choice((1, 5, 300, 300))
        data, self._waiting = self._waiting[:count], self._waiting[count:]
        return data

    def close(self):
        pass


@pytest.mark.parametrize("framing", ["tcp", "rtu"])
def test_damaged_replies(monkeypatch, framing):
    chance, outcomes = random.Random(framing), Counter()
    monkeypatch.setattr(endpoint, "open_stream", lambda address, _: Wire(chance, address.is_rtu))
    address = DeviceAddress(host="127.0.0.1", framing=framing).model_copy(update={"timeout_s": 0.001})
    for _ in range(80 * EFFORT):
        with closing(Site()) as site:
            unit, count = site.unit(address, LinkHints()), chance.randint(1, 12)
            with counted(outcomes):
                assert [0 <= word <= 0xFFFF for word in unit.read_registers(40, count)] == [True] * count
            with counted(outcomes):
                assert len(unit.read_coils(0, count)) == count
            with counted(outcomes):
                unit.write_registers(40, [7] * chance.choice((1, count)))
            with counted(outcomes):
                unit.write_coils(0, [True] * count)
    assert outcomes["done"] and outcomes["refused"]
