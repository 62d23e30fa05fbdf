import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from edge_agent.config.settings import load_config
from tests.support import ROOT

EDGE = ROOT / "deploy/edge"
UNIT = EDGE / "flexclear-edge.service"


def analyze(*arguments):
    if not shutil.which("systemd-analyze"):
        pytest.skip("systemd is not installed")
    return subprocess.run(["systemd-analyze", *arguments], capture_output=True, text=True, check=False)


def filled_in(folder, *tables):
    text = (EDGE / "agent.toml").read_text()
    (folder / "agent.toml").write_text("\n".join([text, *tables]))
    return folder / "agent.toml"


def test_systemd_understands_every_line_of_the_unit(tmp_path):
    unit = tmp_path / UNIT.name
    unit.write_text(UNIT.read_text().replace("/opt/flexclear-edge/current/bin/flexclear-edge", shutil.which("true")))
    run = analyze("verify", "--man=no", unit)
    assert (run.returncode, [line for line in run.stderr.splitlines() if UNIT.name in line]) == (0, [])


def test_the_unit_is_hardened_but_leaves_what_the_agent_needs():
    run = analyze("security", "--offline=true", "--threshold=25", "--json=short", UNIT)
    assert run.returncode == 0, run.stderr
    left_open = {check["name"] for check in json.loads(run.stdout) if not check["set"]}
    assert {"ProtectClock=", "SystemCallFilter=~@clock", "ProcSubset=", "PrivateDevices="} <= left_open
    assert "CapabilityBoundingSet=~CAP_SYS_TIME" not in left_open


def test_the_example_configuration_is_valid_and_writes_only_to_the_state_folder():
    config = load_config(EDGE / "agent.toml")
    assert {config.store.parent, config.key_file.parent} == {Path("/var/lib/flexclear-edge")}


def test_the_assets_in_the_technicians_guide_are_valid_side_by_side(tmp_path):
    tables = re.findall(r"```toml\n(\[\[assets.*?)```", (EDGE.parents[1] / "docs/technician.md").read_text(), re.DOTALL)
    config = load_config(filled_in(tmp_path, *tables))
    assert [asset.abilities.levels_w for asset in config.assets[1:]] == [(4200,), (0, 2940, 5880, 9800)]
