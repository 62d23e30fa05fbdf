import ast
import re
import sys
import tomllib
import zipfile
from importlib.metadata import packages_distributions

import pytest
from hatchling.builders.wheel import WheelBuilder
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.support import ROOT

PACKAGES = ("flexclear", "central", "edge_agent", "protocol")
EDGE = ROOT / "deploy/edge"


def files_of(packages):
    paths = (path for package in packages for path in (ROOT / package).rglob("*"))
    return {path.relative_to(ROOT).as_posix() for path in paths if path.is_file() and path.suffix != ".pyc"}


def project(folder):
    return tomllib.loads((folder / "pyproject.toml").read_text())["project"]


def pins(lock):
    """For the oldest Python, which comes first."""
    found = re.findall(r"^([\w.-]+)==(\S+).*\n +--hash=", (ROOT / f"requirements/{lock}.txt").read_text(), re.MULTILINE)
    return dict(reversed(found))


def test_the_wheel_holds_every_file_of_the_packages(tmp_path):
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    files = files_of(PACKAGES)
    with zipfile.ZipFile(wheel) as archive:
        assert files - set(archive.namelist()) == set()
    assert {"central/examples/village/assets.csv", "central/reports/templates/base.html"} <= files


@pytest.fixture(scope="module")
def edge_wheel(tmp_path_factory):
    builder = WheelBuilder(str(EDGE))
    (wheel,) = builder.build(directory=str(tmp_path_factory.mktemp("edge")), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        yield archive


def test_the_edge_wheel_holds_the_agent_the_protocol_and_nothing_else(edge_wheel):
    names = {name for name in edge_wheel.namelist() if ".dist-info/" not in name}
    assert names == files_of(("edge_agent", "protocol"))
    assert "edge_agent/devices/profiles/sunspec.toml" in names


def test_the_edge_wheel_declares_exactly_what_it_imports(edge_wheel):
    imported = set()
    for name in edge_wheel.namelist():
        for node in ast.walk(ast.parse(edge_wheel.read(name))) if name.endswith(".py") else ():
            if isinstance(node, ast.Import | ast.ImportFrom):
                modules = [node.module] if isinstance(node, ast.ImportFrom) else [alias.name for alias in node.names]
                imported.update(module.partition(".")[0] for module in modules)
    imported -= {*sys.stdlib_module_names, "edge_agent", "protocol", "pydantic_core"}
    providers = packages_distributions()
    needed = {canonicalize_name(providers[module][0]) for module in imported}
    # zoneinfo falls back on tzdata without an import.
    assert needed | {"tzdata"} == {Requirement(line).name for line in project(EDGE)["dependencies"]}


def test_both_wheels_have_one_version_and_the_same_bounds():
    assert project(EDGE)["version"] == project(ROOT)["version"]
    assert set(project(EDGE)["dependencies"]) <= set(project(ROOT)["dependencies"])


def test_the_gateway_gets_the_versions_that_are_tested_and_nothing_heavy():
    edge = pins("edge")
    assert edge.items() <= pins("dev").items()
    for requirement in map(Requirement, project(EDGE)["dependencies"]):
        assert edge[requirement.name] in requirement.specifier
    assert not edge.keys() & {"numpy", "pandas", "pulp", "highspy", "fastapi", "jinja2", "apscheduler"}
    assert "://" not in (ROOT / "requirements/edge.txt").read_text()
