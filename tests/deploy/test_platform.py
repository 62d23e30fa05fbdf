import re
import shutil
import tomllib

import pytest

from central.platform.settings import PlatformSettings
from central.system.child import Child, stop_all
from protocol.settings import read_settings
from tests.deploy.test_service import analyze
from tests.support import ROOT
from tests.support.waiting import wait_until

PLATFORM = ROOT / "deploy/platform"


@pytest.mark.parametrize("name", ["flexclear.service", "flexclear-logins.service"])
def test_systemd_understands_every_line_of_the_unit(tmp_path, name):
    text = (PLATFORM / name).read_text().replace("/opt/flexclear/bin/flexclear", shutil.which("true"))
    (tmp_path / name).write_text(text)
    run = analyze("verify", "--man=no", tmp_path / name)
    assert (run.returncode, [line for line in run.stderr.splitlines() if name in line]) == (0, [])


def test_the_platforms_unit_is_hardened():
    run = analyze("security", "--offline=true", "--threshold=20", PLATFORM / "flexclear.service")
    assert run.returncode == 0, run.stdout


def test_the_containerfile_copies_every_package():
    sources = re.findall(r"^COPY (?!--)(.*) \S+$", (PLATFORM / "Containerfile").read_text(), re.MULTILINE)
    copied = set(" ".join(sources).split())
    build = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["hatch"]["build"]
    assert set(build["targets"]["wheel"]["packages"]) <= copied
    assert [path for path in copied if not (ROOT / path).exists()] == []


def test_the_example_settings_are_valid():
    assert read_settings(PLATFORM / "platform.toml", PlatformSettings).broker.external.port == 8883
    (table,) = re.findall(r"```toml\n(.*?)```", (ROOT / "docs/reference/deployment.md").read_text(), re.DOTALL)
    assert PlatformSettings.model_validate(tomllib.loads(table)).broker.public.tls


def test_a_change_of_the_logins_runs_the_command(tmp_path):
    (logins := tmp_path / "the logins").write_text("first\n")
    watcher = Child("watcher", [shutil.which("sh"), PLATFORM / "on-change.sh", logins, "cat", logins], tmp_path / "log")
    try:
        wait_until(watcher.output, "the first run")
        (tmp_path / "new").write_text("second\n")
        (tmp_path / "new").replace(logins)
        wait_until(lambda: "second" in watcher.output(), "the second run")
    finally:
        stop_all([watcher])
    assert watcher.output().split()[:2] == ["first", "second"]
