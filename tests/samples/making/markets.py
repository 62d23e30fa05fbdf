"""A case of each market with its result, and the messages of areas that run apart."""

import shutil

from tests.support.apart import PARTIES, Parties
from tests.support.brokers import Broker
from tests.support.commands import in_process
from tests.support.files.cases import asset, baseline, offer, problem, write_case
from tests.support.platforms.street import at, outlook


def make(work, out):
    _day_ahead(out / "day-ahead")
    assert in_process("example", "book", out / "book").returncode == 0
    with Broker(work / "broker") as broker, Parties(work, broker) as parties:
        for future in [parties.thread(party) for party in PARTIES]:
            future.result(120)
    shutil.copytree(work / "whole", out / "areas")
    for command, name in (("clear", "day-ahead"), ("trade", "book"), ("areas", "areas")):
        done = in_process(command, out / name, "--out", out / name / "result")
        assert done.returncode == 0, done.stderr
        # A page is for people, and nothing opens it again.
        (out / name / "result/report.html").unlink()
    (out / "outlook.json").write_bytes(outlook(at(8), {56: 10, 57: 10}, rise=20.0).content)


def _day_ahead(folder):
    """A pooled heat pump and a battery, which together fall short at the last step."""
    battery = offer("battery", [72, 73], 3, 400, {"Provider": "dairy", "Partial Call": "x"})
    pump = {"assets": [asset("a")], "baselines": baseline("a", -4)}
    write_case(folder, [problem({72: 4, 73: 9})], [battery], market={"under_penalty": 50}, **pump)
