"""The install script under a scratch root. Python's venv and pip are stood in for, since they take seconds."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import ROOT

EDGE = ROOT / "deploy/edge"

PYTHON = f"""#!/bin/sh
case "$*" in
    "-m venv "*) mkdir -p "$3/bin" && cp "$0" "$3/bin/python" ;;
    *"--require-hashes"*) [ -z "$PIP_FAILS" ] ;;
    *"--no-deps"*) for wheel; do :; done; install "$wheel" "${{0%/*}}/flexclear-edge" ;;
    *) exec {sys.executable} "$@" ;;
esac
"""
AGENT = """#!/bin/sh
echo "{version} $*" >>"$CALLS"
[ "$1" != "$AGENT_FAILS" ]
"""


class Gateway:
    def __init__(self, folder):
        self.folder = folder
        self.root = folder / "a root"
        self.root.mkdir()
        self.config = self.root / "etc/flexclear-edge/agent.toml"
        self.state = self.root / "var/lib/flexclear-edge"
        self.home = self.root / "opt/flexclear-edge"
        (folder / "python").write_text(PYTHON)
        (folder / "python").chmod(0o755)

    def unpack(self, version):
        archive = self.folder / version
        if not archive.exists():
            shutil.copytree(EDGE, archive)
            (archive / "wheels").mkdir()
            (archive / "PLATFORM").write_text("aarch64 with Python 3.11")
            (archive / f"flexclear_edge-{version}.whl").write_text(AGENT.format(version=version))
            subprocess.run("sha256sum ./*.* >SHA256SUMS", shell=True, cwd=archive, check=True)
        return archive

    def install(self, *options, version="1", **faults):
        variables = os.environ | {"PYTHON": self.folder / "python", "CALLS": self.folder / "calls"} | faults
        command = ["sh", self.unpack(version) / "install.sh", "--root", self.root, *options]
        return subprocess.run(command, env=variables, capture_output=True, text=True, check=False)

    def files(self):
        return {path.relative_to(self.root).as_posix() for path in self.root.rglob("*") if not path.is_dir()}

    def calls(self):
        return (self.folder / "calls").read_text().splitlines()

    def version(self):
        return (self.home / "current/bin/flexclear-edge").read_text().split('"')[1][0]


@pytest.fixture
def gateway(tmp_path):
    installed = Gateway(tmp_path)
    run = installed.install()
    assert run.returncode == 0, run.stderr
    installed.config.write_text("the technician's")
    (installed.state / "gateway.key").touch()
    return installed


def test_installing_again_builds_nothing_and_keeps_the_configuration(gateway):
    before = gateway.files()
    assert {"etc/systemd/system/flexclear-edge.service", "usr/local/bin/flexclear-edge"} <= before
    assert gateway.install().returncode == 0
    assert (gateway.files(), gateway.calls()) == (before, ["1 profiles"])
    assert gateway.config.read_text() == "the technician's"
    assert [path.stat().st_mode & 0o007 for path in (gateway.config, gateway.state)] == [0, 0]


def test_an_upgrade_keeps_one_release_to_go_back_to(gateway):
    for version in "2332":
        assert gateway.install(version=version).returncode == 0
        assert (gateway.version(), len(list(gateway.home.glob("releases/*")))) == (version, 2)
    assert gateway.calls() == ["1 profiles", "2 profiles", "3 profiles"]


@pytest.mark.parametrize("fault", [{"PIP_FAILS": "yes"}, {"AGENT_FAILS": "profiles"}])
def test_a_failed_upgrade_changes_nothing(gateway, fault):
    before = gateway.files()
    run = gateway.install(version="2", **fault)
    assert (run.returncode, gateway.files(), gateway.version()) == (1, before, "1")
    assert "The archive is for aarch64 with Python 3.11; this is" in run.stderr


def test_a_damaged_archive_is_refused(gateway):
    (gateway.unpack("2") / "flexclear_edge-2.whl").write_text("half")
    assert "the archive is damaged" in gateway.install(version="2").stderr
    assert gateway.version() == "1"


def test_a_release_that_a_power_cut_left_unfinished_is_built_again(gateway):
    (gateway.home / "current/complete").unlink()
    (gateway.home / "current/bin/flexclear-edge").unlink()
    assert gateway.install().returncode == 0
    assert gateway.version() == "1"


def test_uninstalling_releases_first_and_keeps_the_data_until_purged(gateway):
    (gateway.state / "agent.db").touch()
    assert gateway.install("--uninstall").returncode == 0
    assert gateway.calls()[-1] == f"1 release {gateway.config}"
    assert {Path(file).name for file in gateway.files()} == {"agent.toml", "agent.db", "gateway.key"}
    assert gateway.install("--uninstall", "--purge").returncode == 0
    assert gateway.files() == set()


def test_nothing_is_removed_while_a_device_may_be_limited_unless_forced(gateway):
    (gateway.state / "agent.db").touch()
    before = gateway.files()
    run = gateway.install("--uninstall", "--purge", AGENT_FAILS="release")
    assert (run.returncode, gateway.files()) == (1, before)
    assert "may still be limited" in run.stderr
    assert gateway.install("--uninstall", "--force", AGENT_FAILS="release").returncode == 0
    assert not gateway.home.exists()


def test_an_agent_that_never_ran_is_removed_without_a_valid_configuration(gateway):
    assert gateway.install("--uninstall", AGENT_FAILS="release").returncode == 0


@pytest.mark.parametrize(("option", "words"), [("--purge", "go with --uninstall"), ("--remove", "no option --remove")])
def test_a_wrong_option_is_named(gateway, option, words):
    run = gateway.install(option)
    assert run.returncode == 1
    assert words in run.stderr
