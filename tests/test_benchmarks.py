"""A comparison means something only if the baseline solves the same problem."""

import json
import socket
import sys
from contextlib import ExitStack, closing
from datetime import date
from pathlib import Path

import pytest

import flexclear
from benchmarks import baselines, paper_model
from benchmarks.cases import Kind, write_case
from benchmarks.edge.centre import call
from benchmarks.edge.rig import Rig
from benchmarks.edge.wire import Wire
from benchmarks.measure import measure
from central.examples import Example
from central.examples.copying import write_example
from protocol.day import DeliveryDay
from tests.support.waiting import wait_until


@pytest.mark.parametrize("solver", ["highs", "cbc", "glpk"])
def test_the_papers_model_gives_table_6(tmp_path, solver):
    write_example(Example.TABLE6, tmp_path / "case")
    run = measure("benchmarks.paper_model", [tmp_path / "case", tmp_path, solver, 30], tmp_path, 100)
    assert (run.failure, run.objective_eur) == (None, pytest.approx(1.0775))
    assert run.peak_mb > 0


def test_the_papers_model_and_the_product_have_the_same_optimum(tmp_path):
    kind = Kind(feeders=1, heat_pumps=2, pv_plants=1, batteries=1, factories=1)
    folder = write_case(tmp_path / "case", kind, seed=2)
    paper_model.run(folder, tmp_path, "highs", 100)
    baseline_eur = json.loads((tmp_path / "result.json").read_text())["objective_eur"]
    assert flexclear.clear(flexclear.load_case(folder), gap=0).objective_eur == pytest.approx(baseline_eur, rel=2e-4)


def test_a_cycling_pumps_baseline_is_poor_but_better_than_yesterday():
    scores = baselines.score(baselines.SCENES[0], seeds=[1, 2], days=5)
    assert 0.3 < scores["with a forecast"].error < 0.9 * scores["same as yesterday"].error
    assert abs(scores["with a forecast"].bias) < 0.2


def test_the_weather_makes_a_roofs_baseline_better_than_yesterday():
    scores = baselines.score(baselines.SCENES[4], seeds=[1], days=5)
    yesterday, alone, forecast, true_weather = (scores[method].error for method in baselines.METHODS)
    assert true_weather < forecast < min(yesterday, alone)
    # The roof's own clouds are in no weather report.
    assert 0.05 < true_weather < 0.15


def test_the_wire_counts_what_the_client_sends_with_its_headers_and_not_what_it_gets():
    with (
        socket.create_server(("127.0.0.1", 0)) as broker,
        closing(Wire(broker.getsockname()[1])) as wire,
        socket.create_connection(("127.0.0.1", wire.port)) as client,
        broker.accept()[0] as far_end,
    ):
        client.sendall(bytes(10_000))
        far_end.sendall(bytes(5000))
        assert len(far_end.recv(10_000, socket.MSG_WAITALL)) == 10_000
        assert len(client.recv(5000, socket.MSG_WAITALL)) == 5000
        assert 10_000 + 7 * 52 <= wire.sent_bytes < 11_500


def test_in_the_edge_benchmark_both_programs_reach_the_devices(tmp_path):
    start = DeliveryDay(date(2027, 1, 4)).time_of(40)
    with ExitStack() as stack:
        rig = Rig(tmp_path, Path(sys.executable), start, stack)
        rig.centre.schedule([call(asset, start) for asset in rig.devices])
        with rig.agent(), rig.bare(100, 10, start):
            for device in (*rig.devices.values(), rig.spare):
                wait_until(lambda bus=device.bus: any(each.request.writes for each in bus.log), "a write")
            assert wait_until(lambda: rig.centre.tally["calls accepted"]) > 0
            assert min(rig.wire.sent_bytes, rig.bare_wire.sent_bytes) > 0
