import json
import re
import shlex
import subprocess
import sys
from datetime import timedelta
from pathlib import Path

import pytest
import typer

from central.cases.loading import load_case
from central.cli import app, main
from central.notices.events import Diagnosis
from central.platform import platform
from protocol.messages import AssetStatus, Status
from tests.support import ROOT
from tests.support.clocks import HandClock
from tests.support.platforms import market as given
from tests.support.platforms.market import NOW, TODAY, Market

MANUAL = (ROOT / "docs/reference/commands.md").read_text()


@pytest.fixture
def market(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(platform, "SystemClock", lambda: HandClock(NOW))
    with Market(tmp_path / "site") as market:
        yield market.fill()


@pytest.fixture
def run(monkeypatch, capsys):
    """Runs a command line in this process, checks its exit code, and gives what it printed."""

    def ran(line, code=0):
        monkeypatch.setattr(sys, "argv", ["flexclear", *shlex.split(line)])
        with pytest.raises(SystemExit) as ended:
            main()
        printed = capsys.readouterr()
        assert ended.value.code == code, (line, printed)
        return printed

    return ran


def operator_commands():
    for name, command in typer.main.get_command(app).commands.items():
        if command.rich_help_panel == "Operating a platform" and name not in ("init", "serve"):
            inner = getattr(command, "commands", {"": command})
            yield from ((f"{name} {word}".strip(), each) for word, each in inner.items())


def test_the_manual_shows_every_command_and_each_example_works(market, run):
    files = {
        "demand.json": given.demand_json(),
        "effectivity.csv": given.effectivity_csv(),
        "offers.csv": given.offers_csv(),
        "assets.csv": given.assets_csv("alder"),
        "meter.csv": given.meter_csv(),
        "weather.csv": given.weather_csv(),
        "setpoints.csv": given.set_points_csv(),
        "order.json": json.dumps(given.live_order(order_id="evening-1")),
        **{f"book/{name}": text for name, text in given.network_files().values()},
    }
    Path("book").mkdir()
    for name, text in files.items():
        Path(name).write_text(text)
    lines = [line.replace("KEY", given.new_public_key()) for line in re.findall("^flexclear ([^#\n]*)", MANUAL, re.M)]
    commands = dict(operator_commands())
    assert [name for name in commands if not any(line.startswith(f"{name} ") for line in lines)] == []
    for line in lines:
        if line.startswith("restore"):
            market.close()
        assert any(run(line))
        command = next(command for name, command in commands.items() if line.startswith(f"{name} "))
        if any("--json" in parameter.opts for parameter in command.params):
            assert isinstance(json.loads(run(f"{line} --json").out), list | dict)


def test_a_token_from_a_command_works_at_once_and_ends_at_once(market, run):
    secret = run("token issue site alder").out.strip()
    assert market.serve().get(secret, "me")["name"] == "alder"
    run(f"token revoke site {json.loads(run('token list site --json').out)[-1]['id']}")
    assert market.ask(secret, "GET", "me").status_code == 401
    assert market.get("boss", "audit")["items"][0]["actor"] == "(command line)"


def test_a_refusal_exits_with_2_says_why_and_changes_nothing(market, run):
    Path("bad.csv").write_text("Time,Power+,Price+\n1:00,x,1\n2:00,y,1\n")
    Path("bad.json").write_text(json.dumps(given.live_order(price_eur_mwh=-1)))
    stored = market.dump()
    for line, message in {
        "party list nowhere": "flexclear init",
        "party add site alder --role provider": "already has the role owner",
        "party add site \udcff --role owner": "not valid UTF-8",
        "token issue site nobody": "there is no party 'nobody'",
        f"token revoke site {10**30}": "there is no token",
        "upload offers site bad.csv --party dairy --day tomorrow": "bad.csv, line 3, column Power+",
        "upload offers site bad.csv --party dairy --day today": "closed at",
        "upload assets site missing.csv": "cannot be read",
        "asset state site active alder-pump nothing": "there is no asset 'nothing'",
        "asset state site asleep alder-pump": "is not one of",
        "asset opt-out site alder-pump --hours nan": "above 0",
        "day show site 9999-12-31": "is no day",
        "day export site today --out site": "new or empty",
        "statement show site March --party dairy": "not a month",
        "live network site hill nowhere": "cannot be read",
        "live setpoints site hill bad.csv --day today": "bad.csv, line 1",
        "live submit site hill bad.json --party dairy": "legs[0].price_eur_mwh",
        "live depth site dale": "there is no live market 'dale'",
        "backup site nowhere/backup.zip": "cannot be made",
        "restore site bad.csv": "no backup",
    }.items():
        assert message in run(line, 2).err, line
    assert market.dump() == stored


def test_names_cannot_steer_the_terminal(market, run):
    market.platform.notify(None, None, Diagnosis("a\x1b[2J\x9bb\u202e\nc [red]"))
    assert r"a\x1b[2J\x9bb\u202e\nc [red]" in run("notices site").out
    assert run("notices site --json").out.isascii()
    Path("odd.csv").write_text("Time,Power+,Price+,\x1b[2J\n1:00,1,1,1\n")
    assert "\x1b" not in run("upload offers site odd.csv --party dairy --day tomorrow", 2).err


def test_an_opt_out_at_the_gateway_shows_and_does_not_end_here(market, run):
    away = {"cause": "opted_out", "detail": "the owner has opted out"}
    pump = AssetStatus(asset="alder-pump", rated_w=4000, actions=[], levels_w=None, lowest_w=0, unavailable=away)
    status = Status(gateway="alder-gateway", assets=[pump], issued_at=NOW, expires_at=NOW + timedelta(days=1))
    assert "at the gateway" not in run("asset list site").out
    market.platform.store.gateway_status.put_status(status, NOW)
    assert "opt-in at the gateway" in run("asset list site").out
    assert "still opted out at its gateway" in run("asset opt-in site alder-pump").err


def test_slips_are_met_halfway(market, run):
    assert "grid_operator" in run("party add site west --role grid-operator").out
    assert "did you mean 'alder-gateway'" in run("gateway invite site alder-gatewy").err
    assert "folder first" in run("restore site/platform.toml site", 2).err


def test_an_exported_day_is_a_case(market, run):
    run("day export site today --out case")
    assert load_case(Path("case")).day.date == TODAY


def test_the_commands_load_nothing_heavy_until_they_run():
    program = "import sys, central.cli; print(*{'numpy', 'pydantic', 'fastapi', 'sqlite_utils'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout == "\n"
