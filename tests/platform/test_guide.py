"""The guides that need a platform, and the settings file that `init` writes.

The grid operator's guide runs in tests/central/grid/test_grid_check.py, which has its example's results at hand.
"""

import json
import re
import sys
import tomllib
from datetime import UTC, datetime
from pathlib import Path

import pytest
from typer.testing import CliRunner

from central.platform.settings import PlatformSettings
from central.system.child import Child, stop_all
from edge_agent.cli.app import app as edge_app
from tests.support.commands import FLEXCLEAR, in_process
from tests.support.manual import Shell, blocks, runnable_blocks
from tests.support.platforms.market import Market
from tests.support.simulator import clock_from, clock_toml
from tests.support.waiting import free_port, wait_until, wait_until_listening

OPERATOR, PROVIDER, TECHNICIAN = "docs/platform-operator.md", "docs/provider.md", "docs/technician.md"


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Starts a command that keeps running, in the folder that the test works in."""
    monkeypatch.chdir(tmp_path)
    children = []

    def started(program, *arguments):
        command = FLEXCLEAR if program == "flexclear" else [sys.executable, "-m", "edge_agent"]
        children.append(Child(arguments[0], [*command, *arguments], tmp_path / f"{arguments[0]}.log"))
        return children[-1]

    yield started
    stop_all(children)


def test_an_operator_and_a_technician_bring_an_asset_in_as_their_guides_say(start):
    # Only the ports and the clock differ from the guides.
    http_port, modbus_port = free_port(), free_port()
    clock = clock_toml(clock_from(datetime(2027, 3, 15, 1, tzinfo=UTC), speed=20))
    shell = Shell(f"http://127.0.0.1:{http_port}")
    (init, serve), *steps, (listing, activate), daily, monthly = runnable_blocks(OPERATOR)
    Path("assets.csv").write_text(*blocks(OPERATOR, "csv"))
    for name, text in zip(("devices.toml", "agent.toml"), blocks(TECHNICIAN, "toml")[-2:], strict=True):
        Path(name).write_text(text.replace("5020", str(modbus_port)) + clock)
    (rehearsal,) = runnable_blocks(TECHNICIAN)
    simulate, probe, invite, enrol, field_test, run, status = (x.replace("5020", str(modbus_port)) for x in rehearsal)

    def edge(line):
        done = CliRunner().invoke(edge_app, shell.words(line)[1:], catch_exceptions=False)
        assert done.exit_code == 0, (line, done.output)
        return done.stdout

    shell.run(init)
    Path("platform/platform.toml").write_text(f"http.port = {http_port}\nbroker.port = {free_port()}\n{clock}")
    service, simulator = start(*shell.words(serve)), start(*shell.words(simulate))
    shell.run_all(line for block in steps for line in block)
    assert "has passed no field test" in in_process(*shell.words(activate)[1:]).stderr

    wait_until_listening(simulator, modbus_port)
    assert "eastron-sdm630" in edge(probe)
    shell.run(invite)
    wait_until_listening(service, http_port)
    edge(enrol)
    tester = start(*shell.words(field_test))
    assert tester.process.wait(60) == 0, tester.output()
    start(*shell.words(run))
    wait_until(lambda: "prequalified" in shell.run(listing), "the field test to arrive")
    assert "hp-1" in edge(status)

    shell.run_all([activate, *daily, *monthly])
    assert [each["contract"]["state"] for each in json.loads(shell.run(f"{listing} --json"))] == ["active"]
    assert Path("platform.zip").is_file()
    assert "dairy" in Path("dairy.html").read_text()


def test_a_provider_offers_and_sends_meter_data_as_its_guide_says(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in zip(("cold-store.csv", "export.csv"), blocks(PROVIDER, "csv"), strict=True):
        Path(name).write_text(text, encoding="cp1252", newline="\r\n")
    checks, requests = runnable_blocks(PROVIDER)
    with Market(tmp_path / "platform") as market:
        shell = Shell(market.fill().serve().url, TOKEN=market.secrets["dairy"])
        assert "120.5 to 135 EUR/MWh" in shell.run_all(checks)[-1]
        offered, *_, statement = shell.run_all(requests)
        metered = market.get("dairy", "days/2027-03-14/meter-data")["items"]
    assert json.loads(offered)["changed"]
    assert [each["power_kw"] for each in metered if each["seller"] == "dairy/cold-store"] == [-30, -30.4, -30.4]
    assert "dairy-battery" in statement


def test_init_writes_private_files_once_and_shows_the_defaults(tmp_path):
    assert in_process("init", tmp_path / "platform").returncode == 0
    before = {path: path.read_bytes() for path in (tmp_path / "platform").iterdir()}
    again = in_process("init", tmp_path / "platform")
    assert (again.returncode, "there is a platform here already" in again.stderr) == (2, True)
    assert {path: path.read_bytes() for path in before} == before
    assert {path.stat().st_mode & 0o077 for path in before} == {0}

    spelled_out = re.sub(r"^# (\w+ = )", r"\1", (tmp_path / "platform/platform.toml").read_text(), flags=re.MULTILINE)
    assert tomllib.loads(spelled_out)["timetable"]
    assert PlatformSettings.model_validate(tomllib.loads(spelled_out)) == PlatformSettings()
