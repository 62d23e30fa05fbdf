"""The demo as a process of its own, so that signals and leftovers are real."""

import json
import os
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress
from datetime import date
from pathlib import Path

import pytest

from central.cases.loading import load_case
from central.demo import DemoError, run, run_demo
from central.demo.measured.day import MeasuredDay
from central.formats.day_ahead.demand import demand_text
from central.formats.writing import table_text, write_files
from flexclear import read_result, verify
from protocol.day import DeliveryDay
from protocol.faults import InputError
from protocol.link import BrokerSettings
from tests.support.files.cases import effect, problem, weather, write_case
from tests.support.files.fleets import on_off_pumps_kw, write_fleet
from tests.support.files.measured_fleet import write_measured_fleet
from tests.support.waiting import free_port, wait_until

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="leftovers are found through /proc")

SCRIPT = """
import pathlib, signal, sys
from central.demo import run_demo
from protocol.link import BrokerSettings
signal.signal(signal.SIGINT, signal.default_int_handler)
run_demo(pathlib.Path("out"), BrokerSettings(port=int(sys.argv[1])) if sys.argv[1:] else None, keep=True)
"""


@contextmanager
def demo_in(folder, *arguments):
    (folder / "tmp").mkdir()
    with subprocess.Popen(
        [sys.executable, "-u", "-c", SCRIPT, *arguments],
        cwd=folder,
        env=os.environ | {"TMPDIR": str(folder / "tmp")},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def children(folder):
    """The command line, by id, of each process that works in the demo's temporary folder."""
    found = {}
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            if (process / "cwd").readlink().is_relative_to(folder / "tmp"):
                found[int(process.name)] = (process / "cmdline").read_text()
    return found


def wait_for_line(process, text):
    said = []
    for line in process.stdout:
        assert "\x1b" not in line
        if text in line:
            return
        said.append(line)
    pytest.fail(f"the demo ended before it said {text!r}:\n{''.join(said)}")


def test_the_demo_relieves_both_overloads(tmp_path, page):
    out = tmp_path / "out"
    out.mkdir()
    (out / "notes.txt").write_text("mine")
    (out / "summary.json").write_text("from an earlier run")
    with demo_in(tmp_path) as demo:
        wait_for_line(demo, "watch their devices")
        assert sum("edge_agent\0run" in command for command in children(tmp_path).values()) == 8
        wait_for_line(demo, "The platform runs on")
        links = dict(demo.stdout.readline().split() for _ in range(4))
        page.goto(links["village-grid"] + "&next=/statements")
        assert "2026" in page.inner_text("main table")
        demo.send_signal(signal.SIGINT)
        output = demo.stdout.read()
        assert demo.wait() == 0, output
    assert children(tmp_path) == {}
    assert list((tmp_path / "tmp").iterdir()) == []
    assert (out / "notes.txt").read_text() == "mine"
    assert "Traceback" not in output

    summary = json.loads((out / "summary.json").read_text())
    assert summary["calls_acknowledged"] == summary["calls"] > 0
    assert 0 < 0.9 * summary["ordered_kwh"] <= summary["delivered_kwh"] <= summary["ordered_kwh"]
    assert summary["limits_kept"] > 20 * summary["limits_broken"]
    assert summary["reported_low_kwh"] < summary["reported_kwh"] < summary["reported_high_kwh"]
    awards = (out / "demo-result" / "awards.csv").read_text()
    assert all(offer in awards for offer in ("pv-pool", "heat-pump-pool", "dairy-battery"))
    assert sum(len(pool.members) for pool in load_case(out / "demo-case").pools) == 24

    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto((out / "report.html").as_uri())
    assert requests == [page.url]
    assert page.inner_text("#calls") == f"{summary['calls']} of {summary['calls']}"
    before, after = map(int, page.inner_text("#overloaded").split("→"))
    assert after < before / 4
    assert page.locator("svg").count() == 4
    page.set_viewport_size({"width": 375, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == 375


def test_a_replayed_day_shows_promised_ordered_reported_and_true_relief(tmp_path, page):
    day = DeliveryDay(date(2027, 2, 22))
    folder = write_measured_fleet(tmp_path / "case", first_day=day.shifted(-22).date, days=24, heat_pumps=6, roofs=1)
    wanted = problem(dict.fromkeys(range(72, 76), 2) | dict.fromkeys(range(48, 52), -0.2))
    write_files(folder, {"demand.json": demand_text(day, [{"current_problems": [wanted]}])})
    write_files(folder, {"effectivity.csv": table_text([effect("node1")], ())})
    done = subprocess.run(
        [sys.executable, "-m", "central.cli", "demo", "--from", folder, "--out", out := tmp_path / "out"],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    summary = json.loads((out / "summary.json").read_text())
    assert summary["calls_acknowledged"] == summary["calls"] == 7
    assert summary["limits_kept"] >= 24 and summary["limits_broken"] == 0
    assert 0 < summary["ordered_kwh"] <= summary["promised_kwh"]
    assert summary["reported_low_kwh"] < summary["true_kwh"] < summary["reported_high_kwh"]
    case = load_case(out / "demo-case")
    assert verify(case, read_result(case, out / "demo-result")) == []
    page.goto((out / "report.html").as_uri())
    for name in ("promised", "ordered", "reported", "true"):
        assert page.inner_text(f"#{name}") == f"{summary[f'{name}_kwh']:.1f}"
    assert "not calibrated" not in page.inner_text("main")


def test_a_folder_without_readings_on_its_day_is_refused(tmp_path):
    folder = write_fleet(write_case(tmp_path, [problem([5])], weather=weather()), on_off_pumps_kw(2, 96))
    with pytest.raises(InputError, match="no asset has a reading on 2027-03-16"):
        MeasuredDay(folder)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL], ids=lambda number: number.name)
def test_a_signal_leaves_no_process_behind(tmp_path, number):
    with demo_in(tmp_path) as demo:
        if number == signal.SIGINT:
            wait_for_line(demo, "watch their devices")
        wait_until(lambda: len(children(tmp_path)) == 10, "the broker, the simulator and the agents", 120)
        demo.send_signal(number)
        assert demo.wait() in (-number, 128 + number)
    if number == signal.SIGKILL:
        wait_until(lambda: not children(tmp_path), "the children to end")
    else:
        assert children(tmp_path) == {}
        assert list((tmp_path / "tmp").iterdir()) == []
    assert list((tmp_path / "out").iterdir()) == []


@pytest.mark.parametrize("broker", ["mosquitto"], indirect=True)
def test_on_another_broker_a_dying_agent_is_named_and_ends_the_rest(tmp_path, broker):
    with demo_in(tmp_path, str(broker.port)) as demo:
        wait_for_line(demo, "watch their devices")
        running = children(tmp_path)
        assert not any("nats-server" in command for command in running.values())
        (log,) = (tmp_path / "tmp").glob("*/site-3.log")
        wait_until(lambda: f"connected to the broker at 127.0.0.1:{broker.port}" in log.read_text(), "the agent")
        os.kill(next(pid for pid, command in running.items() if "site-3" in command), signal.SIGKILL)
        assert "the process site-3 ended early" in demo.stdout.read()
    assert children(tmp_path) == {}


def test_a_broker_that_is_away_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(run, "ANSWER_TIMEOUT_S", 0.1)
    with pytest.raises(DemoError, match="cannot be reached"):
        run_demo(tmp_path, BrokerSettings(port=free_port()))


def test_an_unwritable_folder_is_refused_at_once(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot be written"):
        run_demo(tmp_path / "file")
